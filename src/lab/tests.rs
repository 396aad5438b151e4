//! The lab must catch algorithms that are wrong. Each here is a real one with one flaw.

use std::collections::BTreeMap;

use std::time::Duration;

use super::machine::Machine;
use super::*;
use crate::gvt::{Algorithm, Control, Estimate, Orders, Status, Tag, Transit};
use crate::gvt::{Gvt, Tuning, by_messages};
use crate::model::order::Key;

/// Runs the algorithm with its parts replaced, on a few seeds.
fn reports(gvt: Gvt, alter: impl Fn(usize, Box<dyn Algorithm>) -> Box<dyn Algorithm>) -> Vec<Report> {
    let run = |seed| {
        let lab = Lab::new(gvt, NODES).seed(seed).rough(true).rounds(300).clients(1).traffic(5.0);
        let lab = lab.interval(Duration::from_micros(300));
        let parts = by_messages(gvt, 0..NODES, NODES, &lab.tuning).unwrap().into_iter().enumerate();
        Machine::new(&lab, parts.map(|(me, part)| alter(me, part)).collect()).run()
    };
    (0..10).map(run).collect()
}

const NODES: usize = 3;

fn violations(reports: &[Report]) -> u64 {
    reports.iter().map(|report| report.violations).sum()
}

fn by_messages_only() -> impl Iterator<Item = Gvt> {
    Gvt::ALL.iter().copied().filter(|&gvt| Lab::new(gvt, 1).check().is_ok())
}

/// An algorithm that is deceived about the traffic or about its control messages.
struct Deceived {
    inner: Box<dyn Algorithm>,
    sees_sends: bool,
    sees_receipts: bool,
    hears: fn(Control) -> Option<Control>,
}

fn deceived(gvt: Gvt, deceive: fn(&mut Deceived)) -> Vec<Report> {
    reports(gvt, |_, inner| {
        let mut part = Deceived { inner, sees_sends: true, sees_receipts: true, hears: Some };
        deceive(&mut part);
        Box::new(part)
    })
}

impl Algorithm for Deceived {
    fn on_send(&mut self, to: usize, key: Key) -> Tag {
        if self.sees_sends { self.inner.on_send(to, key) } else { 0 }
    }

    fn on_receive(&mut self, from: usize, key: Key, tag: Tag, orders: &mut Orders) {
        if self.sees_receipts {
            self.inner.on_receive(from, key, tag, orders);
        }
    }

    fn on_control(&mut self, from: usize, message: Control, status: &Status, orders: &mut Orders) {
        if let Some(message) = (self.hears)(message) {
            self.inner.on_control(from, message, status, orders);
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        self.inner.tick(status, orders);
    }
}

#[test]
fn the_conditions_that_expose_the_flaws_find_nothing_without_them() {
    for gvt in by_messages_only() {
        let reports = deceived(gvt, |_| {});
        assert!(reports.iter().all(|report| report.violations == 0 && !report.stalled), "{gvt}");
    }
}

#[test]
fn ignoring_messages_in_transit_overshoots() {
    for gvt in by_messages_only() {
        let reports = deceived(gvt, |part| (part.sees_sends, part.sees_receipts) = (false, false));
        assert!(violations(&reports) > 0, "{gvt}");
    }
}

#[test]
fn ignoring_receipts_stalls() {
    for gvt in by_messages_only() {
        assert!(
            deceived(gvt, |part| part.sees_receipts = false).iter().all(|report| report.stalled),
            "{gvt}"
        );
    }
}

#[test]
fn samadi_without_marks_overshoots() {
    let unmarked = |part: &mut Deceived| {
        part.hears = |message| match message {
            Control::Acknowledgement { tag, .. } => Some(Control::Acknowledgement { tag, mark: None }),
            other => Some(other),
        }
    };
    assert!(violations(&deceived(Gvt::Samadi, unmarked)) > 0);
}

#[test]
fn two_cuts_without_the_black_messages_overshoot() {
    let forgetful = |part: &mut Deceived| {
        part.hears = |mut message| {
            if let Control::Cut(token) = &mut message {
                token.ts = Key::MAX;
            }
            Some(message)
        }
    };
    assert!(violations(&deceived(Gvt::Mattern, forgetful)) > 0);
}

#[test]
fn a_node_that_hears_no_update_is_a_stall() {
    let deaf = |part: &mut Deceived| part.hears = |message| (!message.is_update()).then_some(message);
    assert!(deceived(Gvt::Twos, deaf).iter().all(|report| report.stalled));
}

/// Time Quantum with the master of the paper's listing on node 0. The processors are the real ones.
struct Listing {
    processor: Box<dyn Algorithm>,
    /// Line 31 adds the sends to the count of the processor's index instead of the quantum's.
    misprint: bool,
    lvt: [Key; NODES],
    mvt: BTreeMap<u64, Key>,
    transit: BTreeMap<u64, i64>,
    gvt: Key,
}

fn listing(misprint: bool) -> Vec<Report> {
    reports(Gvt::TimeQuantum, |me, part| {
        if me != 0 {
            return part;
        }
        let tuning = Tuning { interval: Duration::from_micros(300), fan_in: None, report_length: None };
        let processor = by_messages(Gvt::TimeQuantum, 0..2, 2, &tuning).unwrap().remove(1);
        let (mvt, transit) = Default::default();
        Box::new(Listing { processor, misprint, lvt: [Key::MIN; NODES], mvt, transit, gvt: Key::MIN })
    })
}

impl Algorithm for Listing {
    fn on_send(&mut self, to: usize, key: Key) -> Tag {
        self.processor.on_send(to, key)
    }

    fn on_receive(&mut self, from: usize, key: Key, tag: Tag, orders: &mut Orders) {
        self.processor.on_receive(from, key, tag, orders);
    }

    fn on_control(&mut self, from: usize, message: Control, _: &Status, orders: &mut Orders) {
        let Control::Report(report) = message else { panic!("a master hears only reports") };
        self.lvt[from] = report.lvt;
        for (quantum, account) in report.quanta {
            let mvt = self.mvt.entry(quantum).or_insert(Key::MAX);
            *mvt = account.mvt.min(*mvt);
            let index = if self.misprint && account.transit > 0 { from as u64 } else { quantum };
            *self.transit.entry(index).or_default() += account.transit;
        }
        self.transit.retain(|_, count| *count != 0);
        let open = self.transit.keys().filter_map(|quantum| self.mvt.get(quantum));
        let gvt = *open.chain(&self.lvt).min().unwrap();
        if std::mem::replace(&mut self.gvt, gvt) != gvt {
            orders.control.extend((1..NODES).map(|to| (to, Control::Update(gvt))));
            orders.estimate = Some(Estimate { gvt, transit: Transit::Unknown });
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        self.processor.tick(status, orders);
        if let Some((_, report)) = orders.control.pop() {
            self.on_control(0, report, status, orders);
        }
    }
}

#[test]
fn time_quantum_as_printed_stalls() {
    assert!(listing(true).iter().all(|report| report.stalled));
}

#[test]
fn time_quantum_that_closes_a_quantum_before_all_have_reported_it_is_wrong() {
    assert!(violations(&listing(false)) > 0);
}
