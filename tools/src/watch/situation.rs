//! What the display knows of the run.

use std::collections::VecDeque;

use serde::Deserialize;
use serde_json::value::RawValue;

/// Into how many ranges the LPs are split, at most.
const RANGES: u32 = 64;
const RECENT: usize = 12;

/// Any message. One struct reads a flood of output much faster than a tagged enum does.
#[derive(Deserialize)]
struct Message<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    /// Only the display's queries have one.
    id: Option<u32>,
    time: Option<f64>,
    lp: Option<u32>,
    #[serde(borrow)]
    value: Option<&'a RawValue>,
    #[serde(borrow)]
    state: Option<&'a RawValue>,
    title: Option<String>,
    lps: Option<u32>,
    committed: Option<u64>,
    paused: Option<bool>,
    message: Option<String>,
    stop: Option<String>,
    error: Option<String>,
}

/// An output or a state, as JSON.
pub struct Item {
    pub time: f64,
    pub lp: u32,
    pub text: String,
}

#[derive(Default)]
pub struct Situation {
    pub title: String,
    pub lps: u32,
    pub paused: bool,
    pub committed: u64,
    /// The display's own GVT.
    pub time: f64,
    pub outputs: u64,
    /// The outputs of each range of LPs.
    pub activity: Vec<u64>,
    pub recent: VecDeque<Item>,
    pub state: Option<Item>,
    pub stop: Option<String>,
    pub failure: Option<String>,
    /// Output at or beyond `time`, which the display may not show yet.
    early: VecDeque<Item>,
}

impl Situation {
    /// Takes in one line from the server. The error may hold the server's text.
    pub fn apply(&mut self, line: &[u8]) -> Result<(), String> {
        let message: Message =
            serde_json::from_slice(line).map_err(|error| format!("this is not a Host Router: {error}"))?;
        let time = message.time.unwrap_or(self.time);
        let item = |json: Option<&RawValue>| Item {
            time,
            lp: message.lp.unwrap_or(0),
            text: json.map_or("", RawValue::get).to_owned(),
        };
        self.committed = message.committed.unwrap_or(self.committed);
        match message.kind {
            "output" => self.early.push_back(item(message.value)),
            "state" => self.state = Some(item(message.state)),
            "time" => {
                self.time = time;
                self.show_before(time);
            }
            "ok" => {
                if let Some(lps) = message.lps {
                    (self.title, self.lps) = (message.title.unwrap_or_default(), lps);
                    self.paused = message.paused.unwrap_or(false);
                    self.activity.resize(lps.min(RANGES) as usize, 0);
                }
            }
            "end" => {
                self.show_before(f64::INFINITY);
                (self.time, self.stop, self.failure) =
                    (time, Some(message.stop.unwrap_or_default()), message.error);
            }
            // A query that has worked before fails only if the run has, and `end` is about to say why.
            "error" if message.id.is_some() && self.state.is_some() => {}
            "error" => return Err(format!("the server says: {}", message.message.unwrap_or_default())),
            _ => {}
        }
        Ok(())
    }

    fn show_before(&mut self, time: f64) {
        let count = self.early.partition_point(|output| output.time < time);
        for output in self.early.drain(..count) {
            self.outputs += 1;
            let range = u64::from(output.lp) * self.activity.len() as u64 / u64::from(self.lps.max(1));
            if let Some(outputs) = self.activity.get_mut(range as usize) {
                *outputs += 1;
            }
            if self.recent.len() == RECENT {
                self.recent.pop_front();
            }
            self.recent.push_back(output);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Situation;

    #[test]
    fn output_is_shown_only_once_the_time_has_passed_it() {
        let mut situation = Situation::default();
        for (line, shown) in [
            (r#"{"type":"output","time":1,"lp":0,"value":1}"#, 0),
            (r#"{"type":"output","time":2,"lp":0,"value":2}"#, 0),
            (r#"{"type":"time","time":2}"#, 1),
            (r#"{"type":"end","stop":"no-events","time":2}"#, 2),
        ] {
            situation.apply(line.as_bytes()).unwrap();
            assert_eq!(situation.recent.len(), shown, "{line}");
        }
    }
}
