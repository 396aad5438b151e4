//! One simulation, through all the calls that its host makes. It is live while the host steps it, and otherwise stands as
//! an outcome. Each call takes it to the form that it needs.

use std::ffi::c_void;
use std::mem;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use warpline::checkpoint::Contents;
use warpline::live::{Live, Refusal, Update};
use warpline::report::Report;
use warpline::{Error, Outcome, Simulation, Stop};

use crate::definition::Definition;
use crate::interrupt::Interrupts;
use crate::model::{Foreign, WithStorage, choose_storage, copy_in};
use crate::output::Recipient;
use crate::settings::Settings;
use crate::statistics::WarplineStatistics;
use crate::status::{Failure, Result, WarplineStatus, invalid, unavailable};
use crate::storage::Storage;

/// Each method does what the function of its name in `handle` says.
pub trait Session: Send {
    fn run(&mut self, until: f64) -> Result;
    fn step(&mut self, until: f64) -> Result<f64>;
    /// Safe to call if `event` is null or has the model's size.
    unsafe fn inject(&mut self, time: f64, lp: u32, event: *const c_void) -> Result;
    fn withdraw_interrupt(&mut self) -> Result;
    fn state(&mut self, lp: u32) -> Result<&[u8]>;
    fn copy_states(&mut self, to: &mut [mem::MaybeUninit<u8>]) -> Result;
    fn take_output(&mut self) -> Option<(Vec<u64>, usize)>;
    fn statistics(&mut self) -> Result<WarplineStatistics>;
    fn report(&mut self) -> Result<Report>;
    fn save(&mut self, path: &Path) -> Result;
    fn load(&mut self, path: &Path) -> Result;
}

pub fn new(definition: &Definition, settings: Settings, interrupts: Arc<Interrupts>) -> Box<dyn Session> {
    struct Make<'a>(&'a Definition, Settings, Arc<Interrupts>);

    impl WithStorage for Make<'_> {
        type Made = Box<dyn Session>;

        fn make<S: Storage, E: Storage>(self) -> Self::Made {
            let Self(definition, settings, interrupts) = self;
            let recipient =
                Recipient::new(settings.listener, settings.keep_output.then_some(definition.output_size));
            let (model, recipient) =
                (Arc::new(Foreign::<S, E>::new(definition.clone())), Arc::new(Mutex::new(recipient)));
            Box::new(Typed {
                stage: Stage::New,
                model,
                settings,
                interrupts,
                recipient,
                queried: None,
                owes_interrupt: false,
                stepped_to: 0.0,
            })
        }
    }

    choose_storage(&[definition], Make(definition, settings, interrupts))
}

/// A study runs references to models, so this does too, and the engine is compiled once for both.
type Borrowed<S, E> = &'static Foreign<S, E>;

enum Stage<S: Storage, E: Storage> {
    New,
    /// From a checkpoint of this time.
    Loaded(Box<Simulation<Borrowed<S, E>>>, f64),
    Live(Live<Borrowed<S, E>>),
    Standing(Box<Outcome<Borrowed<S, E>>>),
    Failed(String),
}

/// Invariant: only `stage` borrows the model, and it is dropped first.
struct Typed<S: Storage, E: Storage> {
    stage: Stage<S, E>,
    model: Arc<Foreign<S, E>>,
    settings: Settings,
    interrupts: Arc<Interrupts>,
    recipient: Arc<Mutex<Recipient>>,
    /// The last state that a live run was asked for.
    queried: Option<S>,
    /// Whether an interrupt has come that has yet to end a run or a step.
    owes_interrupt: bool,
    /// Where the last step ended. An outcome without events knows only the time of its last.
    stepped_to: f64,
}

