//! The GVT algorithms in the lab: safe and live at every size, and as costly as their papers say.
//!
//! The lab gives up on a stalled algorithm by itself, so no test here can hang.

use std::time::Duration;

use warpline::Gvt;
use warpline::lab::{Error, Lab, Report};

const BY_MESSAGES: [Gvt; 10] = [
    Gvt::Samadi,
    Gvt::Twos,
    Gvt::TwosTree,
    Gvt::Ring,
    Gvt::Token,
    Gvt::Bellenot,
    Gvt::Mattern,
    Gvt::Snapshot1,
    Gvt::Snapshot2,
    Gvt::TimeQuantum,
];

fn sound(lab: Lab) -> Report {
    let report = lab.run().unwrap();
    assert!(report.violations == 0 && !report.stalled, "{lab:?} gave {report:?}");
    report
}

fn idle(gvt: Gvt, nodes: usize) -> Report {
    sound(Lab::new(gvt, nodes).traffic(0.0).rounds(4))
}

#[test]
fn no_algorithm_overshoots_or_stalls_on_1_to_70_nodes() {
    for gvt in BY_MESSAGES {
        for nodes in 1..=70 {
            let lab = Lab::new(gvt, nodes).seed(nodes as u64).interval(Duration::from_millis(1));
            assert_eq!(sound(lab.clone()).rounds, 10);
            sound(lab.rough(true).clients(1).priority(nodes % 2 == 0));
        }
    }
}

/// With few nodes a single message often holds GVT, so a race that loses it shows.
#[test]
fn no_algorithm_loses_a_race_on_a_small_rough_machine() {
    for gvt in BY_MESSAGES {
        for seed in 0..30 {
            let lab = Lab::new(gvt, 2 + seed as usize % 5).seed(seed).rough(true).rounds(100).clients(1);
            sound(lab.traffic([1.0, 3.0, 8.0][seed as usize % 3]).interval(Duration::from_micros(300)));
        }
    }
}

#[test]
fn time_quantum_is_sound_with_any_fan_in_and_report_length() {
    for nodes in 1..=70 {
        for (fan_in, length) in [(2, 1), (3, 2), (8, 100)] {
            let lab = Lab::new(Gvt::TimeQuantum, nodes).seed(nodes as u64).rough(true).rounds(30).clients(1);
            sound(lab.fan_in(fan_in).report_length(length).interval(Duration::from_micros(500)));
        }
    }
}

#[test]
fn a_round_takes_as_many_messages_as_its_phases_add_up_to() {
    for nodes in 2..=70 {
        let n = nodes as f64;
        let messages = |gvt| idle(gvt, nodes).messages_per_round;
        assert_eq!(messages(Gvt::Samadi), 3.0 * (n - 1.0));
        assert_eq!(messages(Gvt::Twos), 5.0 * (n - 1.0));
        assert_eq!(messages(Gvt::TwosTree), 5.0 * (n - 1.0));
        assert_eq!(messages(Gvt::Ring), 3.0 * n);
        assert_eq!(messages(Gvt::Token), n);
        assert_eq!(messages(Gvt::Mattern), n + (n - 1.0));
        assert_eq!(messages(Gvt::TimeQuantum), 2.0 * (n - 1.0));
        assert!(messages(Gvt::Bellenot) < 4.0 * n);
    }
}

#[test]
fn mattern_needs_a_second_lap_under_traffic_but_never_a_third() {
    let report = sound(Lab::new(Gvt::Mattern, 20).rough(true).traffic(5.0).rounds(50));
    let laps = (report.messages_per_round - 19.0) / 20.0;
    assert!(1.5 < laps && laps <= 2.0, "{laps}");
}

#[test]
fn an_initiator_that_stays_saves_the_elections() {
    let messages = |gvt| sound(Lab::new(gvt, 16).rounds(100)).messages_per_round;
    assert!(messages(Gvt::Snapshot1) < messages(Gvt::Snapshot2));
}

#[test]
fn trees_take_logarithmic_time_and_rings_and_managers_linear_time() {
    let growth = |gvt| idle(gvt, 1024).round_time.div_duration_f64(idle(gvt, 32).round_time);
    for gvt in [Gvt::TwosTree, Gvt::Bellenot] {
        assert!(growth(gvt) < 3.0, "{gvt}");
    }
    for gvt in [Gvt::Samadi, Gvt::Twos, Gvt::Ring, Gvt::Token, Gvt::Mattern] {
        assert!(growth(gvt) > 24.0, "{gvt}");
    }
}

#[test]
fn the_busiest_node_does_what_its_degree_says() {
    assert_eq!(idle(Gvt::Twos, 500).busiest_node_messages, 5.0 * 499.0);
    assert_eq!(idle(Gvt::TwosTree, 500).busiest_node_messages, 5.0 * 3.0);
    assert_eq!(idle(Gvt::Bellenot, 500).busiest_node_messages, 2.0 * 3.0 + 3.0);
    assert_eq!(sound(Lab::new(Gvt::TimeQuantum, 500).fan_in(8)).busiest_node_messages, 2.0 * 9.0);
}

#[test]
fn time_quantum_sends_two_messages_a_node_on_16384_nodes() {
    let report = sound(Lab::new(Gvt::TimeQuantum, 16_384).rounds(2).traffic(0.1).clients(1));
    assert_eq!(report.messages_per_round, 2.0 * 16_383.0);
}

#[test]
fn only_samadi_and_the_interval_algorithms_acknowledge_the_traffic() {
    for gvt in BY_MESSAGES {
        let report = sound(Lab::new(gvt, 8));
        let counts = matches!(gvt, Gvt::Mattern | Gvt::Snapshot1 | Gvt::Snapshot2 | Gvt::TimeQuantum);
        assert_eq!(report.acks == 0.0, counts, "{gvt}");
        assert!(report.antimessages > 0.0 && report.lag > 0.0, "{gvt} gave {report:?}");
    }
}

#[test]
fn priority_shortens_rounds_under_heavy_traffic() {
    let lab = Lab::new(Gvt::Twos, 4).traffic(1000.0).clients(200).rounds(30);
    assert!(sound(lab.clone().priority(true)).round_time < sound(lab).round_time);
}

#[test]
fn a_swamped_master_is_reported_as_a_stall() {
    let lab = Lab::new(Gvt::TimeQuantum, 100).interval(Duration::from_micros(10));
    assert!(lab.run().unwrap().stalled);
}

#[test]
fn the_seed_alone_decides_the_report() {
    let run = |seed| sound(Lab::new(Gvt::Snapshot2, 9).seed(seed));
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn algorithms_without_messages_are_refused() {
    for &gvt in Gvt::ALL.iter().filter(|gvt| !BY_MESSAGES.contains(gvt)) {
        assert_eq!(Lab::new(gvt, 4).run(), Err(Error::NotByMessages(gvt)));
    }
}

#[test]
fn a_bad_setting_is_named() {
    let lab = || Lab::new(Gvt::Ring, 4);
    for (lab, name) in [
        (Lab::new(Gvt::Ring, 0), "nodes"),
        (Lab::new(Gvt::Ring, usize::MAX), "nodes"),
        (lab().rounds(0), "rounds"),
        (lab().traffic(f64::NAN), "traffic"),
        (lab().traffic(-1.0), "traffic"),
        (lab().clients(usize::MAX), "clients"),
        (lab().interval(Duration::ZERO), "interval"),
        (lab().fan_in(1), "fan-in"),
        (lab().report_length(0), "report length"),
    ] {
        let error = lab.run().unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}
