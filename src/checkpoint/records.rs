//! The records within a frame. Each is some numbers of fixed width, and then a state or an event.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::{self, Head, Kind};
use super::shape;
use crate::kernel::SendCount;

/// A frame is closed once it has this much.
const FRAME_BYTES: usize = 256 << 10;
/// How many shapes are remembered to read back.
const KNOWN: usize = 256;

/// An LP's are its number, its random stream and its count of sends. An event's are its receiver, time, rank and count.
pub(super) struct Numbers<N, const WORDS: usize> {
    pub lp: u32,
    pub words: [u64; WORDS],
    pub count: N,
}

/// Collects records into frames.
pub(super) struct Packer {
    kind: Kind,
    id: u32,
    raw: Vec<u8>,
    records: u64,
    shape: u64,
    /// A value of any other shape is read back as it is written, so that a type which cannot be is found in time.
    known: Vec<Option<u64>>,
}

impl Packer {
    pub fn new(kind: Kind, id: u32) -> Self {
        Self { kind, id, raw: Vec::new(), records: 0, shape: 0, known: vec![None; KNOWN] }
    }

    #[inline]
    pub fn push<N: SendCount, const WORDS: usize, T: Serialize + DeserializeOwned>(
        &mut self,
        numbers: Numbers<N, WORDS>,
        value: &T,
    ) -> Result<(), String> {
        self.raw.extend_from_slice(&numbers.lp.to_le_bytes());
        self.raw.extend_from_slice(numbers.words.map(u64::to_le_bytes).as_flattened());
        self.raw.extend_from_slice(&numbers.count.into().to_le_bytes()[..size_of::<N>()]);
        let start = self.raw.len();
        let shape = postcard::to_io(value, &mut self.raw).ok().and_then(|_| shape::of(value).ok());
        let reads_back = |&shape: &u64| {
            let mut bytes = &self.raw[start..];
            take_value::<T>(&mut bytes).is_some_and(|(_, again)| again == shape && bytes.is_empty())
        };
        let shape = shape
            .filter(|shape| self.known[*shape as usize % KNOWN] == Some(*shape) || reads_back(shape))
            .ok_or_else(unfit::<T>)?;
        self.known[shape as usize % KNOWN] = Some(shape);
        (self.records, self.shape) = (self.records + 1, self.shape.wrapping_add(shape));
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.raw.len() >= FRAME_BYTES
    }

    /// The frame of the records so far, if there are any.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        let frame =
            (self.records > 0).then(|| frame::pack(self.kind, self.records, self.shape, &self.raw, self.id));
        self.raw.clear();
        (self.records, self.shape) = (0, 0);
        frame
    }
}

#[cold]
fn unfit<T>() -> String {
    format!(
        "a value of type {} cannot be written, or would not read back the same\n  \
         help: the format does not describe itself, so avoid serde's untagged, tag, flatten and skip_serializing_if",
        type_name::<T>()
    )
}

/// Also returns its shape.
#[inline]
fn take_value<T: Serialize + DeserializeOwned>(bytes: &mut &[u8]) -> Option<(T, u64)> {
    let value;
    (value, *bytes) = postcard::take_from_bytes::<T>(bytes).ok()?;
    shape::of(&value).ok().map(|shape| (value, shape))
}

/// Hands over each record of a frame. After an error, none of them can be trusted.
pub(super) fn unpack<N: SendCount, const WORDS: usize, T: Serialize + DeserializeOwned>(
    head: &Head,
    mut raw: &[u8],
    mut each: impl FnMut(Numbers<N, WORDS>, T),
) -> Result<(), String> {
    let take = |_| {
        let lp = u32::from_le_bytes(*raw.split_off(..4)?.first_chunk()?);
        let words: [[u8; 8]; WORDS] = *raw.split_off(..8 * WORDS)?.as_chunks().0.first_chunk()?;
        let mut count = [0; 16];
        count[..size_of::<N>()].copy_from_slice(raw.split_off(..size_of::<N>())?);
        let (value, shape) = take_value(&mut raw)?;
        each(
            Numbers {
                lp,
                words: words.map(u64::from_le_bytes),
                count: N::from_bits(u128::from_le_bytes(count)),
            },
            value,
        );
        Some(shape)
    };
    let shape = (0..head.records).map(take).try_fold(0u64, |sum, shape| Some(sum.wrapping_add(shape?)));
    if shape == Some(head.shape) && raw.is_empty() {
        return Ok(());
    }
    Err(format!(
        "the type {} has changed shape since it was saved\n  \
         help: its fields and variants must keep their names, types and order",
        type_name::<T>()
    ))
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
