//! The handle to a what-if run.

use std::fmt;

use super::history::History;
use super::sweep::{Sweep, Tolerance};
use super::{Counts, Error};
use crate::kernel::panics::contain_on_caller;
use crate::kernel::{self, Failed, Injection, Moment, Runner, TypeInfo, init_key};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Rules, Time};
use crate::run::Simulation;
use crate::run::validation::check_injection;

/// A run on the calling thread, whose history between [`gvt`](Self::gvt) and [`reached`](Self::reached) can be
/// read and changed.
///
/// Without a [tolerance](Self::tolerance), all that it shows is what a fresh run would give that had the same
/// injections from the start.
pub struct WhatIf<M: Model<Event: Clone + PartialEq>> {
    model: M,
    rules: Rules,
    until: Key,
    memory: usize,
    history: History<M>,
    tolerance: Option<Box<Tolerance<M>>>,
    gvt: u64,
    reached: u64,
    injections: u64,
    counts: Counts,
    /// The message of the error that ended the run.
    failure: Option<String>,
}

/// Output from kept history. An injection may yet change or remove it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Provisional<'a, T, O> {
    /// The time of the event that emitted it.
    pub time: T,
    /// The LP that emitted it.
    pub lp: u32,
    /// What was emitted.
    pub value: &'a O,
}

impl<M: Model<Event: Clone + PartialEq>> Simulation<M> {
    /// Runs the model up to `keep_from` and discards that output. From there on, history is kept.
    ///
    /// The end time, seed, warm-up, ties, replayed injections, memory bound and depth limit apply; other settings do
    /// not. Events that are equal must be interchangeable.
    ///
    /// # Errors
    ///
    /// [`Error::BadTime`], and [`Error::Run`] for bad settings or for an event before `keep_from` that fails.
    pub fn what_if(self, keep_from: M::Time) -> Result<WhatIf<M>, Error> {
        self.what_if_with(keep_from, |_, _, _| ())
    }

    /// Like [`what_if`](Self::what_if), but `sink` gets the output of `init` and of the events before `keep_from`.
    ///
    /// # Errors
    ///
    /// Those of [`what_if`](Self::what_if).
    pub fn what_if_with(
        self,
        keep_from: M::Time,
        mut sink: impl FnMut(M::Time, u32, M::Output),
    ) -> Result<WhatIf<M>, Error> {
        encode(keep_from)?;
        let (rules, until, memory) = contain_on_caller(TypeInfo::of::<M>().stack_bytes, || {
            if self.continued.is_some() || self.saving.is_some() {
                return Err(kernel::Error::Settings("a what-if run cannot be resumed or saved".into()));
            }
            let plan = self.settings.plan(&self.model, self.until.map(Encoding::encode), false)?;
            self.injections
                .iter()
                .try_for_each(|injection| check_injection(&plan, injection.time.encode(), injection.lp))?;
            Ok((plan.rules, plan.until, plan.memory.bound()))
        })?;
        let mut run = WhatIf {
            model: self.model,
            rules,
            until,
            memory,
            history: History::new(),
            tolerance: None,
            gvt: 0,
            reached: 0,
            injections: 0,
            counts: Counts::default(),
            failure: None,
        };
        run.sweep(|sweep| {
            sweep.init(rules.lps, &mut |time, lp, output| {
                sink(time, lp, output);
                Ok(())
            })
        })?;
        self.injections.into_iter().try_for_each(|injection| run.post(injection))?;
        run.commit(keep_from, sink)?;
        Ok(run)
    }
}

impl<M: Model<Event: Clone + PartialEq>> WhatIf<M> {
    /// Lets a roll-forward leave an LP's later events standing once `is_close(old, new)`, where `old` is the state
    /// that the next of them ran from. **This gives up exactness**: the difference is dropped at that event.
    ///
    /// It is asked only if the LP's random stream and timers are as they were.
    #[must_use = "the tolerance applies to the run that is returned"]
    pub fn tolerance(mut self, is_close: impl Fn(&M::State, &M::State) -> bool + Send + 'static) -> Self {
        self.tolerance = Some(Box::new(is_close));
        self
    }

