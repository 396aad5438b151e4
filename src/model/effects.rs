//! What a handler leaves for the engine.

use std::alloc::Layout;
use std::panic::resume_unwind;
use std::time::{Duration, Instant};

use super::{Fault, Time, Timer};

/// An event on its way out of a handler.
pub(crate) struct Outgoing<E> {
    pub time: u64,
    pub rank: u64,
    pub count: u64,
    pub receiver: u32,
    pub event: E,
    pub(super) _niche: Niche,
}

/// Gives `Option<Outgoing>` a better place for its tag than inside an event that is an enum. Such an event would be copied in
/// two pieces that overlap, and reading those back stalls the processor.
#[repr(u32)]
pub(super) enum Niche {
    Present,
}

/// All that a handler did beyond its first send. The engine empties it after each event.
///
/// It names the model's time, event and output rather than the model, so that a reference to one can lend it on.
pub(crate) struct Effects<T, E, O> {
    pub sends: Vec<Outgoing<E>>,
    pub cancels: Vec<Timer<T>>,
    pub outputs: Vec<O>,
    pub requests: Requests,
    /// The least delay of any send to another LP, which is no less than the lookahead. Kept from event to event.
    pub least_delay: T,
    /// How long `is_doomed` answers false to one speculative event; `None` if events cannot be undone. Kept from event to
    /// event.
    pub patience: Option<Duration>,
}

/// What a handler has asked of the run as a whole.
#[derive(Default)]
pub(crate) struct Requests {
    pub fault: Option<Fault>,
    pub stop: bool,
    /// The time of the barrier that the event raised.
    pub barrier: Option<u64>,
    /// Set once the event has called `is_doomed`.
    pub doomed_check: Option<DoomedCheck>,
}

pub(crate) struct DoomedCheck {
    pub first_asked: Instant,
    /// The last answer that the event got.
    pub is_doomed: bool,
}

impl<T: Time, E, O> Effects<T, E, O> {
    pub fn new() -> Self {
        Self {
            sends: Vec::new(),
            cancels: Vec::new(),
            outputs: Vec::new(),
            requests: Requests::default(),
            least_delay: T::decode(T::NEVER),
            patience: None,
        }
    }
}

impl Requests {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.fault.is_none() && !self.stop && self.barrier.is_none() && self.doomed_check.is_none()
    }

    /// Records a fault, unless the event already has one.
    #[cold]
    pub fn fail(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
    }

    /// Answers an event that asks whether it is doomed: it is once it has kept asking for longer than `patience`.
    pub fn is_doomed(&mut self, patience: Duration) -> bool {
        let now = Instant::now();
        let check = self.doomed_check.get_or_insert(DoomedCheck { first_asked: now, is_doomed: false });
        check.is_doomed = now - check.first_asked > patience;
        check.is_doomed
    }
}

/// Like `Vec::push`, but memory that the system refuses unwinds with its `Layout`, which ends the run with an error.
#[inline(always)]
pub(crate) fn push<T>(list: &mut Vec<T>, item: T) {
    #[cold]
    fn grow<T>(list: &mut Vec<T>) {
        if list.try_reserve(1).is_err() {
            resume_unwind(Box::new(Layout::for_value(&list[..])));
        }
    }
    if list.len() == list.capacity() {
        grow(list);
    }
    list.push(item);
}
