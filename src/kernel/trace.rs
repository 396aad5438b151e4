//! A list of the events that ran, for debugging.
//!
//! ```
//! use warpline::{Simulation, models::Queues, trace::Trace};
//!
//! let trace = Trace::new(|event| println!("{} on LP {}: {}", event.time, event.lp, event.text));
//! Simulation::new(Queues::new(10, 10)?).until(5.0).trace(trace.lps([3, 4]).during(1.0..2.0)).run()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::sync::{Mutex, PoisonError};

use super::Moment;
use crate::model::order::Key;

/// One event that ran.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// Its place in the trace, from 0.
    pub number: u64,
    /// Its time.
    pub time: Moment,
    /// How many traced events had that time before it.
    pub place_in_time: u64,
    /// The LP that ran it.
    pub lp: u32,
    /// The LP that sent it; none for an event from outside.
    pub sender: Option<u32>,
    /// The event whose handler sent it, if that is in the trace.
    pub cause: Option<Cause>,
    /// The event as `Debug` prints it, up to 2,000 bytes.
    pub text: String,
}

/// An earlier event of the same trace.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cause {
    /// Its place in the trace.
    pub number: u64,
    /// Its time.
    pub time: Moment,
    /// How many traced events had that time before it.
    pub place_in_time: u64,
}

/// Which events to trace, and where they go. Give it to [`Simulation::trace`](crate::Simulation::trace).
#[must_use]
pub struct Trace {
    /// In order and apart; `None` for all.
    lps: Option<Vec<RangeInclusive<u32>>>,
    times: Range<f64>,
    reader: Mutex<Reader>,
}

/// The caller's end, which sees the events in the sequential order.
struct Reader {
    sink: Box<dyn FnMut(&Event) + Send>,
    /// The next event's number.
    next: u64,
    /// The last event.
    last: Option<Cause>,
    /// For each traced event that has been sent and has not run. Keys depend on how sends are counted, so none is shown.
    causes: BTreeMap<Key, Cause>,
}

/// What a worker notes of an event, until that commits.
#[derive(Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Record {
    pub sender: Option<u32>,
    pub text: String,
    /// Those of its sends that are traced too.
    pub effects: Vec<Key>,
}

impl Trace {
    /// Calls `sink` with every event once it commits, in the sequential order.
    pub fn new(sink: impl FnMut(&Event) + Send + 'static) -> Self {
        let reader = Reader { sink: Box::new(sink), next: 0, last: None, causes: BTreeMap::new() };
        Self { lps: None, times: 0.0..f64::INFINITY, reader: Mutex::new(reader) }
    }

    /// Only the events that these LPs run. Further calls add to them.
    pub fn lps(mut self, lps: impl IntoIterator<Item = u32>) -> Self {
        let mut ranges = self.lps.unwrap_or_default();
        for lp in lps {
            match ranges.last_mut().filter(|last| last.end().checked_add(1) == Some(lp)) {
                Some(last) => *last = *last.start()..=lp,
                None => ranges.push(lp..=lp),
            }
        }
        ranges.sort_by_key(|range| *range.start());
        ranges.dedup_by(|next, last| {
            let overlaps = next.start() <= last.end();
            if overlaps {
                *last = *last.start()..=*last.end().max(next.end());
            }
            overlaps
        });
        self.lps = Some(ranges);
        self
    }

    /// Only the events in this range of time.
    pub fn during(self, times: Range<f64>) -> Self {
        Self { times, ..self }
    }

    pub(crate) fn wants(&self, lp: u32, time: f64) -> bool {
        let holds = |ranges: &Vec<RangeInclusive<u32>>| {
            ranges
                .get(ranges.partition_point(|range| *range.end() < lp))
                .is_some_and(|range| range.contains(&lp))
        };
        self.times.contains(&time) && self.lps.as_ref().is_none_or(holds)
    }

    /// The event with this key has committed.
    pub(crate) fn commit(&self, key: Key, time: Moment, lp: u32, Record { sender, text, effects }: Record) {
        let reader = &mut *self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        // An earlier key is that of a timer which was cancelled.
        while reader.causes.first_key_value().is_some_and(|(&first, _)| first < key) {
            reader.causes.pop_first();
        }
        let (number, cause) = (reader.next, reader.causes.remove(&key));
        let place_in_time =
            reader.last.filter(|last| last.time == time).map_or(0, |last| last.place_in_time + 1);
        let this = Cause { number, time, place_in_time };
        reader.causes.extend(effects.into_iter().map(|effect| (effect, this)));
        (reader.next, reader.last) = (number + 1, Some(this));
        (reader.sink)(&Event { number, time, place_in_time, lp, sender, cause, text });
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace").field("lps", &self.lps).field("times", &self.times).finish_non_exhaustive()
    }
}
