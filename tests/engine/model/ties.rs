//! The order of simultaneous events.

use warpline::{Context, Ties};

use crate::support::chaos::{Chaos, Shape};
use crate::support::harness::{Script, Way, agrees, record, ways};

/// At each of so many ticks, LPs 0 to 3 send two events to each of the other LPs. Each that arrives is emitted.
fn race(ticks: u64, receivers: u32, ties: Ties, seed: u64) -> Vec<Vec<u64>> {
    let init = |cx: &mut Context<Script>| {
        for (tick, to) in (1..=ticks).flat_map(|tick| (4..4 + receivers).map(move |to| (tick, to))) {
            if cx.me() < 4 {
                (0..2).for_each(|nth| cx.send(to, tick, nth));
            }
        }
    };
    let handle =
        |_: &mut u64, nth, cx: &mut Context<Script>| cx.emit(2 * u64::from(cx.sender().unwrap()) + nth);
    let model = Script { lps: 4 + receivers, lookahead: 0, init: &init, handle: &handle };
    let mut output = record(Way::SEQUENTIAL.of(model).ties(ties).seed(seed)).0.output;
    output.sort_by_key(|&(time, lp, _)| (time, lp));
    output.chunks(8).map(|arrivals| arrivals.iter().map(|arrival| arrival.2).collect()).collect()
}

#[test]
fn by_default_the_lowest_sender_always_wins() {
    assert!(race(100, 1, Ties::default(), 5).iter().all(|order| order.is_sorted()));
}

#[test]
fn random_ties_give_every_order_evenly_over_times_receivers_and_seeds() {
    let by_seed = (0..2400).flat_map(|seed| race(1, 1, Ties::Random, seed)).collect();
    for races in [race(2400, 1, Ties::Random, 1), race(1, 2400, Ties::Random, 1), by_seed] {
        let mut counts = std::collections::HashMap::<_, f64>::new();
        for order in races {
            assert!(order.chunks(2).all(|pair| pair[0] % 2 == 0 && pair[1] == pair[0] + 1), "{order:?}");
            *counts.entry(order).or_default() += 1.0;
        }
        // With 23 degrees of freedom, chance exceeds 50 once in a thousand times.
        let chi_square: f64 = counts.values().map(|count| (count - 100.0).powi(2) / 100.0).sum();
        assert!(counts.len() == 24 && chi_square < 50.0, "{} orders, {chi_square}", counts.len());
    }
}

#[test]
fn random_ties_are_the_same_in_every_mode_and_cannot_change_in_a_run() {
    let model = Chaos::<u64>::new(Shape::busy(3));
    let run = |way: Way| way.of(model.clone()).ties(Ties::Random).profile(true);
    let expected = record(run(Way::SEQUENTIAL)).0;
    assert!(expected != record(Way::SEQUENTIAL.of(model.clone())).0);
    let statistics: Vec<_> =
        ways(true, &[3]).into_iter().map(|way| agrees(run(way).shake(1), &expected, way)).collect();
    let causes =
        statistics.iter().flat_map(|statistics| &statistics.profile.as_ref().unwrap().rollback_causes);
    assert!(causes.clone().count() > 0 && causes.clone().all(|cause| cause.sender < 24));

    let begun = || run(Way::SEQUENTIAL).until(10).run().unwrap().resume().unwrap();
    assert!(
        begun()
            .ties(Ties::Sender)
            .run()
            .unwrap_err()
            .to_string()
            .contains("its ties are `random`, not `sender`")
    );
    assert!(begun().warm_up(5).run().unwrap_err().to_string().contains("its warm-up is 0, not 5"));
}
