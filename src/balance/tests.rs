//! The controller on made-up machines.

use super::{Choices, Controller, Decision, Layout, Method, Strategy};
use crate::kernel::meter::Load;

const BY_LP: Method = Method::Windows { by_lp: true, is_optimistic: false };

/// What a run does at one moment under one strategy.
#[derive(Clone, Copy)]
struct Pace {
    /// Committed events a second, the share of their time in which workers are busy, and worker 0's load over the others'.
    rate: f64,
    busy: f64,
    skew: f64,
}

fn pace(rate: f64) -> Pace {
    Pace { rate, busy: 0.9, skew: 1.0 }
}

fn choices(threads: usize, lookahead: f64, size: u64) -> Choices {
    Choices {
        threads,
        cores: threads,
        may_migrate: true,
        may_use_fewer_workers: true,
        sequential: true,
        windows: lookahead > 0.0,
        optimistic_windows: true,
        time_warp: true,
        lookahead,
        until: f64::INFINITY,
        lps_and_first_events: size,
        first_events: 0,
    }
}

/// Runs for `seconds`, with a thousand events in each unit of virtual time and `least_delay` between LPs. Returns the
/// mean rate, and each decision with its time.
fn drive(
    choices: Choices,
    least_delay: f64,
    seconds: f64,
    machine: impl Fn(f64, Strategy) -> Pace,
) -> (f64, Vec<(f64, Decision)>) {
    let (mut controller, mut now, mut events, mut decisions) =
        (Controller::new(choices), 0.0, 0.0, Vec::new());
    let mut loads = vec![Load::default(); controller.strategy().workers];
    while now < seconds {
        let (strategy, step) = (controller.strategy(), 0.8e-3);
        let Pace { rate, busy, skew } = machine(now, strategy);
        (now, events) = (now + step, events + rate * step);
        for (worker, load) in loads.iter_mut().enumerate() {
            let (share, busy) = (
                (rate * step) as u64 / strategy.workers as u64,
                step * busy / if worker == 0 { 1.0 } else { skew },
            );
            *load = Load {
                at: now,
                time: events / 1000.0,
                committed: load.committed + share,
                executed: load.executed + share,
                rounds: load.rounds + 10,
                busy: load.busy + busy,
                service: load.service + busy,
                probes: load.probes + 50,
                pending: choices.lps_and_first_events as usize / strategy.workers,
                least_delay: Some(least_delay),
                ..*load
            };
        }
        if let Some(decision) = controller.observe(now, &loads, &|| true) {
            decisions.push((now, decision));
            now += 3e-4 + 15e-9 * choices.lps_and_first_events as f64;
            loads = vec![Load { resumed_at: now, ..Load::default() }; controller.strategy().workers];
        }
    }
    (events / now, decisions)
}

fn by_workers(one: f64, more: f64) -> impl Fn(f64, Strategy) -> Pace {
    move |_, strategy| pace(if strategy.workers == 1 { one } else { more })
}

fn tried(decisions: &[(f64, Decision)], test: impl Fn(Strategy) -> bool) -> Vec<f64> {
    decisions
        .iter()
        .filter(|(_, decision)| matches!(*decision, Decision::Change(to) if test(to)))
        .map(|&(at, _)| at)
        .collect()
}

#[test]
fn run_starts_with_what_risks_nothing() {
    let first = |threads, lookahead, size| {
        Some(choices(threads, lookahead, size).first()).map(|it| (it.method, it.workers)).unwrap()
    };
    assert_eq!(
        [first(8, 1.0, 10_000), first(1, 1.0, 10_000), first(8, 1.0, 100)],
        [(BY_LP, 8), (BY_LP, 1), (BY_LP, 1)]
    );
    assert_eq!([first(8, 0.0, 10_000), first(8, 1.0, 8)], [(Method::Sequential, 1); 2]);
    let crowded =
        |threads| Choices { first_events: 300_000, ..choices(threads, 1.0, 400_000) }.first().method;
    assert_eq!(
        [crowded(1), crowded(8)],
        [Method::Sequential, Method::Windows { by_lp: false, is_optimistic: false }]
    );
}

#[test]
fn windows_that_hardly_wait_never_try_speculation() {
    let (rate, decisions) = drive(choices(2, 1.0, 10_000), 1.0, 10.0, by_workers(2e7, 3.5e7));
    assert!(
        rate > 0.995 * 3.5e7 && tried(&decisions, |to| to.method == Method::TimeWarp).is_empty(),
        "{decisions:?}"
    );
}

#[test]
fn windows_that_wait_give_way_to_speculation_that_wins() {
    let machine = |_, to: Strategy| match to.method {
        Method::TimeWarp => pace(3e7),
        _ if to.workers > 1 => Pace { busy: 0.4, ..pace(1.5e7) },
        _ => pace(2e7),
    };
    let (rate, decisions) = drive(choices(2, 0.05, 10_000), 0.05, 1.0, machine);
    assert!(rate > 0.97 * 3e7, "{rate} {decisions:?}");
}

