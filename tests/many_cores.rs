//! Counts what workers do to shared memory at 2, 16 and 128 threads, with the same load each and neighbour traffic.
//!
//! `cargo test --features census --test many_cores -- --nocapture` prints the table in `docs/many-cores.md`.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use warpline::comm::census::{Census, Passes, Word};
use warpline::models::Phold;
use warpline::{Mode, Simulation};

const DEADLINE: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug)]
struct Costs {
    /// These four are per 1,000 committed events. Writes leave out those for sleeping and waking, and loads those of
    /// passes that found nothing: with more threads than cores, both measure the wait for a core.
    writes: f64,
    fences: f64,
    loads: f64,
    sleep_writes: f64,
    loads_per_idle_pass: f64,
    /// To the busiest word that has several writers.
    writes_per_round: f64,
    lanes_per_worker: f64,
}

/// A strip of 1,024 LPs and 2,048 events for each thread.
fn strips(threads: u32) -> Simulation<Phold> {
    Simulation::new(Phold::grid(64, 16 * threads).unwrap().start_events(2).delays(0.25, 1.0).unwrap())
        .until(15.0)
}

fn measure(mode: Mode, threads: u32) -> Costs {
    // Nopt is fixed, so that rounds are alike, and Nrisk is small enough for workers to cross their event horizons.
    let simulation = strips(threads).mode(mode).threads(threads as usize).balance(false).pin(false);
    let simulation = if mode == Mode::FixedTimeBuckets { simulation } else { simulation.nopt(1024) };
    let breathes = mode == Mode::BreathingTimeWarp;
    let outcome = if breathes { simulation.nrisk(128) } else { simulation }.run().unwrap();
    let (Census { words, fences, working, waiting }, statistics) = (Census::take(), outcome.statistics());
    if breathes {
        assert!(threads < 128 || statistics.gvt_requests.horizon > 0, "no event horizon was broadcast");
        assert!(outcome.states().eq(strips(threads).mode(Mode::Sequential).run().unwrap().states()));
    }

    let per_events = |count: u64| 1000.0 * count as f64 / statistics.committed as f64;
    let (bells, others): (Vec<Word>, Vec<Word>) =
        words.values().partition(|word| word.file.ends_with("team.rs"));
    let busiest = others.iter().filter(|word| word.writers > 1).map(|word| word.writes).max().unwrap();
    // The only word that this file writes is a lane's tail.
    let lanes = others.iter().filter(|word| word.file.ends_with("lane.rs")).count();
    let Passes { count: idle_passes, loads: idle_loads } = waiting;
    Costs {
        writes: per_events(others.iter().map(|word| word.writes).sum()),
        fences: per_events(fences),
        loads: per_events(working.loads),
        sleep_writes: per_events(bells.iter().map(|word| word.writes).sum()),
        loads_per_idle_pass: idle_loads as f64 / idle_passes.max(1) as f64,
        writes_per_round: busiest as f64 / statistics.gvt_rounds as f64,
        lanes_per_worker: lanes as f64 / f64::from(threads),
    }
}

fn check(mode: Mode) {
    let all @ [few, some, many] = [2, 16, 128].map(|threads| {
        let costs @ Costs { writes, fences, loads, sleep_writes, .. } = measure(mode, threads);
        println!(
            "| `{mode}` | {threads} | {writes:.0} | {fences:.0} | {loads:.0} | {sleep_writes:.0} | {:.0} | {:.1} | {:.1} |",
            costs.loads_per_idle_pass, costs.writes_per_round, costs.lanes_per_worker
        );
        costs
    });
    for costs in all {
        // To two neighbours, and both ways along each edge of a tree. Windows need none.
        let lanes = if mode == Mode::FixedTimeBuckets { 0.0..=0.0 } else { 1.0..=4.0 };
        assert!(lanes.contains(&costs.lanes_per_worker), "{mode}: {all:#?}");
        // A word that every worker wrote even once a round would have 128.
        assert!(costs.writes_per_round <= 32.0, "{mode}: {all:#?}");
        // So would a pass that polled every lane.
        assert!(costs.loads_per_idle_pass <= 64.0, "{mode}: {all:#?}");
    }
    // Each step has eight times the workers. The first also gives each worker a second neighbour.
    for cost in [|costs: Costs| costs.writes + costs.fences, |costs: Costs| costs.loads] {
        assert!(cost(few) > 0.0 && cost(some) <= 3.0 * cost(few), "{mode}: {all:#?}");
        assert!(cost(many) <= 2.0 * cost(some), "{mode}: {all:#?}");
    }
}

/// The only test in its process, since the census is of all threads.
#[test]
fn shared_memory_operations_per_event_stay_flat_up_to_128_workers() {
    let (running, ended) = mpsc::channel::<()>();
    let checks = thread::spawn(move || {
        let _running = running;
        [Mode::FixedTimeBuckets, Mode::Auto, Mode::TimeWarp, Mode::BreathingTimeWarp]
            .into_iter()
            .for_each(check);
    });
    assert_eq!(ended.recv_timeout(DEADLINE), Err(RecvTimeoutError::Disconnected), "a run hangs");
    checks.join().unwrap_or_else(|failure| panic::resume_unwind(failure));
}
