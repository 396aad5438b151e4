//! The lines that clients send.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::timestamp::Timestamp;

/// The latest real time that a client may name. It leaves the clock precision for the delays that follow an injected event.
const LATEST_REAL: f64 = 1e15;
/// The latest tick that a client may name. It leaves the clock room for such delays.
const LATEST_TICK: u64 = 1 << 63;

/// What a client asks for.
pub(super) enum Request {
    Status,
    Subscribe { output: bool, lead: Option<Timestamp> },
    Sync { time: Option<Timestamp> },
    Resume,
    Pause,
    Stop,
    Query { lp: u32 },
    Inject { lp: u32, event: Value, time: Option<Timestamp> },
    Barrier { time: Option<Timestamp> },
    Release { time: Option<Timestamp> },
    ReleaseRaised { lp: u32 },
}

/// The fields of a request that have not been taken yet.
pub(super) struct Fields(Map<String, Value>);

impl Fields {
    /// The parser itself refuses to nest deeper than 127.
    pub fn parse(line: &[u8]) -> Result<Self, String> {
        match serde_json::from_slice(line) {
            Ok(Value::Object(fields)) => Ok(Self(fields)),
            Ok(_) => Err(r#"a request must be a JSON object, such as {"op":"status"}"#.into()),
            Err(error) => Err(format!("the line cannot be read as JSON: {error}")),
        }
    }

    /// A field that is `null` counts as absent.
    pub fn take(&mut self, name: &str) -> Option<Value> {
        self.0.remove(name).filter(|value| !value.is_null())
    }

    /// `clock` is any time of the run, and shows whether that counts ticks.
    pub fn into_request(mut self, clock: Timestamp) -> Result<Request, String> {
        let op: String = self.required("op")?;
        let request = match op.as_str() {
            "status" => Request::Status,
            "subscribe" => Request::Subscribe {
                output: self.optional("output")?.unwrap_or(true),
                lead: self.time("lead", clock)?,
            },
            "sync" => Request::Sync { time: self.time("time", clock)? },
            "resume" => Request::Resume,
            "pause" => Request::Pause,
            "stop" => Request::Stop,
            "query" => Request::Query { lp: self.required("lp")? },
            "inject" => Request::Inject {
                lp: self.required("lp")?,
                event: self.take("event").unwrap_or_default(),
                time: self.time("time", clock)?,
            },
            "barrier" => Request::Barrier { time: self.time("time", clock)? },
            "release" => match self.optional("lp")? {
                Some(lp) => Request::ReleaseRaised { lp },
                None => Request::Release { time: self.time("time", clock)? },
            },
            _ => {
                return Err(format!(
                    "there is no op {op:?}; there are status, subscribe, sync, resume, pause, stop, query, \
                     inject, barrier and release"
                ));
            }
        };
        // A misspelt `time` would otherwise mean "now".
        match self.0.keys().next() {
            Some(name) => Err(format!("this `{op}` takes no field {name:?}")),
            None => Ok(request),
        }
    }

    fn optional<V: DeserializeOwned>(&mut self, name: &str) -> Result<Option<V>, String> {
        self.take(name)
            .map(serde_json::from_value)
            .transpose()
            .map_err(|error| format!("bad `{name}`: {error}"))
    }

    fn required<V: DeserializeOwned>(&mut self, name: &str) -> Result<V, String> {
        self.optional(name)?.ok_or_else(|| format!("the request needs the field `{name}`"))
    }

    fn time(&mut self, name: &str, clock: Timestamp) -> Result<Option<Timestamp>, String> {
        let Some(value) = self.take(name) else { return Ok(None) };
        let real = value.as_f64().filter(|time| (0.0..=LATEST_REAL).contains(time));
        let (time, rule) = match clock {
            Timestamp::Real(_) => (real.map(|time| Timestamp::Real(time.abs())), "a number from 0 to 1e15"),
            Timestamp::Ticks(_) => {
                let whole = real.filter(|time| time.fract() == 0.0).map(|time| time as u64);
                (
                    value.as_u64().filter(|&time| time <= LATEST_TICK).or(whole).map(Timestamp::Ticks),
                    "a whole number from 0 to 2^63",
                )
            }
        };
        time.map(Some).ok_or_else(|| format!("bad `{name}`: expected {rule}"))
    }
}
