//! Checkpoints of format version 1 resume, with the result that the uninterrupted run had.

use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::checkpoint::{Checkpoint, Contents};
use warpline::live::Injection;
use warpline::{Error, Mode, Model, Moment, Simulation, Ties};

use super::model::{Clinics, Discharges, END, Event, Patient, WARM_UP, describe, run_and_describe};
use super::modes_and_threads;
use crate::recorded::{assert_kept, in_time};

/// The time at which every checkpoint was saved.
const SAVED_AT: u64 = 150;
const SEED: u64 = 5;
const ATTACHMENT: &[u8] = b"the program's own bytes";

/// A run that has a checkpoint, and a recording of its whole result.
struct SavedRun {
    name: &'static str,
    clinics: Clinics,
    ties: Ties,
    is_lazy: bool,
    /// The time, the LP and the event of each.
    injections: Vec<(u64, u32, Event)>,
    saved_in: Mode,
}

impl SavedRun {
    fn named(name: &'static str) -> Self {
        Self {
            name,
            clinics: Clinics::default(),
            ties: Ties::Sender,
            is_lazy: false,
            injections: Vec::new(),
            saved_in: Mode::TimeWarp,
        }
    }

    /// Every clinic has cancelled many timers that were due after the checkpoint, and will cancel the one that is set.
    fn with_cancelled_timers(name: &'static str) -> Self {
        Self { clinics: Clinics { alarm_delay: 90, ..Clinics::default() }, ..Self::named(name) }
    }

    fn simulation(&self) -> Simulation<&Clinics> {
        let injections =
            self.injections.iter().map(|(time, lp, event)| Injection::new(*time, *lp, event.clone()));
        let simulation = self.clinics.simulation().seed(SEED).ties(self.ties).replay(injections);
        if self.is_lazy { simulation.lazy_cancellation() } else { simulation }
    }

    fn checkpoint_in(&self, folder: &Path) -> Checkpoint {
        Checkpoint::at(folder.join(format!("clinics-{}-1.ckpt", self.name)))
            .parameter("beds", self.clinics.beds)
            .parameter("alarm delay", self.clinics.alarm_delay)
    }

    /// With `WARPLINE_RECORD` set, a file that does not exist yet is made.
    fn released_checkpoint(&self) -> Checkpoint {
        let checkpoint = self.checkpoint_in(Path::new(crate::DATA));
        if std::env::var_os("WARPLINE_RECORD").is_some() && !checkpoint.path().exists() {
            let mut outcome = self.simulation().mode(self.saved_in).until(SAVED_AT).run().unwrap();
            outcome.save(&checkpoint.clone().attach(|| Ok(ATTACHMENT.to_vec()))).unwrap();
        }
        checkpoint
    }

    fn resumed(&self) -> Simulation<&Clinics> {
        self.simulation().resume_from(&self.released_checkpoint()).unwrap()
    }

    /// The output that a run which goes on from the checkpoint does not give again.
    fn earlier_discharges(&self) -> Discharges {
        let mut discharges = Discharges::new();
        let simulation = self.simulation().mode(Mode::Sequential).until(SAVED_AT);
        simulation.run_with(|time, lp, patient| discharges.push((time, lp, patient))).unwrap();
        discharges
    }

    /// Runs to the end, and compares with the recording of the uninterrupted run.
    #[track_caller]
    fn assert_ends_as_recorded(&self, simulation: Simulation<&Clinics>, mut discharges: Discharges) {
        let outcome = simulation.run_with(|time, lp, patient| discharges.push((time, lp, patient))).unwrap();
        assert_kept(&format!("clinics-{}.txt", self.name), &describe(self.name, &outcome, &discharges));
    }

    fn assert_resumes(&self) {
        assert_eq!(Contents::read(self.released_checkpoint().path()).unwrap().is_lazy, self.is_lazy);
        self.assert_ends_as_recorded(self.simulation().mode(Mode::Sequential), Discharges::new());
        let earlier = self.earlier_discharges();
        for (mode, threads) in modes_and_threads() {
            println!("{mode} on {threads}");
            self.assert_ends_as_recorded(self.resumed().mode(mode).threads(threads), earlier.clone());
        }
        self.assert_resumes_after_another_save(earlier);
    }

    /// What was read from the released format must survive this build's format too.
    fn assert_resumes_after_another_save(&self, mut discharges: Discharges) {
        let folder = tempfile::tempdir().unwrap();
        let (checkpoint, simulation) =
            (self.checkpoint_in(folder.path()), self.resumed().until(SAVED_AT + 1));
        let outcome = simulation.run_with(|time, lp, patient| discharges.push((time, lp, patient)));
        outcome.unwrap().save(&checkpoint).unwrap();
        self.assert_ends_as_recorded(self.simulation().resume_from(&checkpoint).unwrap(), discharges);
    }

