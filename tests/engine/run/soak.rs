//! Random models under random settings and shaken schedules. `tools/soak` runs more of them.

use std::sync::atomic::Ordering::Relaxed;

use warpline::{Gvt, Simulation};

use crate::support::case::{Case, seeds};
use crate::support::chaos::Clock;
use crate::support::harness::{Way, agrees, deadline, record};

/// Returns how many events were rolled back.
fn case<T: Clock>(seed: u64) -> u64 {
    let (_deadline, mut case) = (deadline(format_args!("seed {seed}")), Case::<T>::new(seed));
    // These cases leave all to `auto`, and are long enough for it to be shaken from one executor to another.
    let (is_untuned, shape) = (seed % 5 >= 3, &mut case.model.shape);
    if is_untuned {
        (shape.events, shape.is_declared) = (4 * shape.events, seed % 5 == 3);
        shape.lookahead = shape.lookahead.max(seed % 3);
    }
    let (expected, sequential) = record(case.plain(Way::SEQUENTIAL));

    let dice = &mut case.dice;
    let threads =
        if dice.percent(10) { 1 + dice.below(64) as usize } else { dice.pick(&[1, 2, 2, 2, 3, 3, 4, 8]) };
    let mut run = if is_untuned {
        case.how += &format!(" untuned on {threads}");
        case.bounded(Simulation::new(case.model.clone()).threads(threads).shake(seed))
    } else {
        let way = case.way(threads, Gvt::Fujimoto);
        let run = case.varied(way);
        let run = case.maybe(run, (40, "balance"), Simulation::balance, &[true]);
        case.maybe(run, (15, "dilate"), Simulation::dilate, &[true])
    };
    run = case.maybe(run, (15, "profile"), Simulation::profile, &[true]);
    if expected.end.is_ok() {
        // Exactly what the sequential run needs is enough.
        let bounds = [1, 2, 10].map(|factor| factor * sequential.peak_memory.max(1));
        run = case.maybe(run, (20, "memory"), Simulation::memory, &bounds);
    }
    let Case { model, how, .. } = case;
    let statistics = agrees(run, &expected, format_args!("{how} {:?}", model.shape));
    assert_eq!(model.living.load(Relaxed), 0, "{how}: payloads were leaked, or dropped twice");
    statistics.rolled_back
}

#[test]
fn random_cases_give_the_sequential_result() {
    let seeds = seeds(100);
    let cases = seeds.end - seeds.start;
    let rolled_back: u64 =
        seeds.map(|seed| if seed % 2 == 0 { case::<f64>(seed) } else { case::<u64>(seed) }).sum();
    println!("{cases} cases, {rolled_back} events rolled back");
    assert!(rolled_back > 0 || cases < 100);
}
