//! One pass's batch of events, of which a meter times one now and then.

use super::dilation::Dilation;
use super::flow::{FlowControl, Permit, Situation};
use super::routing::Tapped;
use super::shard::{Batch, Outside, TimeWarpShard};
use crate::kernel::meter;

/// One event is timed in about so many batches, which makes one every 60 µs.
const BATCHES_PER_PROBE: usize = 3;
/// The typical time of a pass is a moving average over about so many.
const PASSES_AVERAGED: f64 = 16.0;

#[derive(Default)]
pub(super) struct Batches {
    /// How long a pass typically takes. A message waits about that long to be received.
    pass_seconds: f64,
}

impl Batches {
    /// Processes what flow control permits in this situation. Returns whether that was anything.
    pub fn process(
        &mut self,
        at: &Situation,
        flow: &mut FlowControl,
        dilation: &Dilation,
        outside: &mut Outside,
        shard: &mut dyn TimeWarpShard,
    ) -> bool {
        let Some(permit) = flow.permit(at) else { return false };
        let batch = match permit {
            Permit::Safe(events) => {
                Batch { most_messages: events, limit: at.safe_bound.min(at.end.time), patience: None }
            }
            Permit::Speculative(events) => {
                Batch { most_messages: events, limit: at.end.time, patience: Some(flow.patience()) }
            }
            Permit::AtGvt => Batch { most_messages: 1, limit: u64::MAX, patience: Some(flow.patience()) },
        };
        let is_safe = batch.patience.is_none();
        outside.routing.choose(is_safe, is_safe || at.history < flow.throttle().nrisk, &outside.rounds);

        let measurements = &mut outside.worker.measurements;
        let executed_before = measurements.counts.executed;
        if let Some(meter) = &mut measurements.meter {
            meter.count_from(at.now, executed_before);
        }
        let taken = self.process_with_probes(batch, flow, dilation, outside, shard);
        while let Some(event) = shard.undo_doomed(outside) {
            flow.postpone(event, at.gvt);
        }

        let (now, measurements) = (outside.worker.phase.clock(), &mut outside.worker.measurements);
        if is_safe {
            measurements.counts.safe += measurements.counts.executed - executed_before;
        }
        if let Some(meter) = &mut measurements.meter {
            meter.count_until(now, measurements.counts.executed);
        }
        flow.batch_size().observe(taken, now - at.now);
        self.pass_seconds += ((now - at.now).as_secs_f64() - self.pass_seconds) / PASSES_AVERAGED;
        // Lazy cancellation's antimessages must be out before GVT hears of a later local minimum.
        shard.finish_batches(outside);
        true
    }

    /// Returns how many messages it took.
    fn process_with_probes(
        &self,
        batch: Batch,
        flow: &mut FlowControl,
        dilation: &Dilation,
        outside: &mut Outside,
        shard: &mut dyn TimeWarpShard,
    ) -> usize {
        let mut taken = 0;
        while taken < batch.most_messages {
            let until_probe =
                outside.worker.measurements.meter.as_ref().map_or(usize::MAX, |meter| meter.gap);
            let part = Batch { most_messages: until_probe.clamp(1, batch.most_messages - taken), ..batch };
            let got = if until_probe == 0 {
                self.probe(part, dilation, outside, shard)
            } else {
                shard.process(part, outside)
            };
            match &mut outside.worker.measurements.meter {
                Some(meter) if until_probe == 0 && got > 0 => {
                    meter.draw_gap(BATCHES_PER_PROBE * flow.batch_size().events())
                }
                Some(meter) => meter.gap -= got,
                None => {}
            }
            taken += got;
            // Large states may have used up the room for history.
            if got < part.most_messages
                || (batch.patience.is_some() && room_for_history(flow, outside, shard) == 0)
            {
                break;
            }
        }
        taken
    }

    /// Processes one message by itself, times it, and classifies what it sends. Returns whether there was one, as a count.
    fn probe(
        &self,
        one: Batch,
        dilation: &Dilation,
        outside: &mut Outside,
        shard: &mut dyn TimeWarpShard,
    ) -> usize {
        let (phase, event) = (outside.worker.phase, shard.next_event());
        let executed_before = outside.worker.measurements.counts.executed;
        outside.routing.start_tapping();
        let started = phase.clock();
        let taken = shard.process(one, outside);
        let took = phase.clock() - started;
        let (sent, measurements) = (outside.routing.stop_tapping(), &mut outside.worker.measurements);

        let Some(meter) = &mut measurements.meter else { return taken };
        meter.count_until(started + took, measurements.counts.executed);
        let Some((key, lp)) = event.filter(|_| measurements.counts.executed > executed_before) else {
            return taken;
        };
        let events = meter.probe(started, key, lp, took);
        for Tapped { receiver, time } in sent {
            let to = phase.placement.locate(receiver).0;
            if let Some(velocity) = dilation.velocity_of(to) {
                let delay = phase.plan.rules.clock.since(time, key.time);
                meter.classify(
                    (lp, receiver),
                    to,
                    meter::is_space_like(delay, self.pass_seconds, velocity),
                    events,
                );
            }
        }
        taken
    }
}

/// How many more entries the owner of memory has room for.
pub(super) fn room_in_memory(outside: &Outside, shard: &dyn TimeWarpShard) -> usize {
    let history = shard.history();
    outside.worker.memory.room_for_entries(history.entries, history.bytes, history.entry_bytes)
}

/// How many more events Nopt and memory allow.
pub(super) fn room_for_history(flow: &FlowControl, outside: &Outside, shard: &dyn TimeWarpShard) -> usize {
    flow.room_for_history(shard.history().entries, room_in_memory(outside, shard))
}