    /// Runs the events before `time`, and keeps their history. A time already reached changes nothing.
    ///
    /// A [`fault`](Self::fault) or a [`stop`](Self::stop_time) on the way is no error, since it may yet be undone.
    ///
    /// # Errors
    ///
    /// [`Error::BadTime`], and [`Error::HistoryFull`] if history fills the memory bound first. [`Error::Run`] ends the run, and
    /// all later calls return [`Error::Ended`].
    pub fn run_until(&mut self, time: M::Time) -> Result<(), Error> {
        self.roll_forward(encode(time)?.max(self.reached))
    }

    /// Gives `lp` an event at `time`, which is GVT or later, and redoes what that touches in kept history.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownLp`], [`Error::Committed`] for a time before GVT, and those of [`run_until`](Self::run_until). After
    /// [`Error::HistoryFull`] the injection stands, and kept history ends where the roll-forward did.
    pub fn inject_at(&mut self, time: M::Time, lp: u32, event: M::Event) -> Result<(), Error> {
        if self.kept(time, lp)? >= M::Time::NEVER {
            return Err(Error::BadTime(time.to_string()));
        }
        self.post(Injection::new(time, lp, event))?;
        self.roll_forward(self.reached)
    }

    /// Moves GVT up to `time`, frees the history before it, and gives `sink` that output, which is now final.
    ///
    /// Beyond what has been reached it runs without history. A fault before `time` ends the run.
    ///
    /// # Errors
    ///
    /// [`Error::BadTime`], [`Error::Run`] with the fault that ends the run, and [`Error::Ended`] after that.
    pub fn commit(
        &mut self,
        time: M::Time,
        mut sink: impl FnMut(M::Time, u32, M::Output),
    ) -> Result<(), Error> {
        let gvt = encode(time)?.max(self.gvt);
        self.sweep(|sweep| {
            sweep.commit(Key::at(gvt), &mut |time, lp, output| {
                sink(time, lp, output);
                Ok(())
            })
        })?;
        (self.gvt, self.reached) = (gvt, self.reached.max(gvt));
        Ok(())
    }

    /// The state of `lp` after all events before `time`, as a run [`until`](Simulation::until) then would leave it.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownLp`] and [`Error::BadTime`]. [`Error::Committed`] or [`Error::NotReached`] if `time` is outside kept history,
    /// [`Error::Provisional`] if an event before it has failed, and [`Error::Ended`] if the run has.
    pub fn state_at(&self, lp: u32, time: M::Time) -> Result<&M::State, Error> {
        let time = self.kept(time, lp)?;
        if time > self.reached {
            let (time, reached) = (Moment::of::<M::Time>(time), Moment::of::<M::Time>(self.reached));
            return Err(Error::NotReached { time, reached });
        }
        match self.fault_before(Key::at(time)) {
            Some(fault) => Err(Error::Provisional(fault)),
            None => Ok(&self.history.before((Key::at(time).min(self.history.end()), lp)).state),
        }
    }

