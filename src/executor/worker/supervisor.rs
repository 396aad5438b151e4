//! Shows the controller the workers' totals. Worker 0 does that, so a slow sink cannot delay a decision.

use std::time::Duration;

use super::Phase;
use crate::executor::Supervision;
use crate::kernel::meter::Load;

/// During a trial, and early in a phase, the controller is asked this often. Workers post thrice as often.
const SHORTEST_PERIOD: Duration = Duration::from_micros(750);
/// Otherwise the period grows to this, since reading the totals takes a cache line from every worker.
const LONGEST_PERIOD: Duration = Duration::from_millis(8);

pub(crate) struct Supervisor<'a> {
    supervise: &'a mut (dyn FnMut(&[Load]) -> Supervision + Send),
    loads: Vec<Load>,
    period: Duration,
    next_look: Duration,
}

impl<'a> Supervisor<'a> {
    pub fn new(supervise: &'a mut (dyn FnMut(&[Load]) -> Supervision + Send)) -> Self {
        Self { supervise, loads: Vec::new(), period: SHORTEST_PERIOD, next_look: Duration::ZERO }
    }

    /// Asks the controller, if that is due, and ends the phase if it says so.
    pub fn look(&mut self, now: Duration, phase: &Phase) {
        if now < self.next_look || phase.should_end() {
            return;
        }
        self.loads.clear();
        self.loads.extend((0..phase.team.workers()).map(|worker| phase.collector.output.load(worker)));
        self.period = match (self.supervise)(&self.loads) {
            Supervision::AtLeisure => LONGEST_PERIOD.min(self.period + self.period / 4),
            Supervision::Closely => SHORTEST_PERIOD,
            Supervision::EndPhase => return phase.end(),
        };
        // A lone worker's totals are its own, so it can look every time.
        self.next_look = if phase.has_one_worker() { now } else { now + self.period };
    }
}
