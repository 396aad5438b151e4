//! Running a batch of a window's events.

use super::agenda::{Agenda, Stretch};
use super::epoch::Epoch;
use super::exchange::Exchange;
use crate::executor::worker::Worker;
use crate::kernel::{Consequences, Lps, Notice, Ran, Runner, SendCount};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Header, Incarnation, Message};

/// The parts of a worker that an event reaches.
pub(super) struct Processor<'a, M: Model, N: SendCount> {
    pub worker: Worker<'a, M, N>,
    pub lps: Lps<M::State, N>,
    pub agenda: Agenda<'a, M, N>,
    pub exchange: Exchange<Message<M, N>>,
    /// Only in optimistic windows.
    pub epoch: Option<Epoch<M, N>>,
    /// The epoch's, for the length of a batch.
    pub incarnation: Incarnation,
    /// Whether events run a second time, after a rollback, so that their output has been given already.
    pub is_coasting: bool,
    /// The time of the latest event that has run, and of the latest message that has been dropped instead.
    pub latest: u64,
    pub latest_dropped: u64,
    /// What has been sent to other workers since the last exchange.
    pub sent_bytes: usize,
    /// What has been sent to any, in this window.
    pub window_bytes: usize,
    /// A batch ends once events and output take more than these.
    pub most_bytes: (usize, usize),
}

impl<M: Model, N: SendCount> Processor<'_, M, N> {
    /// Takes up to `batch` messages of the stretch. Returns whether it may have more.
    pub fn run(&mut self, runner: &mut Runner<M>, stretch: Stretch, batch: usize) -> bool {
        self.incarnation = self.epoch.as_ref().map_or(Incarnation::FIRST, Epoch::incarnation);
        let has_more = runner.catching_panics(self, |runner, processor| match stretch {
            Stretch::ByLp { .. } => processor.run_by_lp(runner, batch),
            Stretch::ByTime(limit) => processor.run_by_time(runner, limit, batch),
        });
        self.worker.running.clear();
        // An event of a bucket whose handler has panicked is still there, and is dropped like all later ones of its LP.
        has_more.unwrap_or(true)
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.agenda.bytes() + self.sent_bytes > self.most_bytes.0
            || self.worker.uncommitted.bytes() > self.most_bytes.1
    }

    /// Events run where they lie in the bucket.
    #[inline(never)]
    fn run_by_lp(&mut self, runner: &mut Runner<M>, batch: usize) -> bool {
        let (home, model) = (self.worker.home, self.worker.model);
        for _ in 0..batch {
            let Some((source, index, event)) = self.agenda.next_by_lp(home) else { return false };
            let header = **event;
            if !self.is_to_run(&header) {
                self.drop_unrun(header.key());
                continue;
            }
            self.worker.statistics.executed += 1;
            self.latest = self.latest.max(header.time);
            let lp = &mut self.lps[index];
            let keeper = self.epoch.as_mut().and_then(|epoch| {
                self.worker.running.set(header.time, header.receiver, self.worker.statistics.executed);
                epoch.save(index, lp, model);
                epoch.predates(&header).then_some(epoch)
            });
            let ran = runner.handle(lp, event);
            match keeper {
                None => self.agenda.take(source, &self.lps, drop),
                Some(epoch) => self.agenda.take(source, &self.lps, |event| _ = epoch.keep(event, model)),
            }
            if self.apply(runner, ran, &header) {
                break;
            }
        }
        true
    }

    #[inline(never)]
    fn run_by_time(&mut self, runner: &mut Runner<M>, limit: u64, batch: usize) -> bool {
        let (home, model) = (self.worker.home, self.worker.model);
        for _ in 0..batch {
            let Some(event) = self.agenda.pop_before(limit, home, &self.lps) else { return false };
            let (header, index) = (*event, home.index(event.receiver));
            if !self.is_to_run(&header) {
                self.agenda.queue().push(event, model);
                self.drop_unrun(header.key());
                continue;
            }
            self.worker.statistics.executed += 1;
            self.latest = self.latest.max(header.time);
            let lp = &mut self.lps[index];
            let unkept;
            if let Some(epoch) = &mut self.epoch {
                epoch.save(index, lp, model);
                self.worker.running.set(header.time, header.receiver, self.worker.statistics.executed);
            }
            let event = match self.epoch.as_mut().filter(|epoch| epoch.predates(&header)) {
                None => {
                    unkept = event;
                    &unkept
                }
                // Before it runs, in case its handler panics.
                Some(epoch) => epoch.keep(event, model),
            };
            let ran = runner.handle(lp, event);
            if self.apply(runner, ran, &header) {
                break;
            }
        }
        true
    }

    /// False for a tombstone, and for an event whose LP has failed.
    #[inline(always)]
    fn is_to_run(&self, header: &Header<N>) -> bool {
        header.is_event() && self.worker.uncommitted.fault_of(header.receiver).is_none()
    }

    /// Returns whether the batch must end.
    #[inline(always)]
    fn apply(&mut self, runner: &mut Runner<M>, ran: Ran<M>, event: &Header<N>) -> bool {
        let may_have_grown = ran.may_have_grown(runner.model);
        runner.apply(ran, event.key(), event.receiver, self);
        may_have_grown && self.is_full()
    }

    #[inline(never)]
    fn drop_unrun(&mut self, key: Key) {
        self.agenda.take_all(key, self.worker.home, &self.lps, |message| {
            if let Some(epoch) = self.epoch.as_mut().filter(|epoch| epoch.predates(&message)) {
                epoch.keep(message, self.worker.model);
            }
        });
        self.latest_dropped = self.latest_dropped.max(key.time);
    }
}

impl<M: Model, N: SendCount> Consequences<M, N> for Processor<'_, M, N> {
    #[inline(always)]
    fn incarnation(&self) -> Incarnation {
        self.incarnation
    }

    #[inline(always)]
    fn send(&mut self, message: Message<M, N>) {
        let bytes = message.bytes(self.worker.model) as usize;
        self.window_bytes += bytes;
        let Some(to) = self.worker.home.elsewhere(message.receiver) else { return self.agenda.push(message) };
        self.sent_bytes += bytes;
        if cfg!(feature = "mpi") && !self.worker.links.is_local(to) {
            self.exchange.cover(message.time);
            self.worker.statistics.routed += 1;
            return self.worker.links.route(to, message);
        }
        self.exchange.send(to - self.worker.shared.first_worker, message.time, message);
    }

    fn cancel(&mut self, tombstone: Message<M, N>) {
        self.agenda.cancel(tombstone);
    }

    #[inline]
    fn report(&mut self, notice: Notice<M>) {
        if !self.is_coasting {
            self.worker.uncommitted.report(None, notice);
        }
    }

    fn stop(&mut self, event: Key, lp: u32, end: Key) {
        self.worker.note_stop(event, lp, end);
    }

    fn raise_barrier(&mut self, event: Key, lp: u32, time: u64) {
        self.worker.note_barrier(event, lp, time);
    }
}
