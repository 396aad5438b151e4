use warpline::models::Pcs;
use warpline::models::pcs::{Calls, LostCall};

use crate::{assert_near, assert_refused, sequential};

/// The formula as Erlang gave it, not the recursion that the model uses.
fn erlang_b(channels: u32, load: f64) -> f64 {
    let term = |k: u32| (1..=k).map(|j| load / f64::from(j)).product::<f64>();
    term(channels) / (0..=channels).map(term).sum::<f64>()
}

#[test]
fn blocking_is_erlang_b_when_nobody_moves() {
    for (channels, rate, mean) in [(1, 0.01, 50.0), (10, 0.03, 300.0), (30, 0.5, 120.0)] {
        let model = Pcs::new(4, channels, rate, mean).unwrap();
        let calls = Calls::of(&sequential(&model, 15_000.0 / rate).states);
        assert_near(calls.blocking(), erlang_b(channels, rate * mean), 0.02);
        assert_near(model.erlang_b(), erlang_b(channels, rate * mean), 1e-12);
        assert_near(calls.attempts as f64, 37.0 * 15_000.0, 0.01);
        assert_eq!(calls.hand_offs, 0);
    }
}

#[test]
fn a_run_much_shorter_than_a_call_is_already_in_the_steady_state() {
    let calls = Calls::of(&sequential(&Pcs::new(100, 10, 0.03, 300.0).unwrap(), 100.0).states);
    assert_near(calls.blocking(), erlang_b(10, 9.0), 0.05);
    assert_near(calls.initial as f64 / 29_701.0, 9.0 * (1.0 - erlang_b(10, 9.0)), 0.01);
}

/// A call with the time h to its first border, and 2h between borders, crosses 1 / (2 sinh(h / mean)) of them.
#[test]
fn hand_offs_per_call_follow_from_the_geometry_when_channels_are_plenty() {
    let model = Pcs::new(4, 500, 0.05, 300.0).unwrap().max_speed(30.0).unwrap();
    let calls = Calls::of(&sequential(&model, 150_000.0).states);
    let crossings = |step: u32| 0.5 / (1800.0 / (0.03 * (f64::from(step) + 0.5)) / 300.0).sinh();
    let expected = 6.0 / 7.0 * (0..1000).map(crossings).sum::<f64>() / 1000.0;
    assert_near(calls.hand_offs as f64 / calls.attempts as f64, expected, 0.015);
    assert_eq!((calls.blocked, calls.dropped), (0, 0));
}

#[test]
fn every_call_is_blocked_dropped_completed_or_still_going() {
    let model = Pcs::new(3, 8, 0.03, 300.0).unwrap().max_speed(90.0).unwrap();
    for until in [1.0, 777.0, 20_000.0] {
        let run = sequential(&model, until);
        let calls = Calls::of(&run.states);
        assert_eq!(
            calls.initial + calls.attempts,
            calls.blocked + calls.dropped + calls.completed + calls.active
        );
        assert!(run.states.iter().all(|cell| Calls::of([cell]).active <= 8));
        let lost = |how| run.outputs.iter().filter(|output| output.2 == how).count() as u64;
        assert_eq!((lost(LostCall::Blocked), lost(LostCall::Dropped)), (calls.blocked, calls.dropped));
        assert!(until < 100.0 || (calls.blocked > 0 && calls.dropped > 0 && calls.hand_offs > calls.dropped));
    }
}

#[test]
fn bad_parameters_are_refused_by_name() {
    for dimension in [0, 1, 37_838, u32::MAX] {
        assert_refused(Pcs::new(dimension, 5, 1.0, 1.0), "dimension");
    }
    for channels in [0, u32::MAX] {
        assert_refused(Pcs::new(2, channels, 1.0, 1.0), "channels");
    }
    for bad in [f64::NAN, f64::INFINITY, -1.0, 0.0, 1e300] {
        assert_refused(Pcs::new(2, 5, bad, 1.0), "arrival-rate");
        assert_refused(Pcs::new(2, 5, 1.0, bad), "mean-call");
        assert_refused(Pcs::new(2, 5, 1.0, 1.0).unwrap().max_speed(bad - 0.5), "max-speed");
    }
}

#[test]
fn the_most_extreme_loads_have_a_starting_distribution() {
    assert_eq!(Pcs::new(2, 1_000_000, 1e-9, 1e-6).unwrap().erlang_b(), 0.0);
    assert_near(Pcs::new(2, 1_000_000, 1e6, 1e9).unwrap().erlang_b(), 1.0, 1e-8);
}
