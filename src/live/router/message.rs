//! The lines that the router sends.

use serde::Serialize;
use serde_json::Value;

use super::timestamp::Timestamp;
use crate::{Error, Model, Outcome};

/// `V` is the model's state or output.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(super) enum Message<'a, V> {
    Output {
        time: Timestamp,
        lp: u32,
        value: V,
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
        state: V,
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

/// A message with nothing of the model's in it.
pub(super) type Plain<'a> = Message<'a, ()>;

impl<V: Serialize> Message<'_, V> {
    /// Appends the message's line, or an error's if the model's value has no JSON form.
    pub fn write(&self, id: Option<&Value>, line: &mut Vec<u8>) {
        let start = line.len();
        if let Err(cause) = serde_json::to_writer(&mut *line, self) {
            line.truncate(start);
            return line.extend(error(id, &format!("the model's value cannot be written as JSON: {cause}")));
        }
        if let Some(id) = id {
            line.pop();
            line.extend(format!(r#","id":{id}}}"#).bytes());
        }
        line.push(b'\n');
    }

    pub fn line(&self, id: Option<&Value>) -> Vec<u8> {
        let mut line = Vec::new();
        self.write(id, &mut line);
        line
    }
}

pub(super) fn error(id: Option<&Value>, message: &str) -> Vec<u8> {
    Plain::Error { message }.line(id)
}

pub(super) fn end<M: Model>(result: &Result<Outcome<M>, Error>) -> Vec<u8> {
    match result {
        Ok(outcome) => Plain::End {
            stop: &outcome.stop().to_string(),
            time: Some(Timestamp::of(outcome.time())),
            committed: Some(outcome.statistics().committed),
            error: None,
        }
        .line(None),
        Err(error) => {
            Plain::End { stop: "error", time: None, committed: None, error: Some(&error.to_string()) }
                .line(None)
        }
    }
}