fn lock(recipient: &Mutex<Recipient>) -> MutexGuard<'_, Recipient> {
    recipient.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<S: Storage, E: Storage> Typed<S, E> {
    fn fresh(&self) -> Simulation<Borrowed<S, E>> {
        // SAFETY: the simulation goes into `stage`, or ends within this call of the host. By the invariant the model outlives
        // both, and dropping a live run joins its threads.
        let simulation = Simulation::new(unsafe { &*Arc::as_ptr(&self.model) }).seed(self.settings.seed);
        self.settings.threads.into_iter().fold(self.settings.apply(simulation), Simulation::threads)
    }

    /// A simulation that goes on from here. The stage is then to be set by [`settle`](Self::settle).
    fn take(&mut self) -> Result<Simulation<Borrowed<S, E>>> {
        self.pause()?;
        if matches!(&self.stage, Stage::Standing(outcome) if outcome.is_mid_time()) {
            return Err(unavailable(
                "an interrupt ended the run among the events of one time, so it cannot go on",
            ));
        }
        let simulation = match mem::replace(&mut self.stage, Stage::Failed("Warpline panicked".into())) {
            Stage::Loaded(simulation, _) => *simulation,
            Stage::Standing(outcome) => outcome.resume()?,
            _ => self.fresh(),
        };
        self.owes_interrupt |= self.interrupts.renew();
        Ok(simulation.monitor(self.interrupts.monitor()))
    }

    fn settle(&mut self, result: std::result::Result<Stage<S, E>, Error>) -> Result {
        let lost = lock(&self.recipient)
            .refusal
            .as_ref()
            .map(|refusal| format!("the output cannot be kept: {refusal}"));
        let result = result.map_err(Failure::from).and_then(|stage| {
            lost.map_or(Ok(stage), |lost| Err(Failure::new(WarplineStatus::WarplineMemory, lost)))
        });
        match result {
            Ok(stage) => self.stage = stage,
            Err(failure) => {
                self.stage = Stage::Failed(failure.message().to_owned());
                return Err(failure);
            }
        }
        Ok(())
    }

    /// Ends a live run where it stands. It fails if the run has.
    fn pause(&mut self) -> Result {
        match mem::replace(&mut self.stage, Stage::New) {
            Stage::Live(live) => {
                return self.settle(live.stop().map(|outcome| Stage::Standing(Box::new(outcome))));
            }
            other => self.stage = other,
        }
        if let Stage::Failed(message) = &self.stage {
            Err(unavailable(format_args!("the run has failed: {message}")))
        } else {
            Ok(())
        }
    }

    fn live(&mut self) -> Result<&Live<Borrowed<S, E>>> {
        if !matches!(&self.stage, Stage::Live(live) if !live.progress().has_ended)
            || self.interrupts.monitor().is_interrupted()
        {
            let started = self.take()?.start();
            let (recipient, monitor) = (self.recipient.clone(), self.interrupts.monitor().clone());
            if let Ok(live) = &started {
                live.subscribe(move |update| {
                    if matches!(update, Update::Output { time, lp, value } if !lock(&recipient).receive(time, lp, value)) {
                        monitor.interrupt();
                    }
                    true
                });
            }
            self.settle(started.map(Stage::Live))?;
        }
        let Stage::Live(live) = &self.stage else { unreachable!("it has just been started") };
        Ok(live)
    }

    fn outcome(&mut self) -> Result<&mut Outcome<Borrowed<S, E>>> {
        if matches!(self.stage, Stage::New | Stage::Loaded(..)) {
            self.live()?;
        }
        self.pause()?;
        let Stage::Standing(outcome) = &mut self.stage else { unreachable!("it has just been paused") };
        Ok(outcome)
    }

    /// Whether the run has yet to reach `until`. The engine's own refusal would come after it had taken the run.
    fn is_before(&self, until: f64) -> Result<bool> {
        let (now, has_begun) = match &self.stage {
            Stage::New | Stage::Failed(_) => (0.0, false),
            Stage::Loaded(_, time) => (*time, true),
            Stage::Live(live) => (live.progress().time, true),
            Stage::Standing(outcome) => (outcome.time(), true),
        };
        let now = now.max(self.stepped_to);
        if until >= now {
            Ok(until > now || !has_begun)
        } else {
            Err(invalid(format_args!("the run is at time {now}, and cannot go to {until}")))
        }
    }
}

impl<S: Storage, E: Storage> Session for Typed<S, E> {
    fn run(&mut self, until: f64) -> Result {
        if !self.is_before(until)? {
            return self.outcome().map(drop);
        }
        let (simulation, monitor) = (self.take()?.until(until), self.interrupts.monitor());
        if mem::take(&mut self.owes_interrupt) {
            monitor.interrupt();
        }
        let mut recipient = lock(&self.recipient);
        let result = simulation.run_with(|time, lp, output| {
            if !recipient.receive(time, lp, &output) {
                monitor.interrupt();
            }
        });
        drop(recipient);
        self.interrupts.renew();
        self.settle(result.map(|outcome| Stage::Standing(Box::new(outcome))))
    }

