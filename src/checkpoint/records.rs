//! The records within a frame. Each is some numbers of fixed width, and then a state or an event.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::{self, Head, Kind};
use super::shape;
use crate::kernel::SendCount;

/// A frame is closed once it has this much: enough to compress well, and little enough to stay in the cache.
const FRAME_BYTES: usize = 256 << 10;
/// The slots in a packer's table of checked shapes. A shape that loses its slot is only checked again.
const CHECKED_SLOTS: usize = 256;

/// The start of a record.
pub(super) struct Numbers<N, const WORDS: usize> {
    /// The LP itself, or an event's receiver.
    pub lp: u32,
    /// An LP's random stream, or an event's time and rank.
    pub words: [u64; WORDS],
    /// An LP's count of sends, or the one in an event's key.
    pub count: N,
}

impl<N: SendCount, const WORDS: usize> Numbers<N, WORDS> {
    const BYTES: usize = size_of::<u32>() + size_of::<[u64; WORDS]>() + size_of::<N>();

    #[inline]
    fn write(self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&self.lp.to_le_bytes());
        for word in self.words {
            bytes.extend_from_slice(&word.to_le_bytes());
        }
        bytes.extend_from_slice(&self.count.into().to_le_bytes()[..size_of::<N>()]);
    }

    /// Reads them from the front of `bytes`, and leaves the rest there.
    #[inline]
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let (lp, mut rest) = bytes.split_off(..Self::BYTES)?.split_first_chunk()?;
        let mut words = [0; WORDS];
        for word in &mut words {
            let word_bytes;
            (word_bytes, rest) = rest.split_first_chunk()?;
            *word = u64::from_le_bytes(*word_bytes);
        }
        let mut count = [0; size_of::<u128>()];
        count[..size_of::<N>()].copy_from_slice(rest);
        Some(Self { lp: u32::from_le_bytes(*lp), words, count: N::from_bits(u128::from_le_bytes(count)) })
    }
}

/// Collects records into frames.
pub(super) struct Packer {
    kind: Kind,
    /// The [id](super::writer::Writer::id) of the file.
    id: u32,
    /// The records of the open frame, not yet compressed.
    raw: Vec<u8>,
    records: u64,
    /// The sum of those records' shapes.
    shape_sum: u64,
    /// Shapes that are known to read back, each in the slot that its low bits name. A value of any other shape is read
    /// back as it is written, so that a type which cannot be is found while the last checkpoint still stands.
    checked: Vec<Option<u64>>,
}

impl Packer {
    pub fn new(kind: Kind, id: u32) -> Self {
        Self { kind, id, raw: Vec::new(), records: 0, shape_sum: 0, checked: vec![None; CHECKED_SLOTS] }
    }

    #[inline]
    pub fn push<N: SendCount, const WORDS: usize, T: Serialize + DeserializeOwned>(
        &mut self,
        numbers: Numbers<N, WORDS>,
        value: &T,
    ) -> Result<(), String> {
        numbers.write(&mut self.raw);
        if self.push_value(value) { Ok(()) } else { Err(unfit(type_name::<T>())) }
    }

    /// Ends a record. Returns whether the value could be written, and would read back the same.
    #[inline]
    fn push_value<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> bool {
        let start = self.raw.len();
        if postcard::to_io(value, &mut self.raw).is_err() {
            return false;
        }
        let Ok(shape) = shape::of(value) else { return false };
        let slot = &mut self.checked[shape as usize % CHECKED_SLOTS];
        if *slot != Some(shape) && !reads_back::<T>(&self.raw[start..], shape) {
            return false;
        }
        *slot = Some(shape);
        self.records += 1;
        self.shape_sum = self.shape_sum.wrapping_add(shape);
        true
    }

    pub fn is_full(&self) -> bool {
        self.raw.len() >= FRAME_BYTES
    }

    /// The frame of the records so far, if there are any.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        let frame = (self.records > 0)
            .then(|| frame::pack(self.kind, self.records, self.shape_sum, &self.raw, self.id));
        self.raw.clear();
        (self.records, self.shape_sum) = (0, 0);
        frame
    }
}

/// Whether `bytes` are exactly one value of this `shape`.
#[cold]
fn reads_back<T: Serialize + DeserializeOwned>(mut bytes: &[u8], shape: u64) -> bool {
    matches!(take_value::<T>(&mut bytes), Some((_, again)) if again == shape && bytes.is_empty())
}

