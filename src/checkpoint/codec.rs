//! How states and events become bytes in a file, and back.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::shape;
use crate::kernel::Error;
use crate::kernel::codec::Codec;
use crate::run::typed::{Extras, FileCodecs};

/// `extras`, with all that a core needs to be saved and loaded.
pub(crate) fn with_file_codecs<S, E, O>(mut extras: Extras<S, E, O>) -> Extras<S, E, O>
where
    S: Serialize + DeserializeOwned,
    E: Serialize + DeserializeOwned,
{
    extras.file_codecs = Some(FileCodecs { state: codec(), event: codec() });
    extras
}

pub(super) fn codec<V: Serialize + DeserializeOwned>() -> Codec<V> {
    Codec { write, read }
}

fn write<V: Serialize>(value: &V, bytes: &mut Vec<u8>) -> Result<u64, Error> {
    postcard::to_io(value, bytes).map_err(failed)?;
    shape_of(value)
}

fn read<V: Serialize + DeserializeOwned>(bytes: &mut &[u8]) -> Result<(V, u64), Error> {
    let value;
    (value, *bytes) = postcard::take_from_bytes(bytes).map_err(failed)?;
    let shape = shape_of(&value)?;
    Ok((value, shape))
}

/// It is out of line, so that its code exists once for each type.
#[inline(never)]
fn shape_of<V: Serialize>(value: &V) -> Result<u64, Error> {
    shape::of(value).map_err(failed)
}

#[cold]
fn failed(error: postcard::Error) -> Error {
    Error::Checkpoint(error.to_string())
}