    fn step(&mut self, until: f64) -> Result<f64> {
        if !until.is_finite() {
            return Err(invalid(format_args!("a step must end at a finite time, not {until}")));
        }
        self.is_before(until)?;
        if let Stage::Standing(outcome) = &self.stage
            && outcome.stop() == Stop::Model
        {
            return Ok(outcome.time());
        }
        self.live()?;
        let reached = match &self.stage {
            Stage::Live(live) if !self.owes_interrupt => match live.run_until(until) {
                Ok(time) => time == until && !live.progress().has_ended,
                Err(Refusal::Ended) => false,
                // With no events left, a run stands just after the time of its last.
                Err(Refusal::Committed { .. }) => true,
                Err(refusal) => return Err(refusal.into()),
            },
            _ => false,
        };
        if reached {
            self.stepped_to = until;
            return Ok(until);
        }
        let time = self.outcome()?.time();
        self.withdraw_interrupt().map(|()| time.max(self.stepped_to))
    }

    unsafe fn inject(&mut self, time: f64, lp: u32, event: *const c_void) -> Result {
        // SAFETY: the trait's promise.
        let event = unsafe { copy_in(event, self.model.0.event_size, "event") }?;
        if time < self.stepped_to {
            return Err(invalid(format_args!("time {time} has passed: the run is at {}", self.stepped_to)));
        }
        Ok(self.live()?.inject_at(time, lp, event).map(drop)?)
    }

    fn withdraw_interrupt(&mut self) -> Result {
        // A live run has heard of it already.
        let paused = if self.interrupts.monitor().is_interrupted() { self.pause() } else { Ok(()) };
        self.interrupts.renew();
        self.owes_interrupt = false;
        paused
    }

    fn state(&mut self, lp: u32) -> Result<&[u8]> {
        if lp >= self.model.0.lps {
            return Err(invalid(format_args!("there is no LP {lp}")));
        }
        let size = self.model.0.state_size;
        self.queried = if let Stage::Live(live) = &self.stage {
            live.query(lp).ok().map(|(_, state)| state)
        } else {
            None
        };
        if self.queried.is_none() {
            return Ok(&self.outcome()?.state(lp).expect("the LP exists").bytes()[..size]);
        }
        Ok(&self.queried.as_ref().expect("it has answered").bytes()[..size])
    }

    fn copy_states(&mut self, to: &mut [mem::MaybeUninit<u8>]) -> Result {
        let size = self.model.0.state_size;
        let bytes = self.outcome()?.states().flat_map(|(_, state)| &state.bytes()[..size]);
        to.iter_mut().zip(bytes).for_each(|(to, &byte)| _ = to.write(byte));
        Ok(())
    }

    fn take_output(&mut self) -> Option<(Vec<u64>, usize)> {
        lock(&self.recipient).take()
    }

    fn statistics(&mut self) -> Result<WarplineStatistics> {
        let stepped_to = self.stepped_to;
        self.outcome().map(|outcome| WarplineStatistics::of(outcome, stepped_to))
    }

    fn report(&mut self) -> Result<Report> {
        Ok(self.outcome()?.report().title(&self.model.0.name))
    }

    fn save(&mut self, path: &Path) -> Result {
        let checkpoint = self.model.0.checkpoint(path)?;
        Ok(self.outcome()?.save(&checkpoint)?)
    }

    fn load(&mut self, path: &Path) -> Result {
        let (checkpoint, contents) = (self.model.0.checkpoint(path)?, Contents::read(path)?);
        let (simulation, Settings { seed, ties, .. }) =
            (self.fresh().resume_from(&checkpoint)?, self.settings);
        if (contents.seed, contents.ties) != (seed, ties) {
            let message = format!(
                "cannot use the checkpoint {}: its seed is {} and its ties are `{}`, not {seed} and `{ties}`",
                path.display(),
                contents.seed,
                contents.ties
            );
            return Err(Failure::new(WarplineStatus::WarplineFile, message));
        }
        self.stepped_to = 0.0;
        self.stage = Stage::Loaded(Box::new(simulation), contents.time.to_f64());
        Ok(())
    }
}
