//! Chen and Szymanski's Time Quantum GVT.
//!
//! Each processor cuts its own clock into quanta, stamps its messages with the current one and reports at the
//! end of each. A master starts nothing: it counts the messages in transit from each quantum, and GVT is the
//! least of the latest LVTs and of the messages sent in quanta that are still open.
//!
//! The masters form a tree, and each lives on a worker. The two roles share nothing but [`Report`]s, so a
//! worker that is given no LPs is one of the paper's dedicated masters.
//!
//! The paper's listing is corrected in three ways. Sends are counted by quantum, not by processor. A count of
//! zero closes a quantum only once all have reported it, since until then the receipt of a message whose send
//! is unreported can hide one in transit. And a master speaks once a quantum, not after every report.

use std::collections::BTreeMap;
use std::mem::{replace, take};
use std::time::Duration;

use super::control::{Account, Report};
use super::tree::Tree;
use super::{Algorithm, Control, Orders, Status, Tag, Tuning};
use crate::model::order::Key;

/// The processors that the paper found one master can serve.
const FAN_IN: usize = 128;
/// The greater of the two lengths that the paper found best.
const REPORT_LENGTH: usize = 4;
/// With shorter quanta the workers would do nothing but report.
const LEAST_WIDTH: Duration = Duration::from_micros(10);

/// The role of a simulating processor.
pub(super) struct Processor {
    width: Duration,
    report_length: usize,
    quantum: u64,
    sent: Account,
    /// Receipts not yet reported, by the quantum in which they were sent.
    received: BTreeMap<u64, i64>,
}

impl Processor {
    pub fn new(tuning: &Tuning) -> Self {
        Self {
            width: tuning.interval.max(LEAST_WIDTH),
            report_length: tuning.report_length.unwrap_or(REPORT_LENGTH).max(1),
            quantum: 0,
            sent: Account::EMPTY,
            received: BTreeMap::new(),
        }
    }

    pub fn sent(&mut self, key: Key) -> Tag {
        self.sent.add(Account { transit: 1, mvt: key });
        self.quantum
    }

    pub fn received(&mut self, quantum: Tag) {
        *self.received.entry(quantum).or_default() += 1;
    }

    /// The report, if the quantum is over. One report covers all the quanta that the host slept through.
    pub fn tick(&mut self, status: &Status, orders: &mut Orders) -> Option<Report> {
        let report = (status.now >= self.end_of_quantum()).then(|| {
            let mut quanta = vec![(self.quantum, replace(&mut self.sent, Account::EMPTY))];
            // The oldest receipts go first, and the rest wait for a later report.
            let oldest = std::iter::from_fn(|| self.received.pop_first()).take(self.report_length);
            quanta.extend(oldest.map(|(quantum, n)| (quantum, Account { transit: -n, mvt: Key::MAX })));
            self.quantum = (status.now.as_nanos() / self.width.as_nanos()) as u64;
            Report { until: self.quantum, lvt: status.local_min, quanta }
        });
        orders.alarm = Some(self.end_of_quantum());
        report
    }

    fn end_of_quantum(&self) -> Duration {
        let nanos = self.width.as_nanos() * u128::from(self.quantum + 1);
        u64::try_from(nanos).map_or(Duration::MAX, Duration::from_nanos)
    }
}

/// The role of a master. Its sources are processors or other masters, and it reads no clock.
struct Master {
    /// From each source's latest report: `until` and the LVT.
    sources: Vec<(u64, Key)>,
    /// Every source has reported the quanta before this one.
    until: u64,
    /// The sources that have reported no further.
    behind: usize,
    quanta: BTreeMap<u64, Account>,
}

impl Master {
    fn new(sources: usize) -> Self {
        Self { sources: vec![(0, Key::MIN); sources], until: 0, behind: sources, quanta: BTreeMap::new() }
    }

    /// Returns whether all sources have now reported one more quantum.
    fn record(&mut self, source: usize, report: Report) -> bool {
        for (quantum, change) in report.quanta {
            self.quanta.entry(quantum).or_insert(Account::EMPTY).add(change);
        }
        let (before, _) = replace(&mut self.sources[source], (report.until, report.lvt));
        self.behind -= usize::from(before == self.until);
        if self.behind > 0 {
            return false;
        }
        self.until = self.sources.iter().fold(u64::MAX, |least, &(until, _)| least.min(until));
        self.behind = self.sources.iter().filter(|&&(until, _)| until == self.until).count();
        true
    }

    fn lvt(&self) -> Key {
        self.sources.iter().fold(Key::MAX, |least, &(_, lvt)| least.min(lvt))
    }

    /// An intermediate master combines all that it has heard into one report.
    fn summary(&mut self) -> Report {
        Report { until: self.until, lvt: self.lvt(), quanta: take(&mut self.quanta).into_iter().collect() }
    }

    /// The root closes the quanta that it can, and computes GVT.
    fn gvt(&mut self) -> Key {
        self.quanta.retain(|&quantum, account| quantum >= self.until || account.transit != 0);
        self.quanta.values().fold(self.lvt(), |least, account| least.min(account.mvt))
    }
}

pub(super) struct TimeQuantum {
    tree: Tree,
    processor: Processor,
    /// Only at the root and at workers with children. Its sources are the children, then its own processor.
    master: Option<Master>,
}

impl TimeQuantum {
    pub fn new(me: usize, workers: usize, tuning: &Tuning) -> Self {
        let tree = Tree::new(me, workers, tuning.fan_in.unwrap_or(FAN_IN));
        let children = tree.children().len();
        let master = (tree.is_root() || children > 0).then(|| Master::new(children + 1));
        Self { tree, processor: Processor::new(tuning), master }
    }

    fn on_report(&mut self, source: usize, mut report: Report, orders: &mut Orders) {
        if let Some(master) = &mut self.master {
            if !master.record(source, report) {
                return;
            }
            if self.tree.is_root() {
                let gvt = master.gvt();
                return self.update(gvt, orders);
            }
            report = master.summary();
        }
        if let Some(parent) = self.tree.parent() {
            orders.send(parent, Control::Report(report));
        }
    }

    fn update(&self, gvt: Key, orders: &mut Orders) {
        orders.send_all(self.tree.children(), &Control::Update(gvt));
        orders.announce(gvt);
    }
}

impl Algorithm for TimeQuantum {
    fn tags_messages(&self) -> bool {
        true
    }

    fn on_send(&mut self, _to: usize, key: Key) -> Tag {
        self.processor.sent(key)
    }

    fn on_receive(&mut self, _from: usize, _key: Key, quantum: Tag, _orders: &mut Orders) {
        self.processor.received(quantum);
    }

    fn on_control(&mut self, from: usize, message: Control, _status: &Status, orders: &mut Orders) {
        match message {
            Control::Report(report) => self.on_report(from - self.tree.children().start, report, orders),
            Control::Update(gvt) => self.update(gvt, orders),
            other => other.foreign(),
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        if let Some(report) = self.processor.tick(status, orders) {
            self.on_report(self.tree.children().len(), report, orders);
        }
    }
}
