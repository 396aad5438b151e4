//! The sequential run: the oracle for every other mode, and what `auto` folds down to.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::cancellation::Cancellation;
use super::envelope::{Envelope, Header, Incarnation};
use super::handover::{Cargo, Leaving, Leg, LegResult, Position};
use super::lp::{self, Executor, LpOf, Ran};
use super::meter::{Load, Meter};
use super::outcome::Ends;
use super::pace::Pace;
use super::pending::Pending;
use super::profile::Reading;
use super::settings::Plan;
use super::sink::{self, Sink};
use super::slab::Slab;
use super::{Error, Statistics, Stop};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};

/// How often the loop looks up from its events.
const BATCH_TIME: Duration = Duration::from_micros(100);

/// Looks at each LP and event before it runs. The unit type looks at nothing.
pub(super) trait Inspector<M: Model, C: Cancellation<M>> {
    fn after_init(&mut self, _me: u32, _lp: &LpOf<M, C>) -> Result<(), Error> {
        Ok(())
    }

    #[inline(always)]
    fn before(
        &mut self,
        _lp: &mut LpOf<M, C>,
        _header: &Header<C::Count>,
        _event: &M::Event,
    ) -> Result<(), Error> {
        Ok(())
    }
}

impl<M: Model, C: Cancellation<M>> Inspector<M, C> for () {}

struct Sequential<'a, M: Model, C: Cancellation<M>> {
    plan: &'a Plan<'a, M>,
    sink: Sink<'a, M>,
    executor: Executor<'a, M>,
    lps: Slab<LpOf<M, C>>,
    pending: Pending<'a, M, C>,
    group: Vec<Envelope<M, C>>,
    ends: Ends,
    /// No event at or after this time runs.
    limit: u64,
    now: u64,
    statistics: Statistics,
}

pub(super) fn run<'a, M: Model, C: Cancellation<M>>(
    mut leg: Leg<'a, M, C>,
    sink: Sink<'a, M>,
    mut inspector: impl Inspector<M, C>,
) -> Result<LegResult<M, C>, Error> {
    let (plan, lps) = (leg.plan, leg.plan.rules.lps as usize);
    let (ends, now, events) = match leg.start {
        Some(handover) => (handover.position.ends, handover.position.last_final, 0),
        None => (Ends::at(plan.until), 0, plan.expected_events(lps)),
    };
    let mut run = Sequential::<M, C> {
        plan,
        sink,
        executor: Executor::new(plan.model, plan.rules),
        lps: Slab::with_capacity(lps).map_err(Error::System)?,
        pending: Pending::new(plan.model, events),
        group: Vec::new(),
        ends,
        limit: ends.first().time,
        now,
        statistics: Statistics::default(),
    };
    match leg.start {
        Some(handover) => {
            handover.deal(0, leg.placement);
            run.pending = handover.unpack(0, leg.placement, plan.model, &mut run.lps);
        }
        None => run.init(&mut inspector)?,
    }

    let (monitor, mut meter) = (&plan.settings.monitor, leg.meters.first_mut());
    let (mut pace, mut began) = (Pace::new(BATCH_TIME), leg.started.elapsed());
    let mut has_more = true;
    while has_more {
        let executed = run.statistics.executed;
        let batch = meter.as_ref().map_or(pace.batch(), |meter| meter.gap);
        has_more = run.process_batch(batch, &mut inspector)?;
        let now = leg.started.elapsed();
        if batch > 0 {
            pace.observe(pace.batch(), (now - began).mul_f64(pace.batch() as f64 / batch as f64));
        }
        if let Some(meter) = &mut meter {
            meter.count_batch(run.statistics.executed - executed, now - began);
            meter.draw_gap(pace.batch());
            run.measure(meter, || leg.started.elapsed(), !has_more, &mut inspector)?;
        }
        began = if meter.is_some() { leg.started.elapsed() } else { now };
        let executed = run.statistics.executed;
        monitor.show(M::Time::decode(run.now).to_f64(), leg.committed + executed);
        let load =
            Load { committed: executed, executed, pending_bytes: run.pending.bytes(), ..Load::default() };
        if has_more
            && executed > 0
            && run.ends.halt.is_none()
            && (monitor.is_interrupted()
                || leg.supervisor.as_mut().is_some_and(|supervisor| supervisor(&[load])))
        {
            run.ends.halt = Some(Key::at(run.now + 1));
            run.limit = run.ends.first().time;
        }
    }
    meter.into_iter().for_each(|meter| meter.close_leg(&run.statistics));

    let leaving = match run.ends.reached(run.pending.has_events(), run.now) {
        (Stop::Interrupted, time) if !monitor.is_interrupted() => {
            let position =
                Position { ends: Ends { halt: None, ..run.ends }, gvt: Key::at(time), last_final: run.now };
            Leaving::Halted(position, Cargo::pack(run.lps, run.pending))
        }
        ending => Leaving::Finished(ending, C::finish(run.lps)),
    };
    Ok((vec![leaving], run.statistics))
}

impl<M: Model, C: Cancellation<M>> Sequential<'_, M, C> {
    /// Times the next event by itself, and takes a reading if one is due.
    fn measure(
        &mut self,
        meter: &mut Meter,
        clock: impl Fn() -> Duration,
        is_last: bool,
        inspector: &mut impl Inspector<M, C>,
    ) -> Result<(), Error> {
        let (front, executed, began) = (self.pending.front_header(), self.statistics.executed, clock());
        self.process_batch(1, inspector)?;
        let now = clock();
        if let Some(event) = front.filter(|_| self.statistics.executed > executed) {
            meter.count_batch(1, now - began);
            meter.probe(began, event.key(), event.receiver, now - began);
            meter.commit(Key::MAX);
        }
        if is_last || meter.wants_reading(now) {
            let time = |bits| M::Time::decode(bits).to_f64();
            meter.read(Reading {
                wall: now.as_secs_f64(),
                gvt: time(self.now),
                local_time: front.map(|front| time(front.time)),
                committed: self.statistics.executed,
                memory: self.pending.bytes() as u64,
                lps: self.plan.rules.lps,
                ..Reading::default()
            });
        }
        Ok(())
    }

    fn init(&mut self, inspector: &mut impl Inspector<M, C>) -> Result<(), Error> {
        for me in 0..self.plan.rules.lps {
            let (lp, ran) = self.executor.init::<C>(me, self.plan.settings.seed);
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
    fn process_batch(&mut self, batch: usize, inspector: &mut impl Inspector<M, C>) -> Result<bool, Error> {
        catch_unwind(AssertUnwindSafe(|| self.process(batch, inspector))).unwrap_or_else(|panic| {
            let (key, me) = self.executor.blame(panic);
            self.apply(Ran { first: None, has_effects: true }, key, me).map(|()| true)
        })
    }

    #[inline(never)]
    fn process(&mut self, batch: usize, inspector: &mut impl Inspector<M, C>) -> Result<bool, Error> {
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
            let ran = self.executor.handle::<C>(lp, &header, event);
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
        if ran.has_effects || grew { self.apply_effects(key.time, key.rank, key.count, me) } else { Ok(()) }
    }

    /// It takes the key in pieces so that the fast path need not put one in memory.
    #[inline(never)]
    fn apply_effects(&mut self, time: u64, rank: u64, count: u128, me: u32) -> Result<(), Error> {
        let key = Key { time, rank, count };
        let effects = &mut self.executor.effects;
        // Keys decide the order, so the last may go first.
        while let Some(sent) = effects.sends.pop() {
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
        sink::deliver_all(self.sink, time, me, effects)?;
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
