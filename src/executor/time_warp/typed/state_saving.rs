//! Periodic state saving: a large state is copied only before some events, and rebuilt by coasting forward.

use std::mem;
use std::time::Duration;

use super::cancellation::Cancellation;
use super::history::{Before, Entry, History};
use crate::executor::time_warp::save_interval::SaveInterval;
use crate::kernel::{Counters, Lp, Runner};
use crate::model::{Model, undo};
use crate::queue::MessageOf;

/// A plain state up to this size is copied at every event, which costs less than deciding not to.
const ALWAYS_SAVED_BYTES: usize = 256;

/// An LP's last committed copy and its committed events since, which a rollback may have to start from.
struct Base<M: Model, C: Cancellation<M::Event>> {
    state: M::State,
    counters: Counters<C::Count>,
    events: Vec<MessageOf<M, C::Count>>,
    bytes: usize,
}

struct Schedule<M: Model, C: Cancellation<M::Event>> {
    /// How many more events may run before the next copy.
    unsaved_left: u32,
    /// Zero unless its copies are dear. All of those are timed.
    own_interval: u32,
    base: Option<Box<Base<M, C>>>,
}

pub(super) struct StateSaving<M: Model, C: Cancellation<M::Event>> {
    interval: SaveInterval,
    /// One for each LP, once the interval has been above 1.
    schedules: Vec<Schedule<M, C>>,
    /// What the bases take.
    bytes: usize,
    /// Memory has run short and taken the bases back once, so there will be no more.
    has_given_up: bool,
    /// Events before which no copy was made.
    unsaved: u64,
    /// What the last state that was timed takes, heap included.
    state_bytes: usize,
}

impl<M: Model, C: Cancellation<M::Event>> StateSaving<M, C> {
    /// For small plain states, all of this compiles away.
    pub const APPLY: bool = size_of::<M::State>() > ALWAYS_SAVED_BYTES || mem::needs_drop::<M::State>();

