use std::collections::HashSet;

use warpline::models::Sxn;
use warpline::models::sxn::Traffic;

use crate::{assert_near, assert_refused, sequential};

/// Wide and narrow, powers of two and not. With few columns, packets need several laps.
const SHAPES: [(u32, u32); 7] = [(1, 2), (4, 4), (16, 5), (16, 2), (13, 3), (100, 4), (10, 30)];

#[test]
fn the_packets_not_yet_delivered_are_those_on_the_links() {
    for (rows, columns) in SHAPES {
        for until in [0, 1, 2, 3, 50, 333] {
            let run = sequential(&Sxn::new(rows, columns).unwrap(), until);
            let traffic = Traffic::of(&run.states, until);
            assert_eq!(traffic.created, traffic.delivered + traffic.in_flight, "{rows}x{columns} at {until}");
            assert_eq!(traffic.delivered, run.outputs.len() as u64);
        }
    }
}

#[test]
fn every_packet_reaches_its_own_sink_once() {
    for (rows, columns) in SHAPES {
        let model = Sxn::new(rows, columns).unwrap();
        let (run, early) = (sequential(&model, 1500), Traffic::of(&sequential(&model, 300).states, 300));
        let (mut packets, mut slots) = (HashSet::new(), HashSet::new());
        for &(time, lp, packet) in &run.outputs {
            assert_eq!(lp, (columns - 1) * rows + packet.sink);
            assert!(
                time - packet.born >= u64::from(columns - packet.origin / rows),
                "{packet:?} skipped a link"
            );
            assert!(packets.insert((packet.origin, packet.born)), "{packet:?} came twice");
            assert!(slots.insert((lp, time)), "two packets shared a slot");
        }
        let arrived = packets.iter().filter(|&&(_, born)| born < 300).count();
        assert!(early.created > 100);
        assert_eq!(arrived as u64, early.created, "{rows}x{columns}");
        assert_eq!(Traffic::of(&run.states, 1500).misdelivered, 0);
    }
}

#[test]
fn the_population_stays_bounded_and_obeys_littles_law() {
    for (rows, columns) in [(64, 2), (50, 8), (16, 30)] {
        let model = Sxn::new(rows, columns).unwrap();
        let at = |until| Traffic::of(&sequential(&model, until).states, until);
        let (samples, last) = ((1..=6).map(|step| at(step * 150).in_flight), at(3000));
        let population = samples.sum::<u64>() as f64 / 6.0;
        assert_near(last.delivered as f64 / 3000.0 * last.mean_latency, population, 0.15);
    }
}

#[test]
fn bad_shapes_are_refused_by_name() {
    assert_refused(Sxn::new(0, 4), "rows");
    assert_refused(Sxn::new(4, 1), "columns");
    assert_refused(Sxn::new(1 << 16, 1 << 16), "rows");
}
