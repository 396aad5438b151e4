//! Takes output to the caller: by a callback, or as an array of records.

use std::collections::TryReserveError;
use std::ffi::c_void;

use crate::model::Output;
use crate::storage::Storage;

#[derive(Clone, Copy)]
pub struct Listener {
    pub callback: unsafe extern "C" fn(*mut c_void, f64, u32, *const c_void),
    pub data: *mut c_void,
}

// SAFETY: by the contract, the callback may run on a thread of Warpline's. Only one thread at a time calls it.
unsafe impl Send for Listener {}
// SAFETY: as above.
unsafe impl Sync for Listener {}

pub struct Recipient {
    listener: Option<Listener>,
    /// The words of each output, if they are kept.
    words: Option<usize>,
    /// Two words for the time and the LP, and then the output.
    records: Vec<u64>,
    /// Why output has been lost, if some has.
    pub refusal: Option<TryReserveError>,
}

impl Recipient {
    pub fn new(listener: Option<Listener>, kept_size: Option<usize>) -> Self {
        Self { listener, words: kept_size.map(|size| size.div_ceil(8)), records: Vec::new(), refusal: None }
    }

    /// Returns false if there was no memory to keep it.
    pub fn receive(&mut self, time: f64, lp: u32, output: &Output) -> bool {
        if let Some(Listener { callback, data }) = self.listener {
            // SAFETY: the contract, and the output has the size that it states.
            unsafe { callback(data, time, lp, output.bytes().as_ptr().cast()) };
        }
        let Some(words) = self.words.filter(|_| self.refusal.is_none()) else { return true };
        self.refusal = self.records.try_reserve(2 + words).err();
        if self.refusal.is_none() {
            self.records.extend([time.to_bits(), lp.into()]);
            self.records
                .extend(output.bytes().as_chunks().0[..words].iter().map(|&word| u64::from_ne_bytes(word)));
        }
        self.refusal.is_none()
    }

    /// The records since the last call, and their number; `None` if none are kept.
    pub fn take(&mut self) -> Option<(Vec<u64>, usize)> {
        let count = self.records.len() / (2 + self.words?);
        Some((std::mem::take(&mut self.records), count))
    }
}
