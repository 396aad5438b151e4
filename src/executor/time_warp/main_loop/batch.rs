//! One pass's batch of events, of which a meter times one now and then.

use super::Loop;
use crate::executor::time_warp::Cancellation;
use crate::executor::time_warp::flow::Permit;
use crate::executor::time_warp::process::process;
use crate::kernel::meter;
use crate::model::{Encoding, Model};

impl<M: Model, C: Cancellation<M>> Loop<'_, M, C> {
    /// Returns whether it did anything.
    pub(super) fn process_events(&mut self) -> bool {
        let situation = self.situation();
        let Some(permit) = self.flow.permit(&situation) else { return false };
        let (throttle, is_safe) = (self.flow.throttle(), matches!(permit, Permit::Safe(_)));
        let may_risk = is_safe || situation.history < throttle.nrisk;
        self.outside.messages.choose_route(is_safe, may_risk, &self.outside.rounds);
        let batch = match permit {
            Permit::Safe(events) | Permit::Speculative(events) => events,
            Permit::AtGvt => 1,
        };
        self.runner.set_patience((!is_safe).then(|| self.flow.patience()));
        let events = self.process_with_probes(permit, batch);
        while let Some((event, lp)) = self.runner.take_doomed() {
            self.speculation.roll_back(lp, event, None, &mut self.runner, &mut self.outside);
            self.flow.postpone(event, situation.gvt);
        }
        let took = self.outside.worker.clock() - self.now;
        self.flow.batch_size().observe(events, took);
        self.pass_seconds += (took.as_secs_f64() - self.pass_seconds) / 16.0;
        let worker = &mut self.outside.worker;
        worker
            .meter
            .iter_mut()
            .for_each(|meter| meter.count_until(self.now + took, worker.statistics.executed));
        if self.speculation.pending().is_cluttered() {
            self.speculation.purge();
        }
        // Their antimessages must be out before GVT hears of a later local minimum.
        self.speculation.cancel_lapsed(&mut self.outside);
        true
    }

    /// Takes up to `batch` messages, and returns how many. A meter has one timed now and then.
    fn process_with_probes(&mut self, permit: Permit, batch: usize) -> usize {
        let (worker, mut taken) = (&mut self.outside.worker, 0);
        worker.meter.iter_mut().for_each(|meter| meter.count_from(self.now, worker.statistics.executed));
        while taken < batch {
            let gap = self.outside.worker.meter.as_ref().map_or(usize::MAX, |meter| meter.gap);
            let asked = gap.clamp(1, batch - taken);
            let got = if gap == 0 {
                self.probe(permit)
            } else {
                process(permit, asked, &mut self.runner, &mut self.speculation, &mut self.outside)
            };
            match &mut self.outside.worker.meter {
                Some(meter) if gap == 0 && got > 0 => meter.draw_gap(3 * self.flow.batch_size().events()),
                Some(meter) => meter.gap -= got,
                None => {}
            }
            taken += got;
            // Large states may have used up the room for history.
            if got < asked || (!matches!(permit, Permit::Safe(_)) && self.room_for_history() == 0) {
                break;
            }
        }
        taken
    }

    /// Processes one message by itself, times it, and classifies what it sends. Returns whether there was one, as a count.
    #[inline(never)]
    fn probe(&mut self, permit: Permit) -> usize {
        let (front, executed) =
            (self.speculation.pending().front_header(), self.outside.worker.statistics.executed);
        self.outside.messages.start_tapping();
        let started = self.outside.worker.clock();
        let taken = process(permit, 1, &mut self.runner, &mut self.speculation, &mut self.outside);
        let (worker, sent) = (&mut self.outside.worker, self.outside.messages.stop_tapping());
        let took = worker.clock() - started;
        let Some(meter) = &mut worker.meter else { return taken };
        meter.count_until(started + took, worker.statistics.executed);
        if let Some(event) = front.filter(|front| front.is_event() && worker.statistics.executed > executed) {
            let events = meter.probe(started, event.key(), event.receiver, took);
            for (receiver, time) in sent {
                let to = worker.home.locate(receiver).0;
                let service_time = self.team.service_times[to].get();
                if service_time > 0.0 {
                    let is_space_like = meter::is_space_like(
                        M::Time::since(time, event.time),
                        self.pass_seconds,
                        1.0 / service_time,
                    );
                    meter.classify((event.receiver, receiver), to, is_space_like, events);
                }
            }
        }
        taken
    }
}
