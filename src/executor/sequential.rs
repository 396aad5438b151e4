//! The sequential executor: one event after another, in strict order. It is the oracle for the others.

use std::time::Duration;

use super::batch_size::BatchSize;
use super::summary::HaltReason;
use super::{Phase, Plan, Statistics, Supervision};
use crate::kernel::meter::{Load, Meter};
use crate::kernel::profile::Reading;
use crate::kernel::{
    Consequences, Cut, Ends, Error, Lp, Notice, Position, Runner, SendCount, Shard, Sink, Stop, init_key,
    standstill,
};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};
use crate::queue::Message;

/// How often the loop looks up from its events.
const BATCH_TIME: Duration = Duration::from_micros(100);

/// Looks at each LP and event before it runs. The unit type looks at nothing.
pub(crate) trait Inspector<M: Model, N> {
    fn after_init(&mut self, _me: u32, _lp: &Lp<M::State, N>) -> Result<(), Error> {
        Ok(())
    }

    #[inline(always)]
    fn before(&mut self, _lp: &mut Lp<M::State, N>, _event: &Message<M, N>) -> Result<(), Error> {
        Ok(())
    }
}

impl<M: Model, N> Inspector<M, N> for () {}

/// All that an event does is final at once.
struct Sequential<'a, M: Model, N: SendCount> {
    plan: &'a Plan<'a, M>,
    model: &'a M,
    sink: Sink<'a, M>,
    shard: Shard<M, N>,
    ends: Ends,
    /// No event at or after this time runs.
    limit: u64,
    now: u64,
    executed: u64,
    outputs: u64,
    peak_memory: usize,
    error: Option<Error>,
}

/// Advances a cut that has one worker, until the run ends or `phase` does.
pub(crate) fn advance<M: Model, N: SendCount>(
    cut: &mut Cut<M, N>,
    plan: &Plan<M>,
    phase: Phase,
    sink: Sink<M>,
    mut inspector: impl Inspector<M, N>,
) -> Result<Statistics, Error> {
    let (Position { ends, last_final: now, .. }, model) = (cut.position, plan.model);
    let (shard, limit) = (cut.shards.pop().expect("a cut has a worker"), ends.first().time);
    let mut run = Sequential {
        plan,
        model,
        sink,
        shard,
        ends,
        limit,
        now,
        executed: 0,
        outputs: 0,
        peak_memory: 0,
        error: None,
    };
    let mut runner = plan.runner();
    if !cut.position.has_begun() {
        run.init(&mut runner, &mut inspector)?;
    }
    run.run_batches(&mut runner, phase, &mut inspector)?;

    let ending @ (stop, time) = run.ends.reached(run.shard.pending.has_events(model), run.now);
    cut.position = Position {
        ends: Ends { halt: None, ..run.ends },
        gvt: Key::at(time).max(init_key(u32::MAX)),
        last_final: run.now,
        ending: Some(ending).filter(|_| stop != Stop::Interrupted || plan.interrupt().is_some()),
        is_mid_time: stop == Stop::Interrupted && time == run.now,
    };
    cut.shards.push(run.shard);
    let least_delay = runner.least_delay().map(Time::to_f64);
    Ok(Statistics {
        executed: run.executed,
        outputs: run.outputs,
        peak_memory: run.peak_memory as u64,
        least_delay,
        ..Statistics::default()
    })
}

