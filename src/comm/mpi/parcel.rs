//! Bytes on their way from one worker, or rank, to another.

use std::mem;

use crate::comm::table::Table;

pub(crate) struct Parcel {
    pub from: usize,
    pub to: usize,
    pub bytes: Vec<u8>,
}

impl Parcel {
    /// Appends it to a bundle of parcels.
    pub(super) fn pack(&self, bundle: &mut Vec<u8>) {
        bundle.extend(
            [self.from, self.to, self.bytes.len()].map(|word| (word as u64).to_le_bytes()).as_flattened(),
        );
        bundle.extend_from_slice(&self.bytes);
    }

    pub(super) fn unpack(mut bundle: &[u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let mut word = || Some(u64::from_le_bytes(bundle.split_off(..8)?.try_into().ok()?) as usize);
            let (from, to, len) = (word()?, word()?, word()?);
            Some(Self { from, to, bytes: bundle.split_off(..len).expect("a bundle is whole").to_vec() })
        })
    }
}

/// Bytes for each of many receivers. Its memory follows the traffic.
#[derive(Default)]
pub(crate) struct Bag {
    strings: Table<Vec<u8>>,
    receivers: Vec<usize>,
    /// The mean length of the last strings, which the next will probably reach.
    typical: usize,
}

impl Bag {
    /// The string for `to`. The caller must leave something in it.
    #[inline]
    pub fn to(&mut self, to: usize) -> &mut Vec<u8> {
        let string = self.strings.entry(to);
        if string.is_empty() {
            self.receivers.push(to);
            string.reserve(self.typical.min(1 << 16) * 3 / 2);
        }
        string
    }

    pub fn drain(&mut self, mut each: impl FnMut(usize, Vec<u8>)) {
        let (receivers, mut total) = (self.receivers.len(), 0);
        for to in self.receivers.drain(..) {
            let string = mem::take(self.strings.entry(to));
            total += string.len();
            each(to, string);
        }
        self.typical = total.checked_div(receivers).unwrap_or(self.typical);
    }
}
