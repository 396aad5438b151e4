//! Event processing: without history below the safe bound, and with it beyond.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use super::flow::Permit;
use super::{Failure, Worker};
use crate::engine::cancellation::Cancellation;
use crate::engine::envelope::{Envelope, Header};
use crate::engine::history::{Before, Sent};
use crate::engine::lp::{self, Ran};
use crate::engine::sink::Notice;
use crate::model::order::{self, Key};
use crate::model::{Model, undo};

/// The two ways to process an event, as constants that name them at the call.
const SAFE: bool = true;
const SPECULATIVE: bool = false;

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Makes this worker's LPs, up to the first whose `init` fails. Returns whether all succeeded.
    pub(super) fn init_lps(&mut self) -> Result<bool, Failure> {
        let (plan, placement) = (self.shared.plan, self.shared.placement);
        for me in placement.members(self.number) {
            let (lp, ran) = self.executor.init::<C>(me, plan.settings.seed);
            let has_effects = ran.has_effects;
            self.apply::<SAFE>(ran, lp::init_key(me), me);
            match lp {
                Some(lp) if self.suspended.is_empty() => self.lps.push(lp),
                _ => return Ok(false),
            }
            if has_effects || me % 64 == 0 {
                self.limit_growth_from(0)?;
            }
        }
        Ok(true)
    }

    /// Returns whether it did anything.
    pub(super) fn process_batch(&mut self) -> bool {
        let Some(permit) = self.permit() else { return false };
        self.choose_route(matches!(permit, Permit::Safe(_)));
        let batch = match permit {
            Permit::Safe(events) | Permit::Speculative(events) => events,
            Permit::AtGvt => 1,
        };
        let events = if self.meter.is_some() {
            self.process_measured(permit, batch)
        } else {
            self.process_permitted(permit, batch)
        };
        let took = self.shared.started.elapsed() - self.now;
        self.pace.observe(events, took);
        self.count_busy(self.now + took);
        self.tempo.pass += (took.as_secs_f64() - self.tempo.pass) / 16.0;
        if self.pending.is_cluttered() {
            self.purge();
        }
        // Their antimessages must be out before GVT hears of a later local minimum.
        self.cancel_unsent_again();
        true
    }

    /// Takes up to `batch` messages, and returns how many. A handler's panic ends the batch.
    pub(super) fn process_permitted(&mut self, permit: Permit, batch: usize) -> usize {
        let (end, is_safe, executed) =
            (self.end_time(), matches!(permit, Permit::Safe(_)), self.statistics.executed);
        let process = AssertUnwindSafe(|| match permit {
            Permit::Safe(_) => self.process::<SAFE>(batch, self.safe_bound.min(end)),
            Permit::Speculative(_) => self.process::<SPECULATIVE>(batch, end),
            Permit::AtGvt => self.process::<SPECULATIVE>(batch, u64::MAX),
        });
        let taken = catch_unwind(process).unwrap_or_else(|panic| {
            let ((key, me), ran) = (self.executor.blame(panic), Ran { first: None, has_effects: true });
            if is_safe {
                self.apply::<SAFE>(ran, key, me)
            } else {
                self.apply::<SPECULATIVE>(ran, key, me)
            }
            1
        });
        self.statistics.safe += if is_safe { self.statistics.executed - executed } else { 0 };
        taken
    }

    /// Takes up to `batch` messages with times below `limit`, and returns how many.
    #[inline(never)]
    fn process<const IS_SAFE: bool>(&mut self, batch: usize, limit: u64) -> usize {
        let (home, bytes) = (self.home, self.history.bytes());
        let most_bytes = bytes + self.budget.room_for_history(bytes);
        for done in 0..batch {
            self.cancel_unsent_again();
            let Some(message) = self.pending.pop_before(limit, |lp| self.lps.prefetch(home.index(lp))) else {
                return done;
            };
            let header = *message;
            if !header.is_event() {
                self.annihilate(Envelope::empty(header), IS_SAFE);
                continue;
            }
            let index = home.index(header.receiver);
            if header.time <= self.high_water && self.has_run_beyond(index, &header) {
                self.roll_back(header.receiver, header.key().successor(), Some(order::sender(header.rank)));
            }
            if !self.suspended.is_empty() && self.suspended.contains_key(&{ header.receiver }) {
                if IS_SAFE {
                    self.promise(header.time)
                } else {
                    self.skip(message)
                }
                continue;
            }
            self.statistics.executed += 1;
            let (ran, heap_bytes) = if IS_SAFE {
                (self.run_safe(index, &message), 0)
            } else {
                self.run_with_history(index, message)
            };
            self.apply::<IS_SAFE>(ran, header.key(), header.receiver);
            if heap_bytes > 0 && self.history.bytes() >= most_bytes {
                return done + 1;
            }
        }
        batch
    }

    /// Whether the message is a straggler for the LP at `index`.
    #[inline(always)]
    fn has_run_beyond(&self, index: usize, header: &Header<C::Count>) -> bool {
        self.history.message(self.lps[index].newest).is_some_and(|newest| newest.key() > header.key())
    }

    #[inline(always)]
    fn run_safe(&mut self, index: usize, message: &Envelope<M, C>) -> Ran<M> {
        self.checkpoints.forget(index);
        self.last_final = message.time;
        self.executor.handle::<C>(&mut self.lps[index], message, message.payload().expect("an event"))
    }

    /// Also returns what the entry holds on the heap.
    #[inline(always)]
    fn run_with_history(&mut self, index: usize, message: Envelope<M, C>) -> (Ran<M>, usize) {
        let (model, lp, header) = (self.executor.model, &mut self.lps[index], *message);
        self.high_water = self.high_water.max(header.time);
        let payload_bytes = message.heap_size(model);
        let is_due = self.checkpoints.is_due(index, payload_bytes);
        let started = (is_due && self.checkpoints.wants_sample()).then(Instant::now);
        let state_bytes = if is_due { model.state_heap_size(&lp.state) } else { 0 };
        let before = |state: &_| if is_due { Before::Saved(undo::save(state)) } else { Before::Unsaved };
        self.statistics.unsaved += u64::from(!is_due);
        let heap_bytes = state_bytes + payload_bytes;
        let message = self.history.append(lp, message, before, heap_bytes);
        let timing = started.map(|started| (started, Instant::now()));
        let ran = self.executor.handle::<C>(lp, &header, message.payload().expect("an event"));
        if let Some((started, copied)) = timing {
            self.checkpoints.sample(copied - started, copied.elapsed(), state_bytes);
        }
        (ran, heap_bytes)
    }

    /// Nothing at or before `time` may be undone any more, although no event ran then.
    pub(super) fn promise(&mut self, time: u64) {
        self.promised = self.promised.max(time + 1);
    }

    /// Logs a message without running it, so that a rollback brings it back.
    #[cold]
    pub(super) fn skip(&mut self, message: Envelope<M, C>) {
        self.high_water = self.high_water.max(message.time);
        let (index, heap_bytes) = (self.home.index(message.receiver), message.heap_size(self.executor.model));
        self.history.append(&mut self.lps[index], message, |_| Before::Skipped, heap_bytes);
    }

    #[inline(always)]
    fn apply<const IS_SAFE: bool>(&mut self, ran: Ran<M>, key: Key, me: u32) {
        if let Some(sent) = ran.first {
            self.send::<IS_SAFE>(lp::seal(sent, key, self.incarnation));
        }
        if ran.has_effects {
            self.apply_effects::<IS_SAFE>(key.time, key.rank, key.count, me);
        }
    }

    /// It takes the key in pieces so that the fast path need not put one in memory.
    #[inline(never)]
    fn apply_effects<const IS_SAFE: bool>(&mut self, time: u64, rank: u64, count: u128, me: u32) {
        let key = Key { time, rank, count };
        if !self.executor.effects.sends.is_empty() {
            let mut sends = mem::take(&mut self.executor.effects.sends);
            for sent in sends.drain(..) {
                self.send::<IS_SAFE>(lp::seal(sent, key, self.incarnation));
            }
            self.executor.effects.sends = sends;
        }
        let (model, effects) = (self.executor.model, &mut self.executor.effects);
        while let Some(timer) = effects.cancels.pop() {
            let Some(tombstone) = lp::tombstone(timer, key, self.incarnation) else { continue };
            if !IS_SAFE {
                self.history.record(Sent { header: *tombstone, copy: C::copy(None) });
            }
            self.pending.push(tombstone);
        }
        let entry = (!IS_SAFE).then(|| self.history.last());
        if !effects.outputs.is_empty() {
            effects
                .outputs
                .drain(..)
                .for_each(|output| self.output.push(entry, Notice::new(key, me, Ok(output)), model));
        }
        if let Some(fault) = effects.fault.take() {
            self.suspended.insert(me, key);
            self.output.push(entry, Notice::new(key, me, Err(Box::new(fault))), model);
        }
        if let Some(time) = effects.barrier.take().filter(|_| self.desk.is_some()) {
            self.barriers.insert((key, me), time);
        }
        if mem::take(&mut effects.stop) && self.ends.stop.is_none() {
            self.stops.insert((key, me));
        }
    }

    #[inline(always)]
    fn send<const IS_SAFE: bool>(&mut self, message: Envelope<M, C>) {
        if let Some(standing) = self.leave_standing(&message) {
            if !IS_SAFE {
                self.history.record(standing);
            }
            return;
        }
        if !IS_SAFE {
            self.history.record(Sent { header: *message, copy: C::copy(message.payload()) });
        }
        if self.home.holds(message.receiver) { self.pending.push(message) } else { self.send_abroad(message) }
    }
}
