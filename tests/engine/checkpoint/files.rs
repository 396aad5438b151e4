//! Checkpoints of other runs, saves that fail, and live runs.

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use warpline::checkpoint::{Checkpoint, Contents};
use warpline::live::{Injection, Update};
use warpline::{Error, Mode, Moment, Simulation};

use crate::support::harness::{Script, Way, agrees, deadline, fold, record, record_of};

const RING: Script = Script {
    lps: 8,
    lookahead: 2,
    init: &|cx| cx.send(cx.me(), 1, 0),
    handle: &|hash, event, cx| {
        *hash = fold(*hash, event + cx.now());
        cx.emit(*hash);
        (event..1).for_each(|_| cx.send((cx.me() + 3) % 8, 2 + *hash % 3, 0));
    },
};

fn scratch() -> (tempfile::TempDir, Checkpoint) {
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = Checkpoint::at(folder.path().join("run")).parameter("rate", 0.5);
    (folder, checkpoint)
}

#[test]
fn checkpoint_of_another_run_is_refused_by_its_difference_unless_a_branch_is_asked_for() {
    let (_folder, checkpoint) = scratch();
    Simulation::new(RING).seed(3).until(10).run().unwrap().save(&checkpoint).unwrap();
    let cases = [
        (RING, 4, checkpoint.clone(), "its seed is 3, not 4", true),
        (RING, 3, checkpoint.clone().parameter("rate", 2), "its rate is 0.5, but this run's is 2", true),
        (
            RING,
            3,
            checkpoint.clone().parameter("size", 2),
            "its size is not given, but this run's is 2",
            true,
        ),
        (
            Script { lookahead: 1, ..RING },
            3,
            checkpoint.clone(),
            "its lookahead is 2, but this run's is 1",
            true,
        ),
        (RING, 3, checkpoint.clone().model("Tree"), "its model is Script, but this run's is Tree", false),
        (
            Script { lps: 9, ..RING },
            3,
            checkpoint.clone(),
            "its number of LPs is 8, but this run's is 9",
            false,
        ),
    ];
    for (model, seed, checkpoint, words, may_branch) in cases {
        let run = || Simulation::new(model).seed(seed).until(20);
        let error = run().resume_from(&checkpoint).and_then(Simulation::run).unwrap_err();
        assert!(matches!(&error, Error::Checkpoint(text) if text.contains(words)), "{error}");
        assert_eq!(run().branch_from(&checkpoint).and_then(Simulation::run).is_ok(), may_branch, "{words}");
    }
}

#[test]
fn injections_that_are_given_again_run_once() {
    let (_folder, checkpoint) = scratch();
    let run = || Simulation::new(RING).replay([5, 30].map(|time| Injection::new(time, 1, time)));
    run().until(10).run().unwrap().save(&checkpoint).unwrap();
    assert_eq!(
        record(run().until(50).resume_from(&checkpoint).unwrap()).0.end,
        record(run().until(50)).0.end
    );
}

#[test]
fn save_that_fails_harms_neither_the_run_nor_the_last_checkpoint() {
    let ((folder, checkpoint), attempts) = (scratch(), Arc::new(AtomicU64::new(0)));
    let mut outcome = Simulation::new(RING).until(10).run().unwrap();
    outcome.save(&checkpoint).unwrap();
    let (good, count) = (fs::read(checkpoint.path()).unwrap(), attempts.clone());
    let failing = checkpoint.clone().every_virtual(1000.0).attach(move || {
        count.fetch_add(1, Relaxed);
        Err(std::io::Error::other("the disk is full"))
    });
    let (expected, _) = record(Way::SEQUENTIAL.of(RING).until(2900));
    agrees(Way::SEQUENTIAL.of(RING).until(2900).save_periodically(&failing), &expected, "failing saves");
    assert!((1..=2).contains(&attempts.load(Relaxed)));
    assert!(outcome.save(&failing).unwrap_err().to_string().contains("the disk is full"));
    assert_eq!((fs::read(checkpoint.path()).unwrap(), fs::read_dir(&folder).unwrap().count()), (good, 1));
    assert!(
        outcome.save(&Checkpoint::at(folder.path())).unwrap_err().to_string().contains("it is not a file")
    );
}

#[test]
fn live_run_is_saved_as_it_goes_and_resumes_paused_where_it_was() {
    for mode in [Mode::Auto, Mode::TimeWarp] {
        let ((_folder, checkpoint), _deadline, output) =
            (scratch(), deadline(mode), Arc::new(Mutex::new(Vec::new())));
        let start = |run: Simulation<Script<'static>>| {
            let (live, output) = (run.mode(mode).threads(2).until(400).start().unwrap(), output.clone());
            live.subscribe(move |update| {
                if let Update::Output { time, lp, value } = update {
                    output.lock().unwrap().push((time, lp, *value));
                }
                true
            });
            live
        };
        let seen = output.clone();
        let saving = checkpoint
            .clone()
            .every(Duration::ZERO)
            .attach(move || Ok(seen.lock().unwrap().len().to_le_bytes().into()));
        let live = start(Simulation::new(RING).save_periodically(&saving));
        live.inject_at(150, 2, 7).unwrap();
        live.run_until(100).unwrap();
        while !Contents::read(checkpoint.path()).is_ok_and(|saved| saved.committed > 0) {
            std::thread::sleep(Duration::from_millis(2));
        }
        drop(live);

        let saved = Contents::read(checkpoint.path()).unwrap();
        assert_eq!(saved.attachment, (saved.outputs as usize).to_le_bytes());
        output.lock().unwrap().truncate(saved.outputs as usize);
        let live = start(Simulation::new(RING).resume_from(&checkpoint).unwrap());
        assert_eq!(Moment::Ticks(live.pause().unwrap()), saved.time);
        assert!(live.inject_at(0, 2, 8).is_err());
        live.inject_at(150, 2, 9).unwrap();
        let outcome = live.finish();
        let replay =
            Way::SEQUENTIAL.of(RING).until(400).replay([7, 9].map(|event| Injection::new(150, 2, event)));
        assert!(record_of(output.lock().unwrap().clone(), outcome).0 == record(replay).0, "{mode}");
    }
}
