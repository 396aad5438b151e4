//! Placements against blocks and known optima, and declared graphs against what runs send.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::balance::{Layout, assign};
use crate::kernel::{ModelInfo, Placement, Recorded, Runner};
use crate::model::{Conditions, Context, Model, Random, Rules};
use crate::models::{Circuit, Sxn};

type Link = (u32, u32);

/// A graph and hints, with no behaviour.
struct Declared {
    targets: Vec<Vec<u32>>,
    hint: fn(u32) -> Option<usize>,
}

impl Model for Declared {
    type Time = u64;
    type State = ();
    type Event = ();
    type Output = ();

    fn lps(&self) -> u32 {
        self.targets.len() as u32
    }

    fn init(&self, _: &mut Context<Self>) {}

    fn handle(&self, (): &mut (), (): &(), _: &mut Context<Self>) {}

    fn placement(&self, lp: u32, _: usize) -> Option<usize> {
        (self.hint)(lp)
    }

    fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
        self.targets[lp as usize].iter().copied().for_each(visit);
    }
}

fn declare(lps: u32, links: impl IntoIterator<Item = Link>) -> Declared {
    let mut targets = vec![Vec::new(); lps as usize];
    links.into_iter().for_each(|(from, to)| targets[from as usize].push(to));
    Declared { targets, hint: |_| None }
}

/// The same graph with its LPs numbered at random.
fn scrambled(lps: u32, links: impl Iterator<Item = Link>) -> Declared {
    let mut names: Vec<u32> = (0..lps).collect();
    names.sort_by_key(|&lp| Random::start(1, lp));
    declare(lps, links.map(|(from, to)| (names[from as usize], names[to as usize])))
}

fn ring(lps: u32) -> impl Iterator<Item = Link> {
    (0..lps).map(move |lp| (lp, (lp + 1) % lps))
}

fn links(model: &impl Model) -> BTreeSet<Link> {
    let mut links = BTreeSet::new();
    for lp in 0..model.lps() {
        model.neighbours(lp, &mut |to| _ = links.insert((lp, to)));
    }
    links
}

fn owners(model: &impl Model, workers: usize) -> Vec<usize> {
    let placement = Placement::new(
        &assign(model, model.lps(), workers, Layout::Blocks, &mut Default::default()).unwrap(),
    );
    (0..model.lps()).map(|lp| placement.locate(lp).0).collect()
}

fn blocks(lps: u32, workers: usize) -> Vec<usize> {
    (0..lps as usize).map(|lp| lp / (lps as usize).div_ceil(workers)).collect()
}

fn cut(model: &impl Model, owners: &[usize]) -> usize {
    links(model).iter().filter(|&&(from, to)| owners[from as usize] != owners[to as usize]).count()
}

/// The cut of the model's placement, which must give each worker its share to within 4% and one LP.
fn balanced_cut(model: &impl Model, workers: usize) -> usize {
    let (owners, share) = (owners(model, workers), f64::from(model.lps()) / workers as f64);
    for worker in 0..workers {
        let load = owners.iter().filter(|&&owner| owner == worker).count() as f64;
        assert!((load - share).abs() <= 0.04 * share + 1.0, "worker {worker} has {load} LPs, not {share}");
    }
    cut(model, &owners)
}

#[test]
fn a_scrambled_ring_is_cut_once_a_worker() {
    let model = scrambled(3000, ring(3000));
    for workers in [2, 3, 8] {
        assert_eq!(balanced_cut(&model, workers), workers);
    }
}

#[test]
fn a_scrambled_grid_is_cut_less_than_twice_as_often_as_by_straight_lines() {
    let across = (0..4096).filter(|lp| lp % 64 < 63).map(|lp| (lp, lp + 1));
    let model = scrambled(4096, across.chain((64..4096).map(|lp| (lp, lp - 64))));
    for (workers, lines) in [(2, 1), (4, 2), (16, 6)] {
        let found = balanced_cut(&model, workers);
        assert!(found < 2 * 64 * lines, "{found} edges for {workers} workers");
        assert!(5 * found < cut(&model, &blocks(4096, workers)));
    }
}

#[test]
fn two_cliques_are_cut_at_their_bridge() {
    let pairs = (0..200).flat_map(|from| (0..from).map(move |to| (from, to)));
    let model = scrambled(200, pairs.filter(|(from, to)| from / 100 == to / 100).chain([(0, 100)]));
    assert_eq!(balanced_cut(&model, 2), 1);
}

#[test]
fn a_hub_does_not_hide_the_rest_of_the_graph() {
    let mut model = scrambled(2000, ring(2000));
    model.targets.push((0..2000).collect());
    let owners = owners(&model, 4);
    balanced_cut(&model, 4);
    model.targets.pop();
    assert_eq!(cut(&model, &owners), 4);
}

#[test]
fn islands_stay_whole_and_lone_lps_fill_up() {
    let islands = (0..100).flat_map(|nth| ring(10).map(move |(from, to)| (10 * nth + from, 10 * nth + to)));
    // Each of the three boundaries may fall within one ring.
    assert!(balanced_cut(&scrambled(1500, islands), 4) <= 6);
}

