//! The sequential run: the oracle for every other mode.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use super::cancellation::Aggressive;
use super::envelope::{Envelope, Header, Incarnation};
use super::lp::{self, Executor, Lp, Ran};
use super::outcome::{Ends, Finished, States};
use super::pace::Pace;
use super::pending::Pending;
use super::placement::Placement;
use super::settings::Plan;
use super::sink::{Notice, Sink};
use super::slab::Slab;
use super::{Error, Statistics};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};

/// Looks at each LP and event before it runs. The unit type looks at nothing.
pub(super) trait Inspector<M: Model> {
    fn after_init(&mut self, _me: u32, _lp: &Lp<M::State, u64>) -> Result<(), Error> {
        Ok(())
    }

    #[inline(always)]
    fn before(
        &mut self,
        _lp: &mut Lp<M::State, u64>,
        _header: &Header<u64>,
        _event: &M::Event,
    ) -> Result<(), Error> {
        Ok(())
    }
}

impl<M: Model> Inspector<M> for () {}

struct Sequential<'a, M: Model> {
    plan: &'a Plan<'a, M>,
    sink: Sink<'a, M>,
    executor: Executor<'a, M>,
    lps: Slab<Lp<M::State, u64>>,
    pending: Pending<'a, M, Aggressive>,
    group: Vec<Envelope<M, Aggressive>>,
    ends: Ends,
    /// No event at or after this time runs.
    limit: u64,
    now: u64,
    statistics: Statistics,
}

pub(super) fn run<'a, M: Model>(
    plan: &'a Plan<'a, M>,
    sink: Sink<'a, M>,
    mut inspector: impl Inspector<M>,
) -> Result<Finished<M::State>, Error> {
    let lps = plan.rules.lps;
    let mut run = Sequential {
        plan,
        sink,
        executor: Executor::new(plan.model, plan.rules),
        lps: Slab::with_capacity(lps as usize).map_err(Error::System)?,
        pending: Pending::new(plan.model, plan.expected_events(lps as usize)),
        group: Vec::new(),
        ends: Ends::at(plan.until),
        limit: plan.until.time,
        now: 0,
        statistics: Statistics { threads: 1, ..Statistics::default() },
    };
    run.init(&mut inspector)?;

    let monitor = &plan.settings.monitor;
    let mut pace = Pace::new(Duration::from_millis(1));
    let mut started = Instant::now();
    while run.process_batch(pace.batch(), &mut inspector)? {
        pace.observe(pace.batch(), mem::replace(&mut started, Instant::now()).elapsed());
        monitor.show(M::Time::decode(run.now).to_f64(), run.statistics.executed);
        if monitor.is_interrupted() && run.ends.halt.is_none() {
            run.ends.halt = Some(Key::at(run.now + 1));
            run.limit = run.ends.first().time;
        }
    }

    let (stop, time) = run.ends.reached(run.pending.has_events(), run.now);
    let states = vec![States::Aggressive(run.lps)];
    Ok(Finished { states, placement: Placement::blocks(lps, 1), stop, time, statistics: run.statistics })
}

impl<M: Model> Sequential<'_, M> {
    fn init(&mut self, inspector: &mut impl Inspector<M>) -> Result<(), Error> {
        for me in 0..self.plan.rules.lps {
            let (lp, ran) = self.executor.init::<Aggressive>(me, self.plan.settings.seed);
            self.apply(ran, lp::init_key(me), me)?;
            self.check_memory()?;
            let lp = lp.expect("a panic in `init` is a fault");
            inspector.after_init(me, &lp)?;
            self.lps.push(lp);
        }
        for (serial, injection) in self.plan.injections.take(|_| true) {
            self.pending.push(lp::injected(serial, injection));
        }
        self.check_memory()
    }

    /// Returns whether there may be more to do.
    fn process_batch(&mut self, batch: usize, inspector: &mut impl Inspector<M>) -> Result<bool, Error> {
        catch_unwind(AssertUnwindSafe(|| self.process(batch, inspector))).unwrap_or_else(|panic| {
            let (key, me) = self.executor.blame(panic);
            self.apply(Ran { first: None, has_effects: true }, key, me).map(|()| true)
        })
    }

    #[inline(never)]
    fn process(&mut self, batch: usize, inspector: &mut impl Inspector<M>) -> Result<bool, Error> {
        for _ in 0..batch {
            let Some(message) = self.pending.pop_before(self.limit, |lp| self.lps.prefetch(lp as usize))
            else {
                return Ok(false);
            };
            let header = *message;
            let Some(event) = message.payload() else {
                self.pending.discard_cancelled(Envelope::empty(header), &mut self.group);
                continue;
            };
            let lp = &mut self.lps[header.receiver as usize];
            inspector.before(lp, &header, event)?;
            let ran = self.executor.handle::<Aggressive>(lp, &header, event);
            self.now = header.time;
            self.statistics.executed += 1;
            self.apply(ran, header.key(), header.receiver)?;
        }
        Ok(true)
    }

    #[inline(always)]
    fn apply(&mut self, ran: Ran<M>, key: Key, me: u32) -> Result<(), Error> {
        // One send replaces the event that ran, so only its payload can take more memory than before.
        let mut grew = false;
        if let Some(sent) = ran.first {
            grew = self.plan.model.event_heap_size(&sent.event) > 0;
            self.pending.push(lp::seal(sent, key, Incarnation::FIRST));
        }
        if ran.has_effects || grew {
            self.apply_effects(key.time, key.rank, key.count as u64, me)
        } else {
            Ok(())
        }
    }

    /// It takes the key in pieces so that the fast path need not put one in memory.
    #[inline(never)]
    fn apply_effects(&mut self, time: u64, rank: u64, count: u64, me: u32) -> Result<(), Error> {
        let key = Key { time, rank, count: count.into() };
        let effects = &mut self.executor.effects;
        for sent in effects.sends.drain(..) {
            self.pending.push(lp::seal(sent, key, Incarnation::FIRST));
        }
        if !effects.cancels.is_empty() {
            for tombstone in
                effects.cancels.drain(..).filter_map(|timer| lp::tombstone(timer, key, Incarnation::FIRST))
            {
                self.pending.push(tombstone);
            }
            if self.pending.is_cluttered() {
                self.pending.purge(|_| true);
            }
        }
        if !effects.outputs.is_empty() || effects.fault.is_some() {
            Notice::drain(effects, key, me).try_for_each(|notice| notice.deliver(self.sink))?;
        }
        if mem::take(&mut effects.stop) && self.ends.stop.is_none() {
            self.ends.stop = Some(self.executor.end_after_stop(key));
            self.limit = self.ends.first().time;
        }
        self.check_memory()
    }

    #[inline]
    fn check_memory(&mut self) -> Result<(), Error> {
        if self.pending.bytes() > self.plan.memory {
            self.pending.purge(|_| true);
        }
        let bytes = self.pending.bytes();
        self.statistics.peak_memory = self.statistics.peak_memory.max(bytes as u64);
        if bytes > self.plan.memory { Err(self.plan.out_of_memory(bytes)) } else { Ok(()) }
    }
}