    /// The output of kept history, in the sequential order.
    pub fn output(&self) -> impl Iterator<Item = Provisional<'_, M::Time, M::Output>> {
        self.history.outputs.range(..(self.horizon(), 0)).flat_map(|(&(key, lp), values)| {
            values.iter().map(move |value| Provisional { time: M::Time::decode(key.time), lp, value })
        })
    }

    /// The error that kept history ends in, unless an injection prevents it.
    pub fn fault(&self) -> Option<kernel::Error> {
        self.fault_before(Key::MAX)
    }

    /// When the run ends, if an event has called [`Context::stop`](crate::Context::stop). An injection can undo
    /// that until the event is committed.
    pub fn stop_time(&self) -> Option<M::Time> {
        let &(end, (cause, _)) = self.history.stops.first()?;
        let is_in_effect = cause < self.horizon() || cause < init_key(u32::MAX);
        (is_in_effect && end <= self.until && self.fault().is_none()).then(|| M::Time::decode(end.time))
    }

    /// Where kept history begins. All before it is final.
    pub fn gvt(&self) -> M::Time {
        M::Time::decode(self.gvt)
    }

    /// Where kept history ends.
    pub fn reached(&self) -> M::Time {
        M::Time::decode(self.reached)
    }

    /// The work done so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The model that is running.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// Records from here on are left over from before a change. They wait, in case another makes them right again.
    fn horizon(&self) -> Key {
        if self.failure.is_some() { Key::MIN } else { Key::at(self.reached).min(self.history.end()) }
    }

    fn fault_before(&self, limit: Key) -> Option<kernel::Error> {
        let (&(key, lp), fault) = self.history.faults.first_key_value()?;
        (key < limit.min(self.horizon())).then(|| {
            Failed::new(fault.clone(), self.rules.sender(key))
                .into_error(lp, Moment::of::<M::Time>(key.time))
                .named(&|lp| self.model.lp_name(lp))
        })
    }

    /// The bits of `time`, if `lp` can be read or changed from then on.
    fn kept(&self, time: M::Time, lp: u32) -> Result<u64, Error> {
        self.check_alive()?;
        match encode(time)? {
            _ if lp >= self.rules.lps => Err(Error::UnknownLp(lp)),
            time if time < self.gvt => Err(Error::Committed {
                time: Moment::of::<M::Time>(time),
                gvt: Moment::of::<M::Time>(self.gvt),
            }),
            time => Ok(time),
        }
    }

    fn check_alive(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), |message| Err(Error::Ended(message)))
    }

    fn post(&mut self, injection: Injection<M>) -> Result<(), Error> {
        let (header, event) = injection.split(self.injections);
        let message = header.message(event);
        self.injections += 1;
        self.sweep(|sweep| {
            sweep.history.post(sweep.runner.model, sweep.runner.rules.senders, message, Key::MIN);
            Ok(())
        })
    }

    fn roll_forward(&mut self, time: u64) -> Result<(), Error> {
        if self.sweep(|sweep| Ok(sweep.roll_forward(Key::at(time))))? {
            self.reached = time;
            return Ok(());
        }
        self.reached = self.history.front().time;
        Err(Error::HistoryFull { reached: Moment::of::<M::Time>(self.reached), bound: self.memory as u64 })
    }

    /// All of the model's code runs in here. An error ends the run, since it may leave history half changed.
    fn sweep<T>(&mut self, work: impl FnOnce(&mut Sweep<M>) -> Result<T, kernel::Error>) -> Result<T, Error> {
        self.check_alive()?;
        let mut sweep = Sweep {
            runner: Runner::new(&self.model, self.rules),
            history: &mut self.history,
            tolerance: self.tolerance.as_deref(),
            counts: &mut self.counts,
            until: self.until,
            memory: self.memory,
        };
        let done = contain_on_caller(TypeInfo::of::<M>().stack_bytes, move || {
            work(&mut sweep).map_err(|error| error.named(&|lp| sweep.runner.model.lp_name(lp)))
        });
        Ok(done.inspect_err(|error| self.failure = Some(error.to_string()))?)
    }
}

impl<M: Model<Event: Clone + PartialEq>> fmt::Debug for WhatIf<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WhatIf")
            .field("gvt", &self.gvt())
            .field("reached", &self.reached())
            .field("counts", &self.counts)
            .finish_non_exhaustive()
    }
}

fn encode<T: Time>(time: T) -> Result<u64, Error> {
    if time >= T::ZERO { Ok(time.encode()) } else { Err(Error::BadTime(time.to_string())) }
}