    fn assert_cancelled_timers_are_pending(&self) {
        let outcome = self.resumed().until(SAVED_AT + 1).run().unwrap();
        for (_, clinic) in outcome.states().take(4) {
            assert!(clinic.latest_cancelled > SAVED_AT + 50 && clinic.alarm.due() < END);
        }
    }
}

#[test]
fn a_checkpoint_with_injections_before_and_after_it_resumes() {
    let patient = Event::Arrive(Patient { town: 99, fell_ill: 0, stay: 30, priority: 1 });
    let injections = [20, SAVED_AT - 1, SAVED_AT, 300].map(|time| (time, 2, patient.clone())).into();
    in_time(|| {
        SavedRun { injections, saved_in: Mode::Sequential, ..SavedRun::named("injected") }.assert_resumes()
    });
}

#[test]
fn a_checkpoint_with_cancelled_timers_resumes() {
    in_time(|| {
        let run = SavedRun::with_cancelled_timers("timers");
        run.assert_resumes();
        run.assert_cancelled_timers_are_pending();
    });
}

#[test]
fn a_checkpoint_with_lazy_cancellation_and_random_ties_resumes() {
    in_time(|| SavedRun { is_lazy: true, ties: Ties::Random, ..SavedRun::named("lazy") }.assert_resumes());
}

#[test]
fn a_checkpoint_with_lazy_cancellation_and_cancelled_timers_resumes() {
    in_time(|| {
        let run = SavedRun { is_lazy: true, ..SavedRun::with_cancelled_timers("lazy-timers") };
        run.assert_resumes();
        run.assert_cancelled_timers_are_pending();
    });
}

#[test]
fn a_checkpoint_with_a_stop_yet_to_take_effect_resumes() {
    let injections = vec![(SAVED_AT - 1, 0, Event::Close)];
    in_time(|| SavedRun { injections, ..SavedRun::named("stopping") }.assert_resumes());
}

#[test]
fn a_checkpoint_tells_its_contents() {
    in_time(|| {
        let checkpoint = SavedRun::with_cancelled_timers("timers").released_checkpoint();
        let contents: Contents = Contents::read(checkpoint.path()).unwrap();
        let Contents { version, model, seed, ties, warm_up, time, lps, is_lazy, attachment, .. } = &contents;
        assert_eq!((*version, &**model, *seed, *ties, *lps), (1_u32, "Clinics", SEED, Ties::Sender, 8_u32));
        assert_eq!((*warm_up, *time), (Moment::Ticks(WARM_UP), Moment::Ticks(SAVED_AT)));
        assert_eq!((*is_lazy, &attachment[..]), (false, ATTACHMENT));
        let counts: [u64; 3] = [contents.pending, contents.committed, contents.outputs];
        let lines =
            [format!("{:?}", contents.parameters), format!("pending, committed, outputs: {counts:?}")];
        assert_kept("clinics-contents.txt", &lines);
    });
}

#[test]
fn a_checkpoint_of_another_run_is_refused() {
    in_time(|| {
        let run = SavedRun::with_cancelled_timers("timers");
        let checkpoint = run.released_checkpoint();
        for other in [checkpoint.clone().parameter("beds", 3), checkpoint.model("Hospitals")] {
            assert!(matches!(run.simulation().resume_from(&other), Err(Error::Checkpoint(_))));
        }
    });
}

#[test]
fn a_branch_from_a_checkpoint_gives_the_recorded_result() {
    in_time(|| {
        let checkpoint = SavedRun::with_cancelled_timers("timers").released_checkpoint();
        let busier = Clinics { longest_gap: 5, ..Clinics::default() };
        let branch = busier.simulation().seed(SEED + 1).branch_from(&checkpoint).unwrap();
        assert_kept("clinics-branch-from-file.txt", &run_and_describe("busier", branch));
    });
}

/// Only compiled. Serde on states and events is all that checkpoints ask of a model.
fn _save_any<M>(model: M, checkpoint: Checkpoint) -> Result<(), Error>
where
    M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>,
{
    let checkpoint = checkpoint.every(Duration::from_secs(60)).every_virtual(100.0);
    Simulation::new(model).resume_from(&checkpoint)?.save_periodically(&checkpoint).run()?.save(&checkpoint)
}
