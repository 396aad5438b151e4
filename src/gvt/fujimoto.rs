//! Fujimoto and Hybinette's GVT for shared memory (1997): raise a flag, and have each worker report once.
//!
//! A worker looks at the flag after it publishes and before it receives. If the flag is down, what it has
//! published will reach its receivers before they report. If it is up, the sender's own report covers it.
//! Nobody stops or holds anything back. The flag is a round number, so it never needs lowering, and the
//! countdown to the last report is a reduction.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;

use super::algorithm::{Algorithm, Demand, Estimate, Orders, Status, Transit};
use crate::comm::sync::{AtomicU64, fence};
use crate::comm::{Reduction, Team};
use crate::model::order::Key;

/// One worker's part of the shared-flag algorithm.
pub(crate) struct Fujimoto {
    team: Team,
    /// How many rounds have been started. The flag is up for a worker that has reported in fewer.
    /// Relaxed throughout: the fences in `published` order it with the messages.
    flag: Arc<CachePadded<AtomicU64>>,
    reports: Reduction<Report>,
    reported: u64,
    /// The least key published since this worker saw the flag up, if it has.
    send_min: Option<Key>,
    awaiting_estimate: bool,
    last_report: Option<Report>,
    gvt: Key,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Report {
    min: Key,
    /// The least key among this worker's messages that may not have arrived.
    undelivered: Key,
}

impl Report {
    fn new(status: &Status, send_min: Key) -> Self {
        Self { min: status.local_min.min(send_min), undelivered: status.held_min.min(send_min) }
    }
}

/// One endpoint for each worker.
pub(crate) fn team(team: &Team) -> Vec<Fujimoto> {
    let flag = Arc::new(CachePadded::new(AtomicU64::new(0)));
    let least = |a: Report, b: Report| Report {
        min: a.min.min(b.min),
        undelivered: a.undelivered.min(b.undelivered),
    };
    let worker = |reports| Fujimoto {
        team: team.clone(),
        flag: flag.clone(),
        reports,
        reported: 0,
        send_min: None,
        awaiting_estimate: false,
        last_report: None,
        gvt: Key::MIN,
    };
    team.reduction(least).into_iter().map(worker).collect()
}

impl Fujimoto {
    /// A stuck worker calls a round only if it holds GVT back and has news, so an idle team sleeps.
    ///
    /// That cannot stall. Some worker's last report is the GVT. Either its minimum is still there, and GVT is
    /// exact, or it has moved, and that worker calls a round as soon as it is due or stuck.
    fn wants_round(&self, status: &Status) -> bool {
        match status.demand {
            Demand::None => false,
            Demand::Due => true,
            Demand::Stuck => self
                .last_report
                .is_none_or(|last| last.min <= self.gvt && last != Report::new(status, Key::MAX)),
        }
    }

    fn raise_flag(&self) {
        if self.flag.fetch_max(self.reported + 1, Relaxed) == self.reported {
            self.team.wake_all();
        }
    }

    fn report(&mut self, report: Report) {
        self.reports.nb_start(report);
        self.reported += 1;
        self.last_report = Some(report);
        self.awaiting_estimate = true;
    }

    fn collect_estimate(&mut self, orders: &mut Orders) {
        if let Some(Report { min: gvt, undelivered }) = self.reports.nb_check() {
            (self.gvt, self.awaiting_estimate) = (gvt, false);
            orders.estimate = Some(Estimate { gvt, transit: Transit::DeliveredBelow(undelivered) });
            orders.stepped = true;
        }
    }
}

impl Algorithm for Fujimoto {
    #[inline]
    fn published(&mut self, least: Key) {
        if least != Key::MAX {
            // SeqCst: pairs with the fence below. We see the flag, or whoever does see it sees our messages.
            fence(SeqCst);
        }
        if self.flag.load(Relaxed) > self.reported {
            // SeqCst: pairs with the fence above, in every sender that found the flag down.
            fence(SeqCst);
            self.send_min = Some(self.send_min.map_or(least, |earlier| earlier.min(least)));
        }
    }

    #[inline]
    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        if self.awaiting_estimate {
            self.collect_estimate(orders);
        } else if let Some(send_min) = self.send_min.take() {
            self.report(Report::new(status, send_min));
            orders.stepped = true;
            self.collect_estimate(orders);
        } else if self.wants_round(status) {
            self.raise_flag();
            orders.stepped = true;
        }
    }
}
