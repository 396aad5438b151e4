//! The events that a client of the Host Router may inject.
//!
//! Each is harmless on any LP at any time. The events that LPs send each other are not, so they cannot be read.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::{circuit, neurons, pcs, queues, sxn};

impl<'de> Deserialize<'de> for queues::Client {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields, expecting = r#"{"client": NUMBER}"#)]
        struct Arrival {
            client: u32,
        }
        Ok(Self::new(Arrival::deserialize(deserializer)?.client))
    }
}

impl<'de> Deserialize<'de> for neurons::Event {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields, expecting = r#"{"weight": NUMBER}"#)]
        struct Stimulus {
            weight: f64,
        }
        Self::stimulus(Stimulus::deserialize(deserializer)?.weight).map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for pcs::Event {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        expect("call", deserializer).map(|()| Self::call())
    }
}

impl<'de> Deserialize<'de> for sxn::Event {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        expect("packet", deserializer).map(|()| Self::packet())
    }
}

impl<'de> Deserialize<'de> for circuit::Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        expect("upset", deserializer).map(|()| Self::upset())
    }
}

fn expect<'de, D: Deserializer<'de>>(word: &str, deserializer: D) -> Result<(), D::Error> {
    match String::deserialize(deserializer) {
        Ok(given) if given == word => Ok(()),
        _ => Err(D::Error::custom(format_args!("expected {word:?}"))),
    }
}
