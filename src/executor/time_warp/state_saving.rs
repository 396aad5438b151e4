//! Periodic state saving: a large state is copied only before some events, and rebuilt by coasting forward.
//!
//! All LPs share one interval, but for those whose copies are far dearer than most. Each of those has its own.

use std::mem;
use std::time::Duration;

use super::Cancellation;
use super::history::{Before, Entry, History};
use crate::kernel::{Counters, Lp, Runner};
use crate::model::{Model, undo};
use crate::queue::Message;

/// Beyond this, a longer interval saves little and makes rollbacks slow.
const LONGEST_CHOSEN_INTERVAL: f64 = 32.0;
/// An LP whose copies take longer than this many nanoseconds, and events, has an interval of its own, of up to so many.
const DEAR_COPY: (f64, f64) = (2000.0, 8.0);
const LONGEST_OWN_INTERVAL: f64 = 1024.0;
/// One copy in so many is timed, along with its event.
const SAMPLING: u32 = 15;
/// Copies this cheap are not worth avoiding, and too short to time well.
const CHEAP_COPY_NANOS: f64 = 150.0;

/// An LP's last committed copy and its committed events since, which a rollback may have to start from.
struct Base<M: Model, C: Cancellation<M>> {
    state: M::State,
    counters: Counters<C::Count>,
    events: Vec<Message<M, C::Count>>,
    bytes: usize,
}

struct Schedule<M: Model, C: Cancellation<M>> {
    /// How many more events may run before the next copy.
    unsaved_left: u32,
    /// Zero unless its copies are dear. All of those are timed.
    own_interval: u32,
    base: Option<Box<Base<M, C>>>,
}

pub(super) struct StateSaving<M: Model, C: Cancellation<M>> {
    interval: u32,
    is_fixed: bool,
    /// One for each LP, once the interval has been above 1.
    schedules: Vec<Schedule<M, C>>,
    /// What the bases take.
    bytes: usize,
    /// The memory bound has had to take the bases back once, so there will be no more.
    has_given_up: bool,
    /// Events before which no copy was made.
    unsaved: u64,
    until_sample: u32,
    /// Typical costs, in nanoseconds.
    copy_cost: f64,
    event_cost: f64,
    rollback_share: f64,
    has_dear_lps: bool,
    /// What the last state that was timed takes, heap included.
    state_bytes: usize,
}

impl<M: Model, C: Cancellation<M>> StateSaving<M, C> {
    /// For small plain states, all of this compiles away.
    pub const APPLY: bool = size_of::<M::State>() > 256 || mem::needs_drop::<M::State>();

    pub fn new(interval: Option<u32>) -> Self {
        Self {
            interval: interval.unwrap_or(1),
            is_fixed: interval.is_some(),
            schedules: Vec::new(),
            bytes: 0,
            has_given_up: false,
            unsaved: 0,
            until_sample: 0,
            copy_cost: 0.0,
            event_cost: 0.0,
            rollback_share: 0.0,
            has_dear_lps: false,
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
        let (interval, state_bytes) = (self.interval, self.state_bytes);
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
            base.bytes += size_of::<Message<M, C::Count>>() + entry.heap_bytes as usize;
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
        let Some(schedule) = self.schedules.get(index).filter(|_| Self::APPLY) else { return 0 };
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
        events.iter().rev().for_each(|event| runner.coast(lp, event));
        events.len()
    }

    /// Whether to time the coming event, which is being saved.
    #[inline(always)]
    pub fn wants_sample(&mut self, index: usize) -> bool {
        Self::APPLY && {
            self.until_sample = self.until_sample.checked_sub(1).unwrap_or(SAMPLING);
            self.until_sample == 0 || self.schedule(index).is_some_and(|schedule| schedule.own_interval > 0)
        }
    }

    pub fn sample(&mut self, index: usize, copy: Duration, event: Duration, state_heap_bytes: usize) {
        let nanos = copy.as_nanos() as f64;
        let is_dear = !self.is_fixed && nanos > DEAR_COPY.0.max(DEAR_COPY.1 * self.event_cost);
        let own_interval =
            if is_dear { self.best_interval(nanos).min(LONGEST_OWN_INTERVAL) as u32 } else { 0 };
        self.has_dear_lps |= is_dear;
        self.schedule(index).into_iter().for_each(|schedule| schedule.own_interval = own_interval);
        for (typical, took) in [(&mut self.copy_cost, copy), (&mut self.event_cost, event)] {
            // The cap keeps one descheduling from counting for much.
            *typical += ((took.as_nanos() as f64).min(4.0 * *typical + 500.0) - *typical) / 8.0;
        }
        self.state_bytes = size_of::<M::State>() + state_heap_bytes;
    }

    /// Per event, an interval χ costs copy/χ in saving and share × event × (χ − 1)/2 in coasting.
    fn best_interval(&self, copy_cost: f64) -> f64 {
        (2.0 * copy_cost / (self.rollback_share * self.event_cost).max(1e-3)).sqrt()
    }

    /// Chooses the interval for this share of events rolled back, if a base for each of `lps` fits in `room`.
    pub fn tune(&mut self, rollback_share: f64, lps: usize, room: usize) {
        if !Self::APPLY || self.has_given_up {
            return;
        }
        self.rollback_share = rollback_share;
        if !self.is_fixed {
            let best = self.best_interval(self.copy_cost);
            let pays = self.copy_cost > CHEAP_COPY_NANOS.max(self.event_cost / 4.0);
            self.interval = if pays { best.clamp(1.0, LONGEST_CHOSEN_INTERVAL) as u32 } else { 1 };
        }
        let base_bytes = self.state_bytes + self.interval as usize / 2 * size_of::<Message<M, C::Count>>();
        if self.schedules.is_empty()
            && (self.interval > 1 || self.has_dear_lps)
            && lps.saturating_mul(base_bytes) <= room
        {
            self.schedules.resize_with(lps, || Schedule { unsaved_left: 0, own_interval: 0, base: None });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::time_warp::Aggressive;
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
