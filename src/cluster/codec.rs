//! Turns values into bytes for another rank, and back.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::kernel::Error;
use crate::model::Model;

/// Pointers, so that the engine needs no serde bounds and is compiled once.
pub(crate) struct Codec<M: Model> {
    pub event: Pair<M::Event>,
    pub output: Pair<M::Output>,
    pub state: Pair<M::State>,
}

pub(crate) struct Pair<T> {
    pub encode: fn(&T, &mut Vec<u8>) -> Result<(), Error>,
    pub decode: fn(&mut &[u8]) -> Result<T, Error>,
}

impl<M: Model> Codec<M> {
    pub fn new() -> Self
    where
        M::State: Serialize + DeserializeOwned,
        M::Event: Serialize + DeserializeOwned,
        M::Output: Serialize + DeserializeOwned,
    {
        Self {
            event: Pair { encode, decode },
            output: Pair { encode, decode },
            state: Pair { encode, decode },
        }
    }
}

/// Appends `value`.
pub(crate) fn encode<T: Serialize>(value: &T, bytes: &mut Vec<u8>) -> Result<(), Error> {
    postcard::to_io(value, bytes).map(drop).map_err(|error| unfit::<T>("written for", &error))
}

/// Takes a value off the front.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, Error> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|error| unfit::<T>("read from", &error))?;
    *bytes = rest;
    Ok(value)
}

#[cold]
fn unfit<T>(verb: &str, error: &postcard::Error) -> Error {
    Error::Cluster(format!(
        "a value of type {} cannot be {verb} another rank: {error}\n  \
         help: it must survive a format that does not describe itself, so avoid serde's untagged, flatten and skip",
        std::any::type_name::<T>()
    ))
}
