//! One window: how far it reaches, and its events, stretch by stretch and batch by batch.

use std::mem::needs_drop;
use std::time::Duration;

use super::{Loop, POSTING, Processor};
use crate::executor::windows::agenda::Stretch;
use crate::executor::worker::Failure;
use crate::kernel::SendCount;
use crate::model::order::Key;
use crate::model::{Encoding, Model};

/// A window is cut short after this long, so that output and errors do not wait for a very long one.
const LONGEST_WINDOW: Duration = Duration::from_millis(20);

impl<M: Model, N: SendCount> Loop<'_, M, N> {
    /// Runs events from `gvt` on, for up to one lookahead and not beyond `bound`. It may stop anywhere before that.
    pub(super) fn run_window(&mut self, gvt: Key, bound: Key) -> Result<(), Failure> {
        let calendar_room = self.room_in_calendar();
        let Processor { worker, agenda, epoch, most_bytes, .. } = &mut self.processor;
        if worker.uncommitted.is_backed_up() || gvt >= bound {
            return Ok(());
        }
        let (reach, room) = (self.reach.next(gvt.time, self.lookahead), worker.shared.output.limit() / 2);
        let (executed, output, began) =
            (worker.statistics.executed, worker.uncommitted.fullness(), worker.clock());
        // Nothing takes back what a worker sends ahead of the others, so it gets only so far ahead when memory is short.
        let stride = (2 * worker.budget.slack()).max(1 << 20);
        let is_ahead = worker.budget.is_half_used() && self.surplus.bytes(gvt) > stride;
        *most_bytes = (
            agenda.bytes() + worker.budget.share().min(calendar_room).min(stride),
            worker.uncommitted.bytes() + room,
        );
        worker.meter.iter_mut().for_each(|meter| meter.count_from(began, executed));
        self.now = began;
        // Optimistic windows commit only whole times.
        let mut holds_gvt =
            || if epoch.is_some() { agenda.front().time <= gvt.time } else { agenda.front() <= gvt };
        if worker.memory_halt().is_some() || reach.min(bound.time) <= gvt.time {
            self.run_event_at(gvt);
        } else if (output <= 1.0 && !is_ahead) || holds_gvt() {
            let end = reach.min(bound.time).min(M::Time::NEVER);
            let due = if end == reach { gvt.time } else { end };
            self.processor.window_bytes = 0;
            while self.run_stretch(due, end, output <= 1.0, began)? {}
            let Processor { agenda, latest, window_bytes, .. } = &mut self.processor;
            let front = if self.width.is_none() { agenda.front() } else { Key::MAX };
            self.surplus.add(gvt, front.min(Key::at(*latest + 1)), *window_bytes);
        }

        let Processor { worker, agenda, latest, .. } = &mut self.processor;
        let (events, output) =
            (worker.statistics.executed - executed, worker.uncommitted.fullness() - output);
        if self
            .width
            .as_mut()
            .is_some_and(|width| width.observe::<M::Time>(*latest, events, output, agenda.len()))
        {
            self.refile(gvt);
        }
        Ok(())
    }

    /// How many more bytes of events the calendar may take. With its open bucket it needs thrice their size, and a copy as
    /// they leave it. So it is given up for this phase once they fill a quarter of the worker's part of the memory bound.
    fn room_in_calendar(&mut self) -> usize {
        let Processor { worker, agenda, .. } = &mut self.processor;
        let most = (worker.shared.plan.memory / worker.shared.team.workers() / 4).max(1 << 20);
        if agenda.bytes() > most && self.width.take().is_some() {
            agenda.give_up_calendar();
        }
        if self.width.is_some() { most - agenda.bytes() } else { usize::MAX }
    }

    /// Runs the next bucket, or the next events in the order of time. Returns whether the window goes on.
    pub(super) fn run_stretch(
        &mut self,
        due: u64,
        end: u64,
        by_lp: bool,
        began: Duration,
    ) -> Result<bool, Failure> {
        let Processor { worker, agenda, lps, .. } = &mut self.processor;
        let Some(stretch) = agenda.next_stretch(due, end, by_lp, worker.home, lps) else {
            return Ok(false);
        };
        let most = match (stretch, &self.width) {
            (Stretch::ByLp { events, lps }, Some(width)) => {
                self.turns += lps as u64;
                worker.statistics.executed + width.most_events(events) as u64
            }
            _ => u64::MAX,
        };
        let mut goes_on = true;
        while goes_on && self.run_batch(stretch) {
            let worker = &self.processor.worker;
            goes_on = !self.processor.is_full()
                && worker.statistics.executed < most
                && self.now - began < LONGEST_WINDOW
                && (self.processor.is_coasting || !worker.is_called());
            if self.now - self.posted > POSTING {
                self.post();
            }
        }
        self.processor.agenda.close();
        Ok(goes_on)
    }

    /// Returns whether the stretch may have more. A meter has an event timed now and then.
    fn run_batch(&mut self, stretch: Stretch) -> bool {
        let Processor { worker, agenda, epoch, .. } = &mut self.processor;
        let (gap, executed) =
            (worker.meter.as_ref().map_or(usize::MAX, |meter| meter.gap), worker.statistics.executed);
        let (probed, batch) =
            ((gap == 0).then(|| agenda.peek(worker.home)).flatten(), gap.clamp(1, self.size.events()));
        let started = if gap == 0 { worker.clock() } else { self.now };
        if needs_drop::<M::Output>() || (needs_drop::<M::State>() && epoch.is_some()) {
            worker.watch_real_memory(self.now, 0);
        }
        let has_more = self.processor.run(&mut self.runner, stretch, batch);

        let worker = &mut self.processor.worker;
        let events = (worker.statistics.executed - executed) as usize;
        self.now = worker.clock();
        self.size.observe(events, self.now - started);
        if let Some(meter) = &mut worker.meter {
            meter.count_until(self.now, worker.statistics.executed);
            meter.gap -= events.min(gap);
            if let Some(event) = probed.filter(|_| has_more) {
                (0..events)
                    .for_each(|_| _ = meter.probe(started, event.key(), event.receiver, self.now - started));
                meter.draw_gap(self.size.events());
            }
        }
        has_more
    }

    /// Where nothing else is safe, the one event at GVT is.
    fn run_event_at(&mut self, gvt: Key) {
        let Processor { worker, agenda, lps, .. } = &mut self.processor;
        let stretch = agenda.next_stretch(gvt.time, gvt.time + 1, false, worker.home, lps);
        if let Some(stretch) = stretch.filter(|_| agenda.front() <= gvt) {
            self.processor.run(&mut self.runner, stretch, 1);
        }
    }
}
