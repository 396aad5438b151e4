//! The lines that the router sends.

use serde::Serialize;
use serde_json::Value;

use super::timestamp::Timestamp;
use crate::{Error, Stop};

/// A state or an output of the model.
pub(super) trait ModelValue {
    fn append_json(&self, line: &mut Vec<u8>) -> serde_json::Result<()>;
}

impl<V: Serialize> ModelValue for V {
    fn append_json(&self, line: &mut Vec<u8>) -> serde_json::Result<()> {
        serde_json::to_writer(line, self)
    }
}

/// Serde writes all of it but the model's values, which `write` adds.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(super) enum Message<'a> {
    Output {
        time: Timestamp,
        lp: u32,
        #[serde(skip)]
        value: &'a dyn ModelValue,
    },
    Time {
        time: Timestamp,
    },
    Barrier {
        time: Timestamp,
        lp: u32,
    },
    State {
        time: Timestamp,
        lp: u32,
        #[serde(skip)]
        state: &'a dyn ModelValue,
    },
    Ok {
        #[serde(skip_serializing_if = "Option::is_none")]
        time: Option<Timestamp>,
        #[serde(skip_serializing_if = "Option::is_none")]
        barrier: Option<Timestamp>,
    },
    #[serde(rename = "ok")]
    Status {
        title: &'a str,
        lps: u32,
        time: Timestamp,
        committed: u64,
        paused: bool,
        clients: usize,
    },
    Error {
        message: &'a str,
    },
    End {
        stop: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        time: Option<Timestamp>,
        #[serde(skip_serializing_if = "Option::is_none")]
        committed: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        error: Option<&'a str>,
    },
}

impl Message<'_> {
    /// Appends the message's line, or an error's if the model's value has no JSON form.
    pub fn write(&self, id: Option<&Value>, line: &mut Vec<u8>) {
        let start = line.len();
        if let Err(cause) = self.try_write(id, line) {
            line.truncate(start);
            line.extend(error(id, &format!("the model's value cannot be written as JSON: {cause}")));
        }
    }

    fn try_write(&self, id: Option<&Value>, line: &mut Vec<u8>) -> serde_json::Result<()> {
        self.append_json(line)?;
        // The object's closing brace makes way for more fields.
        line.pop();
        match self {
            Self::Output { value, .. } => append_field(line, "value", *value)?,
            Self::State { state, .. } => append_field(line, "state", *state)?,
            _ => {}
        }
        if let Some(id) = id {
            append_field(line, "id", id)?;
        }
        line.extend_from_slice(b"}\n");
        Ok(())
    }

    pub fn line(&self, id: Option<&Value>) -> Vec<u8> {
        let mut line = Vec::new();
        self.write(id, &mut line);
        line
    }
}

fn append_field(line: &mut Vec<u8>, name: &str, value: &dyn ModelValue) -> serde_json::Result<()> {
    for piece in [",\"", name, "\":"] {
        line.extend_from_slice(piece.as_bytes());
    }
    value.append_json(line)
}

pub(super) fn error(id: Option<&Value>, message: &str) -> Vec<u8> {
    Message::Error { message }.line(id)
}

/// The last line of a run that has an outcome.
pub(super) fn end(stop: Stop, time: Timestamp, committed: u64) -> Vec<u8> {
    Message::End { stop: &stop.to_string(), time: Some(time), committed: Some(committed), error: None }
        .line(None)
}

/// The last line of a run that has failed.
pub(super) fn end_in_error(error: &Error) -> Vec<u8> {
    Message::End { stop: "error", time: None, committed: None, error: Some(&error.to_string()) }.line(None)
}
