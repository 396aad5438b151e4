//! The records within a frame. Each is some numbers of fixed width, and then a state or an event.

use super::frame::{self, Head, Kind};
use crate::kernel::codec::Value;
use crate::model::order::Key;
use crate::run::records::Record;

/// A frame is closed once it has this much: enough to compress well, and little enough to stay in the cache.
const FRAME_BYTES: usize = 256 << 10;
/// The slots in a packer's table of checked shapes. A shape that loses its slot is only checked again.
const CHECKED_SLOTS: usize = 256;

/// How the numbers at the start of a record are laid out.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub kind: Kind,
    /// With lazy cancellation, a count of sends takes 16 bytes in place of 8.
    pub is_lazy: bool,
}

impl Layout {
    #[inline]
    fn write(self, record: Record, bytes: &mut Vec<u8>) {
        let count = match record {
            Record::Lp { lp, random, sends } => {
                bytes.extend_from_slice(&lp.to_le_bytes());
                bytes.extend_from_slice(&random.to_le_bytes());
                sends
            }
            Record::Event { receiver, key } => {
                bytes.extend_from_slice(&receiver.to_le_bytes());
                bytes.extend_from_slice(&key.time.to_le_bytes());
                bytes.extend_from_slice(&key.rank.to_le_bytes());
                key.count
            }
        };
        if self.is_lazy {
            bytes.extend_from_slice(&count.to_le_bytes());
        } else {
            bytes.extend_from_slice(&(count as u64).to_le_bytes());
        }
    }

    /// Reads them from the front of `bytes`, and leaves the rest there.
    #[inline]
    fn take(self, bytes: &mut &[u8]) -> Option<Record> {
        let lp = u32::from_le_bytes(take(bytes)?);
        if self.kind == Kind::Lps {
            let random = u64::from_le_bytes(take(bytes)?);
            return Some(Record::Lp { lp, random, sends: self.take_count(bytes)? });
        }
        let (time, rank) = (u64::from_le_bytes(take(bytes)?), u64::from_le_bytes(take(bytes)?));
        Some(Record::Event { receiver: lp, key: Key { time, rank, count: self.take_count(bytes)? } })
    }

    #[inline]
    fn take_count(self, bytes: &mut &[u8]) -> Option<u128> {
        Some(if self.is_lazy {
            u128::from_le_bytes(take(bytes)?)
        } else {
            u64::from_le_bytes(take(bytes)?).into()
        })
    }
}

#[inline]
fn take<const LEN: usize>(bytes: &mut &[u8]) -> Option<[u8; LEN]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

/// Collects records of one kind into frames.
pub(super) struct Packer {
    layout: Layout,
    /// The id of the file.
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
    pub fn new(layout: Layout, id: u32) -> Self {
        Self { layout, id, raw: Vec::new(), records: 0, shape_sum: 0, checked: vec![None; CHECKED_SLOTS] }
    }

    /// Fails if the value cannot be written, or would not read back the same.
    #[inline]
    pub fn push(&mut self, record: Record, value: &dyn Value) -> Result<(), String> {
        self.layout.write(record, &mut self.raw);
        let start = self.raw.len();
        let shape = value.write(&mut self.raw).map_err(|_| unfit(value.type_name()))?;
        let slot = &mut self.checked[shape as usize % CHECKED_SLOTS];
        if *slot != Some(shape) && !reads_back(value, &self.raw[start..], shape) {
            return Err(unfit(value.type_name()));
        }
        *slot = Some(shape);
        self.records += 1;
        self.shape_sum = self.shape_sum.wrapping_add(shape);
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.raw.len() >= FRAME_BYTES
    }

    /// The frame of the records so far, if there are any.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        let frame = (self.records > 0)
            .then(|| frame::pack(self.layout.kind, self.records, self.shape_sum, &self.raw, self.id));
        self.raw.clear();
        (self.records, self.shape_sum) = (0, 0);
        frame
    }
}

/// Whether `bytes` are exactly one value of the type of `value`, with this `shape`.
#[cold]
fn reads_back(value: &dyn Value, mut bytes: &[u8], shape: u64) -> bool {
    value.skip_another(&mut bytes).is_ok_and(|again| again == shape) && bytes.is_empty()
}

/// Shows `take_value` each record of a frame. That takes the record's value off the front of the bytes, and returns its
/// shape. After an error, none of the values can be trusted.
pub(super) fn unpack(
    head: &Head,
    mut raw: &[u8],
    is_lazy: bool,
    type_name: &str,
    mut take_value: impl FnMut(Record, &mut &[u8]) -> Option<u64>,
) -> Result<(), String> {
    let (layout, mut records, mut shape_sum) = (Layout { kind: head.kind, is_lazy }, 0, 0u64);
    while records < head.records
        && let Some(record) = layout.take(&mut raw)
        && let Some(shape) = take_value(record, &mut raw)
    {
        records += 1;
        shape_sum = shape_sum.wrapping_add(shape);
    }
    let is_as_saved = records == head.records && shape_sum == head.shape && raw.is_empty();
    if is_as_saved { Ok(()) } else { Err(changed(type_name)) }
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

    use serde::de::DeserializeOwned;
    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::checkpoint::codec::codec;
    use crate::model::undo::UndoVec;

    /// Whether a value that was saved as an `S` loads as an `L`; an error if it cannot be saved.
    fn loads<S: Serialize + DeserializeOwned, L: Serialize + DeserializeOwned>(
        value: S,
    ) -> Result<bool, String> {
        let mut packer = Packer::new(Layout { kind: Kind::Lps, is_lazy: false }, 0);
        packer.push(Record::Lp { lp: 1, random: 2, sends: 3 }, &(&value, &codec::<S>()))?;
        let frame = packer.take().unwrap();
        let (head, stored) = frame.split_first_chunk().unwrap();
        let head = Head::read(head, 0).unwrap();
        let take_value = |_, bytes: &mut &[u8]| Some((codec::<L>().read)(bytes).ok()?.1);
        Ok(unpack(&head, &head.unpack(stored).unwrap(), false, "L", take_value).is_ok())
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