/// Reads a value from the front of `bytes`, and returns it with its shape.
#[inline]
fn take_value<T: Serialize + DeserializeOwned>(bytes: &mut &[u8]) -> Option<(T, u64)> {
    let Ok((value, rest)) = postcard::take_from_bytes::<T>(bytes) else { return None };
    let Ok(shape) = shape::of(&value) else { return None };
    *bytes = rest;
    Some((value, shape))
}

/// Hands over each record of a frame. After an error, none of them can be trusted.
pub(super) fn unpack<N: SendCount, const WORDS: usize, T: Serialize + DeserializeOwned>(
    head: &Head,
    mut raw: &[u8],
    mut each: impl FnMut(Numbers<N, WORDS>, T),
) -> Result<(), String> {
    let (mut records, mut shape_sum) = (0, 0u64);
    while records < head.records
        && let Some(numbers) = Numbers::take(&mut raw)
        && let Some((value, shape)) = take_value(&mut raw)
    {
        each(numbers, value);
        records += 1;
        shape_sum = shape_sum.wrapping_add(shape);
    }
    let is_as_saved = records == head.records && shape_sum == head.shape && raw.is_empty();
    if is_as_saved { Ok(()) } else { Err(changed(type_name::<T>())) }
}

#[cold]
fn unfit(type_name: &str) -> String {
    format!(
        "a value of type {type_name} cannot be written, or would not read back the same\n  \
         help: the format does not describe itself, so avoid serde's untagged, tag, flatten and skip_serializing_if"
    )
}

#[cold]
fn changed(type_name: &str) -> String {
    format!(
        "the type {type_name} has changed shape since it was saved\n  \
         help: its fields and variants must keep their names, types and order"
    )
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashMap};

    use serde::Deserialize;

    use super::*;
    use crate::model::undo::UndoVec;

    /// Whether a value that was saved as an `S` loads as an `L`; an error if it cannot be saved.
    fn loads<S: Serialize + DeserializeOwned, L: Serialize + DeserializeOwned>(
        value: S,
    ) -> Result<bool, String> {
        let mut packer = Packer::new(Kind::Lps, 0);
        packer.push(Numbers { lp: 1, words: [2], count: 3u64 }, &value)?;
        let frame = packer.take().unwrap();
        let (head, stored) = frame.split_first_chunk().unwrap();
        let head = Head::read(head, 0).unwrap();
        Ok(unpack::<u64, 1, L>(&head, &head.unpack(stored).unwrap(), |_, _| ()).is_ok())
    }

    macro_rules! types {
        ($($item:item)*) => { $(#[derive(Default, Serialize, Deserialize)] $item)* };
    }

    types! {
        struct Stock { held: u32, sold: u32 }
        struct Renamed { held: u32, sold: u32 }
        struct Swapped { sold: u32, held: u32 }
        struct Signed { held: i32, sold: u32 }
        struct Longer { held: u32, sold: u32, lost: u32 }
        enum Light { Red, #[default] Green }
        enum Extended { Red, #[default] Green, Amber }
        enum Reordered { #[default] Green, Red }
        struct Sparse { #[serde(skip_serializing_if = "Option::is_none")] note: Option<u8> }
        #[serde(untagged)] enum Untagged { #[default] Nothing, Number(u8) }
    }

    #[test]
    fn type_that_has_changed_shape_is_refused_even_where_its_bytes_would_decode() {
        let stock = || vec![Stock { held: 1, sold: 2 }];
        let changed = [
            loads::<_, Vec<Swapped>>(stock()),
            loads::<_, Vec<Signed>>(stock()),
            loads::<_, Vec<Longer>>(stock()),
            loads::<_, Reordered>(Light::Green),
        ];
        assert!(changed.iter().all(|loads| *loads == Ok(false)), "{changed:?}");
        let map: HashMap<u8, Option<u8>> = (0..50u8).map(|key| (key, key.checked_sub(20))).collect();
        let kept = [
            loads::<_, UndoVec<u8>>(BTreeSet::from([1u8, 2])),
            loads::<_, Vec<Renamed>>(stock()),
            loads::<_, Extended>(Light::Green),
            loads::<_, HashMap<u8, Option<u8>>>(map),
        ];
        assert!(kept.iter().all(|loads| *loads == Ok(true)), "{kept:?}");
    }

    #[test]
    fn type_that_would_not_read_back_cannot_be_saved() {
        assert!(
            loads::<_, Sparse>(Sparse::default()).is_err()
                && loads::<_, Untagged>(Untagged::Number(1)).is_err()
        );
    }
}