#[test]
fn run_that_gains_has_ever_fewer_trials() {
    let (rate, decisions) = drive(choices(2, 0.0, 10_000), 0.0, 100.0, by_workers(2e7, 3.5e7));
    assert!(rate > 0.998 * 3.5e7 && decisions.len() < 30, "{rate} {decisions:?}");
}

#[test]
fn run_that_loses_keeps_nearly_the_sequential_rate_even_if_it_looks_busy() {
    for (size, lookahead, parallel) in
        [(100, 0.0, 5e6), (10_000, 0.0, 1.6e7), (10_000, 0.0, 1e4), (300_000, 0.0, 1.6e7)]
    {
        let (rate, decisions) = drive(
            choices(2, lookahead, size),
            0.0,
            if size > 10_000 { 5.0 } else { 0.5 },
            by_workers(2e7, parallel),
        );
        assert!(rate > 0.96 * 2e7, "{size} {parallel}: {rate} {decisions:?}");
    }
}

#[test]
fn trial_that_commits_nothing_ends_within_milliseconds() {
    let (_, decisions) = drive(choices(2, 0.0, 10_000), 0.0, 0.1, by_workers(2e7, 0.0));
    assert!(decisions[1].0 - decisions[0].0 < 0.004, "{decisions:?}");
}

#[test]
fn undeclared_lookahead_is_assumed_where_a_window_would_have_work() {
    let machine = |_, to: Strategy| pace(if to.is_optimistic() { 4e7 } else { 2e7 / to.workers as f64 });
    assert!(drive(choices(2, 0.0, 10_000), 1.0, 0.5, machine).0 > 0.96 * 4e7);
    assert_eq!(
        tried(&drive(choices(2, 0.0, 10_000), 1e-6, 0.5, machine).1, |to| to.is_optimistic()),
        [0.0; 0]
    );
}

#[test]
fn broken_optimism_goes_on_narrower_or_falls_back() {
    let optimistic = Strategy {
        method: Method::Windows { by_lp: true, is_optimistic: true },
        workers: 2,
        layout: Layout::Dealt,
    };
    for (delay, goes_on) in [(0.8, true), (0.01, false), (1.0, false)] {
        let mut controller = Controller::new(choices(2, 0.0, 10_000));
        controller.note_delay(1.0);
        controller.impose(0.1, Decision::Change(optimistic));
        assert_eq!(controller.recover(0.2, delay) == Decision::Change(optimistic), goes_on, "{delay}");
    }
}

#[test]
fn stall_does_not_fold_a_run_for_long() {
    let machine = |now: f64, to| by_workers(2e7, if now < 0.012 { 2e6 } else { 3.5e7 })(now, to);
    let (rate, decisions) = drive(choices(2, 0.0, 10_000), 0.0, 4.0, machine);
    assert!(rate > 0.95 * 3.5e7, "{rate} {decisions:?}");
}

#[test]
fn run_finds_the_best_number_of_workers() {
    let rates = [1e7, 1.8e7, 3e7, 1.5e7, 1e7, 5e6, 2e6];
    let machine = |_, to: Strategy| {
        let rate = rates[to.workers.ilog2() as usize];
        Pace { busy: rate / 1e7 / to.workers as f64, ..pace(rate) }
    };
    let (rate, decisions) = drive(choices(64, 1.0, 10_000), 1.0, 2.0, machine);
    assert!(rate > 0.9 * 3e7, "{rate} {decisions:?}");
}

#[test]
fn new_phase_of_the_model_is_tried_in_parallel_at_once() {
    let machine = |now: f64, to: Strategy| {
        if now < 1.0 { by_workers(2e7, 5e6)(now, to) } else { pace(1e6 * to.workers as f64) }
    };
    let (_, decisions) = drive(choices(2, 0.0, 10_000), 0.0, 2.0, machine);
    let &(at, last) = decisions.last().unwrap();
    assert!(
        matches!(last, Decision::Change(Strategy { workers: 2, .. })) && (1.0..1.03).contains(&at),
        "{decisions:?}"
    );
}

#[test]
fn imbalance_that_migration_cannot_cure_is_tried_ever_more_rarely() {
    let fixed = Choices {
        may_use_fewer_workers: false,
        sequential: false,
        optimistic_windows: false,
        ..choices(2, 0.0, 10_000)
    };
    let (_, decisions) = drive(fixed, 0.0, 10.0, |_, _| Pace { skew: 9.0, ..pace(1.1e6) });
    assert!(decisions[0].0 < 0.05 && decisions.len() < 12, "{decisions:?}");
    assert!(decisions.iter().all(|(_, decision)| matches!(decision, Decision::Migrate { .. })));
}
