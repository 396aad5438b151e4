//! Serde for the models' events.
//!
//! From text, as a client of the Host Router sends it, only events that are harmless on any LP at any time can be read.
//! Binary formats, which ranks use, also carry those that LPs send each other.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{circuit, neurons, pcs, queues, sxn};

macro_rules! event {
    ($event:ty, $whole:pat => $parts:expr, $read:pat => $built:expr, $from_text:expr) => {
        impl Serialize for $event {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let $whole = self;
                $parts.serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $event {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                if deserializer.is_human_readable() {
                    return $from_text(deserializer);
                }
                Deserialize::deserialize(deserializer).map(|$read| $built)
            }
        }
    };
}

event!(queues::Client, Self { id, from } => (id, from), (id, from) => Self { id, from }, arrival);
event!(neurons::Event, Self(kind) => kind, kind => Self(kind), stimulus);
event!(pcs::Event, Self(kind) => kind, kind => Self(kind), |text| expect("call", text).map(|()| Self::call()));
event!(sxn::Event, Self(kind) => kind, kind => Self(kind), |text| expect("packet", text).map(|()| Self::packet()));
event!(circuit::Signal, Self(bits) => bits, bits => Self(bits), |text| expect("upset", text).map(|()| Self::upset()));

fn arrival<'de, D: Deserializer<'de>>(text: D) -> Result<queues::Client, D::Error> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = r#"{"client": NUMBER}"#)]
    struct Arrival {
        client: u32,
    }
    Ok(queues::Client::new(Arrival::deserialize(text)?.client))
}

fn stimulus<'de, D: Deserializer<'de>>(text: D) -> Result<neurons::Event, D::Error> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = r#"{"weight": NUMBER}"#)]
    struct Stimulus {
        weight: f64,
    }
    neurons::Event::stimulus(Stimulus::deserialize(text)?.weight).map_err(D::Error::custom)
}

fn expect<'de, D: Deserializer<'de>>(word: &str, deserializer: D) -> Result<(), D::Error> {
    match String::deserialize(deserializer) {
        Ok(given) if given == word => Ok(()),
        _ => Err(D::Error::custom(format_args!("expected {word:?}"))),
    }
}
