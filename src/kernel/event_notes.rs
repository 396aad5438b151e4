//! What a runner notes about the event that it is running, for its fault and for the trace. It has none of the model's types.

use std::any::Any;
use std::backtrace::Backtrace;
use std::mem;
use std::panic::resume_unwind;
use std::sync::Arc;

use super::trace::{Record, Trace};
use super::{Failed, FaultOrTrace, Report, panics};
use crate::model::order::Key;
use crate::model::{Fault, Requests, Rules};

/// Invariant: between events, it holds only the trace and the doomed events.
#[derive(Default)]
pub(super) struct EventNotes {
    trace: Option<Arc<Trace>>,
    /// Of the event that is running, if that is traced.
    record: Option<Record>,
    /// The event whose handler is unwinding, and its LP.
    panicked: Option<(Key, u32)>,
    /// The event that has failed, as `Debug` prints it.
    failed_event: Option<String>,
    backtrace: Option<Backtrace>,
    /// The events that have been told that they are doomed, and their LPs.
    doomed: Vec<(Key, u32)>,
}

impl EventNotes {
    pub fn new(trace: Option<Arc<Trace>>) -> Self {
        Self { trace, ..Self::default() }
    }

    pub fn take_doomed(&mut self) -> Option<(Key, u32)> {
        self.doomed.pop()
    }

    pub fn is_traced(&self, rules: &Rules, lp: u32, time: u64) -> bool {
        self.trace.as_ref().is_some_and(|trace| trace.wants(lp, rules.clock.to_f64(time)))
    }

    /// A traced event, which prints as `text`, is about to run.
    pub fn begin_record(&mut self, rules: &Rules, event: Key, text: String) {
        self.record = Some(Record { sender: rules.sender(event), text, effects: Vec::new() });
    }

    #[inline(always)]
    pub fn has_record(&self) -> bool {
        self.record.is_some()
    }

    /// The running event has sent the one with this key to `receiver`.
    pub fn add_to_record(&mut self, rules: &Rules, sent: Key, receiver: u32) {
        if self.is_traced(rules, receiver, sent.time)
            && let Some(record) = &mut self.record
        {
            record.effects.push(sent);
        }
    }

    /// There must be a record.
    pub fn take_record(&mut self) -> Report {
        let (trace, record) = self.trace.clone().zip(self.record.take()).expect("the event is traced");
        Report::Notice(Box::new(FaultOrTrace::Trace(trace, record)))
    }

    /// The running event has failed. `text` is how it prints, if the run shows events.
    #[inline(never)]
    pub fn note_failure(&mut self, text: Option<String>) {
        self.failed_event = text;
    }

    #[inline(always)]
    pub fn note_panic(&mut self, event: Key, lp: u32) {
        self.panicked = Some((event, lp));
    }

    /// Makes a handler's panic the fault of its event, and returns that event and its LP. Any other panic goes on.
    #[cold]
    pub fn blame(&mut self, panic: Box<dyn Any + Send>, requests: &mut Requests) -> (Key, u32) {
        let is_refusal = panics::refused_bytes(&*panic).is_some();
        let Some(culprit) = self.panicked.take().filter(|_| !is_refusal) else { resume_unwind(panic) };
        let (message, backtrace) = panics::describe(panic);
        self.backtrace = backtrace;
        requests.fail(Fault::Panicked(message));
        culprit
    }

    /// Empties the `requests` of the event with this key, on `lp`, and passes them on.
    pub fn report(
        &mut self,
        requests: &mut Requests,
        rules: &Rules,
        event: Key,
        lp: u32,
        to: &mut dyn FnMut(Report),
    ) {
        let Requests { mut fault, stop, barrier, doomed_check } = mem::take(requests);
        if doomed_check.is_some_and(|check| check.is_doomed) {
            self.doomed.push((event, lp));
            fault.get_or_insert_with(|| Fault::Reported("it was doomed".into()));
        }
        let end = if stop { end_after_stop(event, rules) } else { None };
        if stop && end.is_none() {
            fault.get_or_insert(Fault::EndlessLookahead);
        }
        if let Some(fault) = fault {
            let (text, backtrace) = (self.failed_event.take(), self.backtrace.take());
            let failed = Failed { fault, sender: rules.sender(event), event: text, backtrace };
            to(Report::Notice(Box::new(FaultOrTrace::Fault(failed))));
        }
        if let Some(time) = barrier {
            to(Report::Barrier { time });
        }
        if let Some(end) = end {
            to(Report::Stop { end });
        }
    }

    /// Forgets an event that ran only to rebuild a state, and its `requests`.
    pub fn discard(&mut self, requests: &mut Requests) {
        (*requests, self.record, self.failed_event) = (Requests::default(), None, None);
    }
}

/// Where the run ends if the event with this key stops it, unless the clock never gets there.
fn end_after_stop(event: Key, rules: &Rules) -> Option<Key> {
    match rules.clock.after(event.time, rules.lookahead) {
        time if time >= rules.clock.never() => None,
        time if time > event.time => Some(Key::at(time)),
        _ => Some(event.successor()),
    }
}