#[test]
fn small_graphs_are_placed_on_any_number_of_workers() {
    for (lps, workers) in (1..40).flat_map(|lps| (1..45).map(move |workers| (lps, workers))) {
        let model = scrambled(lps, ring(lps));
        let (owners, blocks) = (owners(&model, workers), blocks(lps, workers));
        assert!(owners == blocks || balanced_cut(&model, workers) < cut(&model, &blocks));
    }
}

#[test]
fn blocks_stay_when_they_are_about_as_good() {
    assert_eq!(owners(&declare(1000, ring(1000)), 4), blocks(1000, 4));
    assert_eq!(owners(&declare(1000, (1..1000).map(|lp| (0, lp))), 4), blocks(1000, 4));
    assert_eq!(owners(&Sxn::new(100, 100).unwrap(), 4), blocks(10_000, 4));
}

#[test]
fn unknown_repeated_and_own_lps_are_ignored() {
    let (clean, mut noisy) = (scrambled(500, ring(500)), scrambled(500, ring(500)));
    for (targets, lp) in noisy.targets.iter_mut().zip(0..).step_by(3) {
        targets.extend([targets[0], lp, 500, u32::MAX]);
    }
    assert_eq!(owners(&noisy, 3), owners(&clean, 3));
}

#[test]
fn a_placement_hint_wins_for_its_lp() {
    let free = scrambled(500, ring(500));
    let mut expected = owners(&free, 2);
    expected[..50].fill(1);
    assert_eq!(owners(&Declared { hint: |lp| (lp < 50).then_some(1), ..free }, 2), expected);
}

#[test]
fn a_short_wide_shuffle_is_cut_half_as_often_as_by_blocks() {
    let model = Sxn::new(1024, 11).unwrap();
    assert!(2 * balanced_cut(&model, 4) < cut(&model, &blocks(model.lps(), 4)));
}

/// How many of a run's first `events` events went over each link, an LP's own included.
fn traffic<M: Model>(model: &M, events: usize) -> BTreeMap<Link, u64> {
    let rules = Rules::new(
        model.types().clock,
        model.lps(),
        model.lookahead_bits(),
        100,
        Conditions { seed: 1, ..Conditions::default() },
    );
    let (mut runner, mut first) = (Runner::new(model, rules), Recorded::<M, u64>::default());
    let mut lps: Vec<_> = (0..model.lps()).map(|me| runner.init(me, &mut first).unwrap()).collect();
    let (mut pending, mut traffic) = (BTreeSet::from_iter(first.sends), BTreeMap::new());
    for _ in 0..events {
        let Some(event) = pending.pop_first() else { break };
        *traffic.entry((rules.senders.of(event.rank), event.receiver)).or_default() += 1;
        pending.extend(runner.record(&mut lps[event.receiver as usize], &event).sends);
    }
    traffic
}

fn assert_declares_what_it_uses(model: &impl Model) {
    let used = traffic(model, 20_000).into_keys().filter(|(from, to)| from != to);
    assert_eq!(links(model), used.collect());
}

#[test]
fn sxn_declares_the_links_that_it_uses() {
    assert_declares_what_it_uses(&Sxn::new(7, 3).unwrap());
}

#[test]
fn a_circuit_declares_the_wires_that_it_uses() {
    let folder = tempfile::tempdir().unwrap();
    let (netlist, vectors) = (folder.path().join("netlist"), folder.path().join("vectors"));
    let text = "INPUT(a)\nINPUT(b)\nOUTPUT(q)\nOUTPUT(x)\nx = XOR(a, b)\ny = NAND(x, a, a)\nq = DFF(y)";
    std::fs::write(&netlist, text).unwrap();
    std::fs::write(&vectors, "00\n10\n11\n01\n00").unwrap();
    assert_declares_what_it_uses(&Circuit::read(netlist, vectors).unwrap());
}

#[test]
#[ignore = "needs ../shared"]
fn real_netlists_are_cut_far_less_than_by_blocks() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/circuits");
    for name in ["b14", "c6288"] {
        let [netlist, vectors] = ["bench", "vectors"].map(|kind| folder.join(name).with_extension(kind));
        let model = Circuit::read(netlist, vectors).unwrap();
        let traffic = traffic(&model, 1_000_000);
        for workers in [2, 4, 8] {
            let placements = [blocks(model.lps(), workers), owners(&model, workers)];
            let cuts = [cut(&model, &placements[0]), balanced_cut(&model, workers)];
            let events = placements.map(|owners| {
                let (mut crossing, mut loads) = (0, vec![0; workers]);
                for (&(from, to), &events) in &traffic {
                    crossing += events * u64::from(owners[from as usize] != owners[to as usize]);
                    loads[owners[to as usize]] += events;
                }
                (crossing, loads)
            });
            println!("{name} on {workers}: cuts {cuts:?}, events that cross and events by worker {events:?}");
            assert!(3 * cuts[1] < 2 * cuts[0] && events[1].0 < events[0].0);
        }
    }
}
