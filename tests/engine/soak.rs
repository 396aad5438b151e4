//! Random models under random settings and shaken schedules. `tools/soak` runs more of them.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use warpline::{Gvt, Mode, Simulation};

use crate::chaos::{Chaos, Clock, Dice, Shape};
use crate::harness::{Way, agrees, deadline, fold, record};

/// Returns how many events were rolled back.
fn case<T: Clock>(seed: u64) -> u64 {
    let _deadline = deadline(format_args!("seed {seed}"));
    let (shape, mut dice) = (Shape::random(seed), Dice(fold(seed, 2)));
    let model = Chaos::<T>::new(shape);
    let limited = |simulation: Simulation<_>| match shape.until {
        Some(until) => simulation.seed(seed).until(T::units(until)),
        None => simulation.seed(seed),
    };
    let (expected, sequential) = record(limited(Way::SEQUENTIAL.of(model.clone())));

    let threads =
        if dice.percent(10) { 1 + dice.below(64) as usize } else { dice.pick(&[1, 2, 2, 2, 3, 3, 4, 8]) };
    let any = dice.pick(Gvt::ALL);
    let mut way =
        Way { mode: dice.pick(Mode::ALL), gvt: dice.pick(&[Gvt::Speedes, Gvt::Fujimoto, any]), threads };
    match way.mode {
        Mode::FixedTimeBuckets if shape.lookahead > 0 => way.gvt = Gvt::Speedes,
        Mode::FixedTimeBuckets | Mode::Sequential => way.mode = Mode::Auto,
        _ => {}
    }
    let mut simulation = limited(way.of(model.clone()));
    let mut how = format!("seed {seed}: {way:?}");
    macro_rules! maybe {
        ($percent:expr, $option:ident($($choices:expr)?)) => {
            if dice.percent($percent) {
                let value = ($(dice.pick(&$choices),)?);
                how += &format!(" {}{value:?}", stringify!($option));
                simulation = simulation.$option($({ let _ = $choices; value.0 })?);
            }
        };
    }
    maybe!(50, nopt([1, 2, 7, 50, 1000, usize::MAX]));
    maybe!(50, nrisk([0, 1, 5, 100, usize::MAX]));
    maybe!(50, ngvt([1, 3, 40, 1000, usize::MAX]));
    maybe!(50, tgvt([Duration::ZERO, Duration::from_micros(50), Duration::MAX]));
    maybe!(30, save_interval([1, 2, 5, 100]));
    maybe!(30, fan_in([2, 3]));
    maybe!(30, report_length([1, 2]));
    maybe!(30, lazy_cancellation());
    maybe!(70, shake([seed]));
    maybe!(40, balance([true]));
    maybe!(15, dilate([true]));
    maybe!(15, profile([true]));
    if expected.end.is_ok() {
        // Exactly what the sequential run needs is enough.
        maybe!(20, memory([1, 2, 10].map(|factor| factor * sequential.peak_memory.max(1))));
    }
    let statistics = agrees(simulation, &expected, format_args!("{how} {shape:?}"));
    assert_eq!(model.living.load(Relaxed), 0, "{how}: payloads were leaked, or dropped twice");
    statistics.rolled_back
}

/// `WARPLINE_SOAK=FIRST..END` chooses other seeds.
#[test]
fn random_cases_give_the_sequential_result() {
    let seeds = std::env::var("WARPLINE_SOAK").unwrap_or("0..150".into());
    let (first, end) = seeds.split_once("..").expect("WARPLINE_SOAK is FIRST..END");
    let seeds = first.parse::<u64>().unwrap()..end.parse().unwrap();
    let cases = seeds.end - seeds.start;
    let rolled_back: u64 =
        seeds.map(|seed| if seed % 2 == 0 { case::<f64>(seed) } else { case::<u64>(seed) }).sum();
    println!("{cases} cases, {rolled_back} events rolled back");
    assert!(rolled_back > 0 || cases < 100);
}
