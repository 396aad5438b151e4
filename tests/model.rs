//! A model built on the undo containers commits the sequential result.

use std::mem::take;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use warpline::checkpoint::{Checkpoint, Contents};
use warpline::rand::RngExt;
use warpline::undo::{UndoCell, UndoDeque, UndoMap, UndoVec};
use warpline::{Context, Mode, Model, Simulation, Statistics};

const DEPOTS: u32 = 8;
const LAST: u32 = DEPOTS - 1;
const SHELVES: usize = 64;
/// Each depot starts with a delivery on every tick up to this one.
const OPENING_TICKS: u64 = 6;
const DEADLINE: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
struct Depot {
    shelves: UndoVec<u64>,
    waiting: UndoDeque<u64>,
    pallets: UndoMap<u64, UndoVec<u64>>,
    journal: Option<Box<UndoCell<String>>>,
}

/// Depots that pass on pallets: whole containers, moved out of the state into events and output.
#[derive(Default)]
struct Depots {
    /// Depot 0 waits until the last depot has run ahead, so that its first message is a straggler.
    forces_straggler: bool,
    /// Affects timing only, and publishes nothing.
    last_is_ahead: AtomicBool,
}

impl Model for Depots {
    type Time = u64;
    type State = Depot;
    type Event = UndoVec<u64>;
    type Output = UndoDeque<u64>;

    fn lps(&self) -> u32 {
        DEPOTS
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Depot {
        (1..=OPENING_TICKS).for_each(|tick| cx.send(cx.me(), tick, [tick].into()));
        Depot { shelves: vec![0; SHELVES].into(), ..Depot::default() }
    }

    fn handle(&self, depot: &mut Depot, pallet: &UndoVec<u64>, cx: &mut Context<Self>) {
        if (cx.me(), cx.now()) == (LAST, OPENING_TICKS) {
            self.last_is_ahead.store(true, Relaxed);
        }
        if (cx.me(), cx.now()) == (0, 1) {
            while self.forces_straggler && !self.last_is_ahead.load(Relaxed) {
                thread::sleep(Duration::from_millis(1));
            }
            cx.send(LAST, 1, UndoVec::new());
        }

        let shelf = &mut depot.shelves[cx.rng().random_range(0..SHELVES)];
        *shelf = pallet.iter().fold(*shelf + 1, |sum, item| (sum * 31 + item) % 1_000_003);
        let parcel = *shelf;
        depot.waiting.push_back(parcel);
        depot.pallets.entry(parcel % 5).or_default().push(parcel);
        match cx.rng().random_range(0..24) {
            0 => cx.emit(take(&mut depot.waiting)),
            1 => depot.journal.get_or_insert_default().push_str(&parcel.to_string()),
            2 => cx.emit(depot.journal.take().map(|journal| journal.len() as u64).into_iter().collect()),
            3 => drop(depot.pallets.insert(parcel % 5, pallet.clone())),
            4 => depot.shelves.as_mut_slice().rotate_left(1),
            5..12 => depot.shelves[0] ^= depot.waiting.pop_front().unwrap_or(0),
            _ => {}
        }
        let outgoing = depot.pallets.remove(&cx.rng().random_range(0..12)).unwrap_or_default();
        let (to, delay) = (cx.rng().random_range(0..DEPOTS), cx.rng().random_range(1..20));
        cx.send(to, delay, outgoing);
    }
}

/// The final states and the output.
type Committed = (Vec<Depot>, Vec<(u64, u32, Vec<u64>)>);

fn run(simulation: Simulation<Depots>) -> (Committed, Statistics) {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        let mut output = Vec::new();
        let sink = |time, lp, parcels: UndoDeque<u64>| output.push((time, lp, Vec::from_iter(parcels)));
        let outcome = simulation.until(1000).seed(3).run_with(sink).unwrap();
        let states = outcome.states().map(|(_, depot)| depot.clone()).collect();
        sender.send(((states, output), outcome.statistics().clone())).expect("the test is waiting");
    });
    receiver.recv_timeout(DEADLINE).expect("the run ends in time, and without error")
}

fn depots() -> Simulation<Depots> {
    Simulation::new(Depots::default())
}

fn sequential() -> Committed {
    let (committed, statistics) = run(depots().mode(Mode::Sequential));
    assert_eq!(statistics.rolled_back, 0);
    assert!(committed.1.len() > 100);
    committed
}

#[test]
fn every_mode_and_thread_count_commits_the_sequential_result() {
    let expected = sequential();
    for &mode in Mode::ALL {
        for threads in 1..=4 {
            assert!(run(depots().mode(mode).threads(threads)).0 == expected, "{mode} on {threads} threads");
        }
    }
}

#[test]
fn rollbacks_restore_the_containers_at_any_save_interval() {
    let expected = sequential();
    for (threads, interval, lazy) in [(2, 1, false), (3, 1, true), (4, 3, false), (2, 16, true)] {
        let model = Depots { forces_straggler: true, ..Depots::default() };
        let eager = Simulation::new(model).mode(Mode::TimeWarp).threads(threads).save_interval(interval);
        let (committed, statistics) = run(if lazy { eager.lazy_cancellation() } else { eager });
        assert!(statistics.rolled_back > 0);
        assert!(committed == expected, "{threads} threads, interval {interval}, lazy: {lazy}");
    }
}

#[test]
fn containers_are_saved_as_they_stand_after_rollbacks() {
    let (folder, (states, output)) = (tempfile::tempdir().unwrap(), sequential());
    let checkpoint = Checkpoint::at(folder.path().join("depots")).every_virtual(300.0);
    let model = Depots { forces_straggler: true, ..Depots::default() };
    let (saving, statistics) =
        run(Simulation::new(model).mode(Mode::TimeWarp).threads(3).nopt(100).save_periodically(&checkpoint));
    let rest = output[Contents::read(checkpoint.path()).unwrap().outputs as usize..].to_vec();
    assert!(statistics.rolled_back > 0 && saving == (states.clone(), output));
    assert!(
        run(depots().mode(Mode::TimeWarp).threads(2).resume_from(&checkpoint).unwrap()).0 == (states, rest)
    );
}

#[test]
fn undoing_every_event_changes_nothing() {
    assert!(run(depots().check()).0 == sequential());
}
