//! Notices a speculative event that does not end. Nothing can break into its handler, so all it can do is to say so.

use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::executor::{Running, RunningEvent};
use crate::kernel::Moment;
use crate::model::Clock;

/// An event that takes this long gets the warning.
const PATIENCE: Duration = Duration::from_secs(3);
/// How often the workers are looked at.
const PERIOD: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Watchdog {
    due: Duration,
    /// For each worker.
    seen: Vec<Seen>,
    has_warned: bool,
}

/// What a worker was last seen to run.
#[derive(Clone, Copy)]
struct Seen {
    event: Option<RunningEvent>,
    since: Duration,
}

impl Watchdog {
    /// Returns a warning, once at most. An earlier event for the same LP may be anywhere, or not have been sent yet, so
    /// it cannot tell a slow event from a doomed one.
    pub fn look(&mut self, clock: Clock, now: Duration, workers: &[CachePadded<Running>]) -> Option<String> {
        if self.has_warned || now < self.due {
            return None;
        }
        self.due = now + PERIOD;
        self.seen.resize(workers.len(), Seen { event: None, since: now });
        for (seen, event) in self.seen.iter_mut().zip(workers.iter().map(|worker| worker.get())) {
            if seen.event != event {
                *seen = Seen { event, since: now };
            }
        }
        let stuck = self.seen.iter().filter(|seen| now - seen.since >= PATIENCE);
        let RunningEvent { time, lp, .. } = stuck.filter_map(|seen| seen.event).min()?;
        self.has_warned = true;
        Some(format!(
            "warning: LP {lp} has been handling its event at time {} for {} seconds. That event is speculative: it ran ahead of \
             others, so an earlier one for this LP may be waiting, and the handler may be looping on a state that the \
             sequential run never has\n  \
             help: leave such a loop when `cx.is_doomed()`, or choose a mode that never speculates: `fixed-time-buckets` if the \
             model has a lookahead, or `sequential`",
            Moment::on(clock, time),
            PATIENCE.as_secs()
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_event_that_stays_the_same_for_seconds_gets_the_one_warning() {
        let (mut watchdog, workers) =
            (Watchdog::default(), [(); 3].map(|()| CachePadded::<Running>::default()));
        let mut warnings = Vec::new();
        for second in 0..20 {
            workers[0].set(5, 1, second);
            workers[1].set(9, 4, second.min(10));
            warnings.extend(
                watchdog.look(Clock::Ticks, Duration::from_secs(second), &workers).map(|text| (second, text)),
            );
        }
        assert!(
            matches!(&warnings[..], [(13, text)] if text.contains("LP 4 has been handling its event at time 9 "))
        );
    }
}
