//! Finds handlers that cannot be rolled back, by running each event, undoing it and running it again.

use std::fmt::{Debug, Write};

use super::shard::Inspector;
use crate::kernel::{Error, Lp, Moment, Recorded, Runner};
use crate::model::{Encoding, Model, Rules};
use crate::queue::MessageOf;

/// How much of each side of a difference is shown.
const EXCERPT: usize = 120;

pub(crate) struct Check<'a, M: Model> {
    runner: Runner<'a, M>,
    /// Each LP again, from a second `init`. A clone of a `HashMap` keeps its order, but a second one does not.
    doubles: Vec<Lp<M::State, u64>>,
}

impl<'a, M: Model<State: Debug, Event: Debug, Output: Debug>> Check<'a, M> {
    pub fn boxed(model: &'a M, rules: Rules) -> Box<dyn Inspector<M, u64> + 'a> {
        Box::new(Self { runner: Runner::new(model, rules), doubles: Vec::new() })
    }
}

/// Runs the event, and describes all that it did.
fn trace<M: Model<State: Debug, Event: Debug, Output: Debug>>(
    runner: &mut Runner<M>,
    lp: &mut Lp<M::State, u64>,
    event: &MessageOf<M, u64>,
) -> String {
    let Recorded { sends, tombstones, outputs, fault, stop } = runner.record(lp, event);
    let mut text = String::new();
    for (sent, event) in sends.iter().filter_map(|sent| Some((sent, sent.payload()?))) {
        let (time, to) = (M::Time::decode(sent.time), sent.receiver);
        let _ = write!(text, "sends {event:?} to LP {to} for {time:?} (rank {:x}); ", sent.rank);
    }
    let timers: Vec<_> = tombstones.iter().map(|timer| M::Time::decode(timer.time)).collect();
    let _ = write!(text, "cancels timers due at {timers:?}; emits {outputs:?}; stops: {}; ", stop.is_some());
    let _ = match fault {
        Some(fault) => write!(text, "fails: {fault}"),
        None => write!(text, "state {:?}; random stream at {:x}", lp.state, lp.counters.random),
    };
    text
}

impl<M: Model<State: Debug, Event: Debug, Output: Debug>> Inspector<M, u64> for Check<'_, M> {
    fn after_init(&mut self, me: u32, lp: &Lp<M::State, u64>) -> Result<(), Error> {
        let double = self.runner.init(me, &mut Recorded::default());
        let again = double.as_ref().map_or("a panic".into(), |double| format!("{:?}", double.state));
        self.doubles.extend(double);
        compare(&format!("{:?}", lp.state), &again, "a second `init` made another state", HIDDEN_INPUT)
            .map_err(|difference| Error::Unrepeatable {
                lp: me,
                time: Moment::of::<M::Time>(0),
                event: "`init`".into(),
                difference,
                lp_name: None,
            })
    }

    fn before(&mut self, lp: &mut Lp<M::State, u64>, event: &MessageOf<M, u64>) -> Result<(), Error> {
        let (before, name) =
            (format!("{:?}", lp.state), format!("{:?}", event.payload().expect("only events run")));
        let mut run_and_undo = |lp: &mut Lp<M::State, u64>| {
            let saved = lp.save();
            let text = trace(&mut self.runner, lp, event);
            *lp = saved;
            compare(&before, &format!("{:?}", lp.state), "undoing it left another state", SHALLOW_CLONE)
                .map(|()| text)
        };
        let result = run_and_undo(lp).and_then(|first| {
            compare(&first, &run_and_undo(lp)?, "running it again did something else", HIDDEN_INPUT)
                .map(|()| first)
        });
        let result = result.and_then(|first| {
            let double = trace(&mut self.runner, &mut self.doubles[event.receiver as usize], event);
            compare(&first, &double, "an LP with the same past did something else", HIDDEN_INPUT)
        });
        result.map_err(|difference| Error::Unrepeatable {
            lp: event.receiver,
            time: Moment::of::<M::Time>(event.time),
            event: name,
            difference,
            lp_name: None,
        })
    }
}

const HIDDEN_INPUT: &str =
    "look for a global, a clock, a random source other than `cx.rng()`, or `HashMap` order";
const SHALLOW_CLONE: &str = "the state's `Clone` must copy all that a handler changes; look for an `Arc`";

fn compare(first: &str, second: &str, what: &str, help: &str) -> Result<(), String> {
    if first == second || canonical(first) == canonical(second) {
        return Ok(());
    }
    let same = first.chars().zip(second.chars()).take_while(|(a, b)| a == b).count();
    let excerpt =
        |text: &str| text.chars().skip(same.saturating_sub(EXCERPT / 2)).take(EXCERPT).collect::<String>();
    Err(format!("{what}\n  first: {}\n  then:  {}\n  help: {help}", excerpt(first), excerpt(second)))
}

/// Sorts the entries between braces, so that equal maps and sets print alike. Lists keep their order.
fn canonical(text: &str) -> String {
    // For each open bracket: the bracket, its finished entries, and the text before it.
    let mut open: Vec<(char, Vec<String>, String)> = Vec::new();
    let (mut entry, mut quote, mut escaped) = (String::new(), None, false);
    for letter in text.chars() {
        match (letter, open.last_mut()) {
            _ if quote.is_some() => {
                quote = quote.filter(|&quote| escaped || quote != letter);
                escaped = !escaped && letter == '\\';
                entry.push(letter);
            }
            ('"' | '\'', _) => {
                quote = Some(letter);
                entry.push(letter);
            }
            ('{' | '[' | '(', _) => open.push((letter, Vec::new(), std::mem::take(&mut entry))),
            (',', Some((_, entries, _))) => entries.push(std::mem::take(&mut entry).trim().to_owned()),
            ('}' | ']' | ')', Some((bracket, entries, before))) => {
                entries.push(entry.trim().to_owned());
                if *bracket == '{' {
                    entries.sort_unstable();
                }
                entry = format!("{before}{bracket}{}{letter}", entries.join(","));
                open.pop();
            }
            _ => entry.push(letter),
        }
    }
    open.into_iter()
        .flat_map(|(_, entries, before)| entries.into_iter().chain([before]))
        .chain([entry])
        .collect()
}
