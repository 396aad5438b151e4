//! SPEEDES GVT (Steinman, Lee, Wilson and Nicol, 1995): flush every message in transit while processing
//! risk-free, then take the minimum.
//!
//! The paper's `find_gvt` blocks in two reductions, one to count and one for the minimum. Here they are one,
//! and a worker goes on processing during it, but neither publishes nor receives. So no message is counted
//! as received unless it is also counted as sent, and a sum of zero means that none is in transit.

use super::algorithm::{Algorithm, Demand, Estimate, Flow, Orders, Status, Transit};
use crate::comm::{FuzzyBarrier, Reduce, Reduction, Synchronize, Team};
use crate::model::order::Key;

/// One worker's part of SPEEDES GVT.
pub(crate) struct Speedes<B = FuzzyBarrier, R = Reduction<Count>> {
    phase: Phase,
    barrier: B,
    count: R,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Running,
    /// It has asked for GVT, and runs on until all have.
    Requested,
    /// It sends only antimessages, and waits for all to do likewise.
    Flushing,
    /// All have stopped sending, so this pass's arrivals are the last, unless there are more antimessages.
    Draining,
    Counting,
}

#[derive(Clone, Copy)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Count {
    in_transit: i64,
    local_min: Key,
    held_min: Key,
}

impl Count {
    pub fn merge(self, other: Self) -> Self {
        Self {
            in_transit: self.in_transit + other.in_transit,
            local_min: self.local_min.min(other.local_min),
            held_min: self.held_min.min(other.held_min),
        }
    }
}

/// One endpoint for each worker.
pub(crate) fn team(team: &Team) -> Vec<Speedes> {
    let ends = team.fuzzy_barrier().into_iter().zip(team.reduction(Count::merge));
    ends.map(|(barrier, count)| Speedes::new(barrier, count)).collect()
}

impl<B: Synchronize, R: Reduce<Count>> Speedes<B, R> {
    pub fn new(barrier: B, count: R) -> Self {
        Self { phase: Phase::Running, barrier, count }
    }

    /// The phase that follows this one, if it is over.
    fn step(&mut self, status: &Status, orders: &mut Orders) -> Option<Phase> {
        match self.phase {
            Phase::Running => (status.demand != Demand::None).then(|| self.nb_sync(Phase::Requested)),
            Phase::Requested => self.barrier.nb_check().then(|| self.nb_sync(Phase::Flushing)),
            Phase::Flushing => None,
            Phase::Draining => {
                let &Status { balance, local_min, held_min, .. } = status;
                self.count.nb_start(Count { in_transit: balance, local_min, held_min });
                Some(Phase::Counting)
            }
            Phase::Counting => {
                let total = self.count.nb_check()?;
                if total.in_transit != 0 {
                    return Some(self.nb_sync(Phase::Flushing));
                }
                let transit = Transit::Flushed { held: total.held_min != Key::MAX };
                orders.estimate = Some(Estimate { gvt: total.local_min, transit });
                Some(Phase::Running)
            }
        }
    }

    fn nb_sync(&mut self, next: Phase) -> Phase {
        self.barrier.nb_sync();
        next
    }
}

impl<B: Synchronize, R: Reduce<Count>> Algorithm for Speedes<B, R> {
    /// Checks the barrier here, before the host receives, so that the first count usually comes to zero.
    #[inline]
    fn published(&mut self, _least: Key) {
        if self.phase == Phase::Flushing && self.barrier.nb_check() {
            self.phase = Phase::Draining;
        }
    }

    #[inline]
    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        while let Some(next) = self.step(status, orders) {
            self.phase = next;
            orders.stepped = true;
            // The demand in `status` is from before the estimate.
            if next == Phase::Running {
                break;
            }
        }
    }

    #[inline]
    fn flow(&self) -> Flow {
        match self.phase {
            Phase::Running | Phase::Requested => Flow::Open,
            Phase::Flushing | Phase::Draining => Flow::RiskFree,
            Phase::Counting => Flow::Silent,
        }
    }
}