    pub fn new(interval: Option<u32>) -> Self {
        Self {
            interval: SaveInterval::new(interval),
            schedules: Vec::new(),
            bytes: 0,
            has_given_up: false,
            unsaved: 0,
            state_bytes: size_of::<M::State>(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn unsaved(&self) -> u64 {
        self.unsaved
    }

    /// Whether to copy the state of the LP at `index` before the event that it is about to run.
    #[inline(always)]
    pub fn is_due(&mut self, index: usize, payload_bytes: usize) -> bool {
        let (interval, state_bytes) = (self.interval.shared(), self.state_bytes);
        let Some(schedule) = self.schedule(index) else { return true };
        let interval = interval.max(schedule.own_interval);
        let is_due = schedule.unsaved_left == 0 || interval == 1;
        // A base keeps its events, so an interval also ends once their payloads outweigh the state.
        let weight = 1 + payload_bytes.saturating_mul(interval as usize) / state_bytes.max(1);
        let left = if is_due { interval } else { schedule.unsaved_left.min(interval) };
        schedule.unsaved_left = (left as usize).saturating_sub(weight) as u32;
        self.unsaved += u64::from(!is_due);
        is_due
    }

    #[inline(always)]
    fn schedule(&mut self, index: usize) -> Option<&mut Schedule<M, C>> {
        if Self::APPLY { self.schedules.get_mut(index) } else { None }
    }

    /// The LP is about to run an event without history, so nothing before it will be rebuilt.
    #[inline(always)]
    pub fn forget(&mut self, index: usize) {
        if let Some(schedule) = self.schedule(index) {
            schedule.unsaved_left = 0;
            self.bytes -= schedule.base.take().map_or(0, |base| base.bytes);
        }
    }

    /// Frees all bases, when there is no history, and keeps none from now on.
    pub fn give_up(&mut self) {
        (self.schedules, self.bytes, self.has_given_up) = (Vec::new(), 0, true);
    }

    /// Keeps what coasting may need of a fossil.
    #[inline(always)]
    pub fn commit(&mut self, index: usize, entry: &mut Entry<M, C>) {
        let Some(schedule) = self.schedule(index) else { return };
        let weigh = |base: &Option<Box<Base<M, C>>>| base.as_ref().map_or(0, |base| base.bytes);
        let before = weigh(&schedule.base);
        if let Before::Saved(state) = mem::replace(&mut entry.before, Before::Skipped) {
            let bytes = size_of::<Base<M, C>>();
            schedule.base =
                Some(Box::new(Base { state, counters: entry.counters, events: Vec::new(), bytes }));
        }
        if let Some(base) = &mut schedule.base {
            base.events.extend(entry.message.take());
            base.bytes += size_of::<MessageOf<M, C::Count>>() + entry.heap_bytes as usize;
        }
        self.bytes = weigh(&schedule.base) + self.bytes - before;
    }

    /// The LP has been rolled back, so its next event starts a new interval.
    pub fn restart(&mut self, index: usize) {
        if let Some(schedule) = self.schedule(index) {
            schedule.unsaved_left = 0;
        }
    }

    /// Coasts forward to the state after the entry `lp.newest`. Returns how many events that ran.
    pub fn rebuild(
        &self,
        index: usize,
        lp: &mut Lp<M::State, C::Count>,
        history: &History<M, C>,
        runner: &mut Runner<M>,
    ) -> usize {
        if !Self::APPLY {
            return 0;
        }
        let Some(schedule) = self.schedules.get(index) else { return 0 };
        let (mut events, mut number) = (Vec::new(), lp.newest());
        let (state, counters) = loop {
            let Some(entry) = history.get(number) else {
                let base = schedule.base.as_ref().expect("an unsaved event follows a saved one");
                events.extend(base.events.iter().rev());
                break (&base.state, base.counters);
            };
            number = entry.previous;
            if !matches!(entry.before, Before::Skipped) {
                events.extend(&entry.message);
            }
            if let Before::Saved(state) = &entry.before {
                break (state, entry.counters);
            }
        };
        (lp.state, lp.counters) = (undo::save(state), counters);
        for event in events.iter().rev() {
            runner.coast(lp, event);
        }
        events.len()
    }

    /// Whether to time the coming event, which is being saved.
    #[inline(always)]
    pub fn wants_sample(&mut self, index: usize) -> bool {
        Self::APPLY
            && (self.interval.wants_sample()
                || self.schedule(index).is_some_and(|schedule| schedule.own_interval > 0))
    }

    /// The LP at `index` took so long for a `copy` and its `event`.
    pub fn sample(&mut self, index: usize, copy: Duration, event: Duration, state_heap_bytes: usize) {
        let own_interval = self.interval.sample(copy, event);
        if let Some(schedule) = self.schedule(index) {
            schedule.own_interval = own_interval;
        }
        self.state_bytes = size_of::<M::State>() + state_heap_bytes;
    }

    /// Chooses the interval for this share of events rolled back, if a base for each of `lps` fits in `room`.
    pub fn tune(&mut self, rollback_share: f64, lps: usize, room: usize) {
        if !Self::APPLY || self.has_given_up {
            return;
        }
        self.interval.tune(rollback_share);
        // On average, a base has the events of half an interval.
        let base_bytes =
            self.state_bytes + self.interval.shared() as usize / 2 * size_of::<MessageOf<M, C::Count>>();
        if self.schedules.is_empty() && self.interval.is_periodic() && lps.saturating_mul(base_bytes) <= room
        {
            self.schedules.resize_with(lps, || Schedule { unsaved_left: 0, own_interval: 0, base: None });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::time_warp::typed::Aggressive;
    use crate::model::Context;

    struct Books;

    impl Model for Books {
        type Time = u64;
        type State = Vec<u8>;
        type Event = ();
        type Output = ();

        fn lps(&self) -> u32 {
            2
        }

        fn init(&self, _: &mut Context<Self>) -> Vec<u8> {
            Vec::new()
        }

        fn handle(&self, _: &mut Vec<u8>, (): &(), _: &mut Context<Self>) {}
    }

    #[test]
    fn only_the_lp_that_is_dear_to_copy_is_copied_seldom() {
        let (mut saving, mut copies) = (StateSaving::<Books, Aggressive>::new(None), [0; 2]);
        for index in (0..20_000).map(|event| usize::from(event % 11 == 0)) {
            saving.tune(0.01, 2, usize::MAX);
            let is_due = saving.is_due(index, 0);
            copies[index] += u32::from(is_due);
            if is_due && saving.wants_sample(index) {
                saving.sample(
                    index,
                    Duration::from_nanos([20, 100_000][index]),
                    Duration::from_nanos(100),
                    0,
                );
            }
        }
        assert!(copies[0] > 15_000 && copies[1] < 100, "{copies:?}");
    }
}
