//! The event loops of a window: LP by LP, and in the order of time.

use super::agenda::Agenda;
use super::epoch::Epoch;
use crate::executor::windows::shard::{ByteLimits, NextEvents, Tally};
use crate::executor::worker::Worker;
use crate::executor::worker::typed::Endpoints;
use crate::kernel::{Consequences, Lps, Ran, Report, Runner, SendCount};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Header, Incarnation, MessageOf};

/// The parts of a shard that running an event reads or changes.
pub(super) struct Events<'a, M: Model, N: SendCount> {
    pub lps: Lps<M::State, N>,
    pub agenda: Agenda<'a, M, N>,
    pub endpoints: Endpoints<'a, M, N>,
    pub epoch: Epoch<M, N>,
    pub tally: Tally,
    pub limits: ByteLimits,
    /// Whether events run a second time, after a rollback, so that their output and reports are dropped.
    pub is_repeating: bool,
}

impl<M: Model, N: SendCount> Events<'_, M, N> {
    /// Takes up to `batch` of the `next` events. Returns whether there may be more.
    #[inline]
    pub fn run(
        &mut self,
        runner: &mut Runner<M>,
        worker: &mut Worker,
        next: NextEvents,
        batch: usize,
    ) -> bool {
        let has_more =
            runner.catching_panics(&mut Target { events: self, worker }, |runner, to| match next {
                NextEvents::Bucket { .. } => to.events.run_by_lp(runner, to.worker, batch),
                NextEvents::Before(limit) => to.events.run_by_time(runner, to.worker, limit, batch),
            });
        worker.running().clear();
        // After a panic in a bucket, the event is still in it. The next batch drops it, like all later events of its LP.
        has_more.unwrap_or(true)
    }

    /// Events run where they lie in the bucket.
    #[inline(never)]
    fn run_by_lp(&mut self, runner: &mut Runner<M>, worker: &mut Worker, batch: usize) -> bool {
        let (home, model) = (self.endpoints.home, self.endpoints.model);
        for _ in 0..batch {
            let Some((source, index, event)) = self.agenda.next_by_lp(home) else { return false };
            // A copy, since the event is taken out of the bucket below.
            let header = **event;
            let Some(payload) = event.payload().filter(|_| is_to_run(&header, worker)) else {
                self.drop_unrun(header.key());
                continue;
            };
            worker.measurements.counts.executed += 1;
            self.tally.latest_run = self.tally.latest_run.max(header.time);
            let lp = &mut self.lps[index];
            let must_keep = self.epoch.before_event(index, lp, &header, model, worker);
            let ran = runner.handle_parts(lp, &header, payload);
            if must_keep {
                self.agenda.take(source, &self.lps, |event| _ = self.epoch.keep(event, model));
            } else {
                self.agenda.take(source, &self.lps, drop);
            }
            if self.apply(runner, worker, ran, &header) {
                break;
            }
        }
        true
    }

    #[inline(never)]
    fn run_by_time(&mut self, runner: &mut Runner<M>, worker: &mut Worker, limit: u64, batch: usize) -> bool {
        let (home, model) = (self.endpoints.home, self.endpoints.model);
        for _ in 0..batch {
            let Some(event) = self.agenda.pop_before(limit, home, &self.lps) else { return false };
            let (header, index) = (*event, home.index(event.receiver));
            if !is_to_run(&header, worker) {
                // It goes back, so that `drop_unrun` takes it with all others of its key.
                self.agenda.queue().add(event, model);
                self.drop_unrun(header.key());
                continue;
            }
            worker.measurements.counts.executed += 1;
            self.tally.latest_run = self.tally.latest_run.max(header.time);
            let lp = &mut self.lps[index];
            let not_kept;
            let event = if self.epoch.before_event(index, lp, &header, model, worker) {
                // It is kept before it runs, in case its handler panics.
                self.epoch.keep(event, model)
            } else {
                not_kept = event;
                &not_kept
            };
            let ran = runner.handle(lp, event);
            if self.apply(runner, worker, ran, &header) {
                break;
            }
        }
        true
    }

    /// Passes on what an event did. Returns whether that has filled the memory which the window may take.
    #[inline(always)]
    fn apply(&mut self, runner: &mut Runner<M>, worker: &mut Worker, ran: Ran<M>, event: &Header<N>) -> bool {
        let may_have_grown = ran.may_have_grown(runner.model);
        runner.apply(ran, event.key(), event.receiver, Target { events: self, worker });
        may_have_grown
            && (self.agenda.bytes() as isize + self.endpoints.mail.bytes_in_transit() > self.limits.events
                || worker.uncommitted.bytes() > self.limits.output)
    }

    /// Drops the next messages while they have this key: a timer and its tombstones, or one event of an LP that has failed.
    #[cold]
    #[inline(never)]
    fn drop_unrun(&mut self, key: Key) {
        while let Some(message) = self.agenda.take_with_key(key, self.endpoints.home, &self.lps) {
            if self.epoch.must_keep(&message) {
                self.epoch.keep(message, self.endpoints.model);
            }
        }
        self.tally.latest_dropped = self.tally.latest_dropped.max(key.time);
    }
}

/// False for a tombstone, and for an event whose LP has failed.
#[inline(always)]
fn is_to_run<N>(header: &Header<N>, worker: &Worker) -> bool {
    header.is_event() && !worker.uncommitted.is_suspended(header.receiver)
}

/// Where the consequences of an event go.
struct Target<'t, 'a, 'w, M: Model, N: SendCount> {
    events: &'t mut Events<'a, M, N>,
    worker: &'t mut Worker<'w>,
}

impl<M: Model, N: SendCount> Consequences<M, N> for Target<'_, '_, '_, M, N> {
    #[inline(always)]
    fn incarnation(&self) -> Incarnation {
        self.events.epoch.incarnation()
    }

    #[inline(always)]
    fn send(&mut self, message: MessageOf<M, N>) {
        let Events { agenda, endpoints, tally, .. } = &mut *self.events;
        tally.sent_bytes += message.bytes(endpoints.model) as usize;
        let Some(to) = endpoints.home.elsewhere(message.receiver) else { return agenda.push(message) };
        tally.least_sent = tally.least_sent.min(message.time);
        endpoints.mail.route(to, message, endpoints.model);
    }

    fn cancel(&mut self, tombstone: MessageOf<M, N>) {
        self.events.agenda.cancel(tombstone);
    }

    fn emit(&mut self, time: u64, rank: u64, count: u128, lp: u32, output: M::Output) {
        let event = Key { time, rank, count };
        if !self.events.is_repeating {
            self.events.endpoints.emit(None, event, lp, output, &mut self.worker.uncommitted);
        }
    }

    fn report(&mut self, event: Key, lp: u32, report: Report) {
        if !self.events.is_repeating {
            self.worker.uncommitted.add_report(None, event, lp, report);
        }
    }
}