impl<M: Model, N: SendCount> Sequential<'_, M, N> {
    fn init(&mut self, runner: &mut Runner<M>, inspector: &mut impl Inspector<M, N>) -> Result<(), Error> {
        for me in 0..self.plan.rules.lps {
            let lp = runner.init(me, self);
            self.watch_memory();
            self.error.take().map_or(Ok(()), Err)?;
            let lp = lp.expect("a panic in `init` is a fault");
            inspector.after_init(me, &lp)?;
            self.shard.lps.push(lp);
        }
        self.plan.injections.deliver(|_| true, &mut self.shard.pending, self.model);
        self.watch_memory();
        self.error.take().map_or(Ok(()), Err)
    }

    fn run_batches(
        &mut self,
        runner: &mut Runner<M>,
        phase: Phase,
        inspector: &mut impl Inspector<M, N>,
    ) -> Result<(), Error> {
        let Phase { meters, supervise, started, committed } = phase;
        let (mut meter, mut size, mut began) =
            (meters.first_mut(), BatchSize::new(BATCH_TIME), started.elapsed());
        let (resumed_at, mut has_more) = (began.as_secs_f64(), true);
        let mut clock = self.plan.standstill(1);
        while has_more {
            let (before, batch) = (self.executed, meter.as_ref().map_or(size.events(), |meter| meter.gap));
            has_more = self.run_batch(runner, batch, inspector)?;
            let now = started.elapsed();
            if batch > 0 {
                size.observe(size.events(), (now - began).mul_f64(size.events() as f64 / batch as f64));
            }
            if let Some(meter) = &mut meter {
                meter.count_batch(self.executed - before, now - began);
                meter.draw_gap(size.events());
                self.probe(runner, meter, || started.elapsed(), !has_more, inspector)?;
            }
            began = if meter.is_some() { started.elapsed() } else { now };
            let (executed, pending_bytes) = (self.executed, self.shard.pending.bytes());
            let (time, least_delay) =
                (M::Time::decode(self.now).to_f64(), runner.least_delay().map(Time::to_f64));
            self.plan.settings.monitor.show(time, committed + executed);
            let (at, pending) = (began.as_secs_f64(), self.shard.pending.len());
            let load = Load {
                at,
                resumed_at,
                time,
                committed: executed,
                executed,
                pending,
                pending_bytes,
                least_delay,
                ..Load::default()
            };
            if has_more && executed > 0 {
                self.halt_if_wanted(|| supervise(&[load]));
            }
            if clock.observe(self.now, executed) && standstill::is_suspicious(clock.tell(), clock.searched) {
                clock.searched = clock.tell();
                self.search_for_loop()?;
            }
        }
        meter.into_iter().for_each(|meter| meter.end_phase(self.executed, 0));
        Ok(())
    }

    /// A halt follows the last event at this time, unless an interrupt has waited too long for that.
    fn halt_if_wanted(&mut self, supervise: impl FnOnce() -> Supervision) {
        let time = match self.plan.interrupt() {
            Some(HaltReason::OverdueInterrupt) if self.shard.pending.front().time == self.now => self.now,
            _ if self.ends.halt.is_some() => return,
            None if supervise() != Supervision::EndPhase => return,
            _ => self.now + 1,
        };
        self.ends.halt = Some(Key::at(time));
        self.limit = self.ends.first().time;
    }

    fn search_for_loop(&self) -> Result<(), Error> {
        let Shard { lps, pending, .. } = &self.shard;
        let Some(first) = pending.first_by_lp(self.now) else { return Ok(()) };
        standstill::search(self.model, self.plan.rules, pending, first, &|lp| Some(&lps[lp as usize]))
    }

    /// Times the next event by itself, and takes a reading if one is due.
    fn probe(
        &mut self,
        runner: &mut Runner<M>,
        meter: &mut Meter,
        clock: impl Fn() -> Duration,
        is_last: bool,
        inspector: &mut impl Inspector<M, N>,
    ) -> Result<(), Error> {
        let (front, before, began) = (self.shard.pending.front_header(), self.executed, clock());
        self.run_batch(runner, 1, inspector)?;
        let now = clock();
        if let Some(event) = front.filter(|_| self.executed > before) {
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
                committed: self.executed,
                memory: self.shard.pending.bytes() as u64,
                lps: self.plan.rules.lps,
                ..Reading::default()
            });
        }
        Ok(())
    }

    /// Returns whether there may be more to do.
    fn run_batch(
        &mut self,
        runner: &mut Runner<M>,
        batch: usize,
        inspector: &mut impl Inspector<M, N>,
    ) -> Result<bool, Error> {
        let has_more = runner.catching_panics(self, |runner, run| run.run_events(runner, batch, inspector));
        self.error.take().map_or_else(|| has_more.expect("a panic is a fault"), Err)
    }

    #[inline(never)]
    fn run_events(
        &mut self,
        runner: &mut Runner<M>,
        batch: usize,
        inspector: &mut impl Inspector<M, N>,
    ) -> Result<bool, Error> {
        let model = self.model;
        for _ in 0..batch {
            let Shard { lps, pending, .. } = &mut self.shard;
            let Some(message) = pending.pop_before(self.limit, model, |lp| lps.prefetch(lp as usize)) else {
                return Ok(false);
            };
            let header = *message;
            if !header.is_event() {
                pending.discard_cancelled(Message::empty(header), model);
                continue;
            }
            let lp = &mut lps[header.receiver as usize];
            inspector.before(lp, &message)?;
            let event = message.into_payload().expect("it is an event");
            let ran = runner.handle_parts(lp, &header, &event);
            (self.now, self.executed) = (header.time, self.executed + 1);
            let may_have_grown = ran.may_have_grown(model);
            runner.apply(ran, header.key(), header.receiver, self);
            if may_have_grown {
                self.watch_memory();
            }
        }
        Ok(true)
    }

    #[inline(always)]
    fn watch_memory(&mut self) {
        if self.shard.pending.bytes() > self.peak_memory {
            self.note_peak();
        }
    }

    #[inline(never)]
    fn note_peak(&mut self) {
        if self.shard.pending.bytes() > self.plan.memory {
            self.shard.pending.purge(self.model, |_| true);
        }
        self.peak_memory = self.peak_memory.max(self.shard.pending.bytes());
        if self.peak_memory > self.plan.memory {
            let front = self.shard.pending.front();
            self.fail(Error::memory::<M::Time>(self.peak_memory, self.plan.memory, front));
        }
    }

    /// No event runs after this one.
    #[cold]
    fn fail(&mut self, error: Error) {
        self.error.get_or_insert(error);
        self.limit = 0;
    }
}

impl<M: Model, N: SendCount> Consequences<M, N> for Sequential<'_, M, N> {
    #[inline(always)]
    fn send(&mut self, message: Message<M, N>) {
        self.shard.pending.push(message, self.model);
    }

    fn cancel(&mut self, tombstone: Message<M, N>) {
        self.shard.pending.push(tombstone, self.model);
        if self.shard.pending.is_cluttered() {
            self.shard.pending.purge(self.model, |_| true);
        }
    }

    #[inline(always)]
    fn report(&mut self, notice: Notice<M>) {
        self.outputs += u64::from(notice.body.is_ok());
        if self.error.is_none()
            && let Err(error) = notice.deliver(self.sink)
        {
            self.fail(error);
        }
    }

    fn stop(&mut self, _: Key, _: u32, end: Key) {
        self.limit = self.limit.min(self.ends.stop.get_or_insert(end).time);
    }
}
