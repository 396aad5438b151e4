//! Turns values into bytes for another rank, and back.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::kernel::Error;
use crate::kernel::codec::Codec;

/// How a value travels. All ranks run one program, so its shape is not checked.
pub(super) fn codec<V: Serialize + DeserializeOwned>() -> Codec<V> {
    Codec { write: |value, bytes| encode(value, bytes).map(|()| 0), read: |bytes| Ok((decode(bytes)?, 0)) }
}

/// Appends `value`.
pub(crate) fn encode<T: Serialize>(value: &T, bytes: &mut Vec<u8>) -> Result<(), Error> {
    postcard::to_io(value, bytes).map(drop).map_err(|error| unfit(type_name::<T>(), "written for", &error))
}

/// Takes a value off the front.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, Error> {
    let (value, rest) =
        postcard::take_from_bytes(bytes).map_err(|error| unfit(type_name::<T>(), "read from", &error))?;
    *bytes = rest;
    Ok(value)
}

#[cold]
fn unfit(type_name: &str, verb: &str, error: &postcard::Error) -> Error {
    Error::Cluster(format!(
        "a value of type {type_name} cannot be {verb} another rank: {error}\n  \
         help: it must survive a format that does not describe itself, so avoid serde's untagged, flatten and skip"
    ))
}
