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
    pub fault: Option<Fault>,
    pub stop: bool,
    /// The time of the barrier that it raised.
    pub barrier: Option<u64>,
    /// It stays from event to event: the least delay of any send to another LP, which is no less than the lookahead.
    pub least_delay: T,
    /// It stays too: how long an event may keep asking whether it is doomed before it is. None if it cannot be undone.
    pub patience: Option<Duration>,
    /// When the event first asked, and whether it has been told that it is.
    pub doubt: Option<(Instant, bool)>,
}

impl<T: Time, E, O> Effects<T, E, O> {
    pub fn new() -> Self {
        Self {
            sends: Vec::new(),
            cancels: Vec::new(),
            outputs: Vec::new(),
            fault: None,
            stop: false,
            barrier: None,
            least_delay: T::decode(T::NEVER),
            patience: None,
            doubt: None,
        }
    }

    pub fn clear(&mut self) {
        self.sends.clear();
        self.cancels.clear();
        self.outputs.clear();
        (self.fault, self.stop, self.barrier, self.doubt) = (None, false, None, None);
    }

    /// Records a fault, unless the event already has one.
    #[cold]
    pub fn fail(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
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
