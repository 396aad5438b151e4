//! A logical process, and the running of one event on it. Every mode goes through here.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::cancellation::Cancellation;
use super::envelope::{Envelope, Header, Incarnation, Kind};
use super::{Injection, panics};
use crate::model::order::{self, Key};
use crate::model::{Context, Effects, Encoding, Fault, Model, Origin, Outgoing, Random, Rules, Time, Timer};

pub(super) struct Lp<S, N> {
    pub state: S,
    pub counters: Counters<N>,
    /// Its newest entry in the worker's history, which may have been collected since.
    pub newest: u64,
}

pub(super) type LpOf<M, C> = Lp<<M as Model>::State, <C as Cancellation<M>>::Count>;

/// What rolls back along with the state.
#[derive(Clone, Copy)]
pub(super) struct Counters<N> {
    pub random: u64,
    pub sends: N,
}

/// An event that has just run, or an `init`.
pub(super) struct Ran<M: Model> {
    pub first: Option<Outgoing<M::Event>>,
    /// Whether there is anything in [`Executor::effects`].
    pub has_effects: bool,
}

/// Runs handlers.
pub(super) struct Executor<'a, M: Model> {
    pub model: &'a M,
    pub rules: Rules<M::Time>,
    pub effects: Effects<M>,
    /// The event whose handler is unwinding, and its LP.
    panicked: Option<(Key, u32)>,
}

/// Where an LP's `init` stands in the order of events: before all of them, since those at time 0 have a depth.
pub(super) fn init_key(lp: u32) -> Key {
    Key { time: 0, rank: order::rank(0, 0, lp), count: 0 }
}

impl<'a, M: Model> Executor<'a, M> {
    pub fn new(model: &'a M, rules: Rules<M::Time>) -> Self {
        Self { model, rules, effects: Effects::default(), panicked: None }
    }

    /// There is no LP if `init` panicked.
    #[inline]
    pub fn init<C: Cancellation<M>>(&mut self, me: u32, seed: u64) -> (Option<LpOf<M, C>>, Ran<M>) {
        let sends = C::count(Origin { time: 0, depth: 0, count: 0 });
        let mut counters = Counters { random: Random::start(seed, me), sends };
        // All first events are delivered before the run starts, so they owe nothing to the lookahead.
        let rules = Rules { lookahead: M::Time::ZERO, ..self.rules };
        let (model, mut state) = (self.model, None);
        let ran = self.contained(|executor| {
            call::<M, C>(
                &rules,
                &mut executor.effects,
                &mut executor.panicked,
                &mut counters,
                me,
                init_key(me),
                |cx| {
                    state = Some(model.init(cx));
                },
            )
        });
        (state.map(|state| Lp { state, counters, newest: 0 }), ran)
    }

    /// If the handler panics, whoever catches that must pass it to [`blame`](Self::blame). Catching once a batch
    /// lets the handler be inlined into the loop.
    #[inline(always)]
    pub fn handle<C: Cancellation<M>>(
        &mut self,
        lp: &mut LpOf<M, C>,
        header: &Header<C::Count>,
        event: &M::Event,
    ) -> Ran<M> {
        let (Lp { state, counters, .. }, model) = (lp, self.model);
        call::<M, C>(
            &self.rules,
            &mut self.effects,
            &mut self.panicked,
            counters,
            header.receiver,
            header.key(),
            #[inline(always)]
            |cx| model.handle(state, event, cx),
        )
    }

    /// Runs one handler, and turns its panic into a fault.
    #[inline]
    pub fn contained(&mut self, run: impl FnOnce(&mut Self) -> Ran<M>) -> Ran<M> {
        catch_unwind(AssertUnwindSafe(|| run(self))).unwrap_or_else(|panic| {
            self.blame(panic);
            Ran { first: None, has_effects: true }
        })
    }

    /// Makes a handler's panic the fault of its event, and returns that event's key and LP.
    /// Any other panic goes on.
    #[cold]
    pub fn blame(&mut self, panic: Box<dyn Any + Send>) -> (Key, u32) {
        let Some(event) = self.panicked.take() else { resume_unwind(panic) };
        self.effects.fail(Fault::Panicked(panics::describe(panic)));
        event
    }

    /// Forgets what the last handler did to anything but its LP.
    pub fn discard_effects(&mut self) {
        let Effects { sends, cancels, outputs, fault, stop, barrier } = &mut self.effects;
        sends.clear();
        cancels.clear();
        outputs.clear();
        (*fault, *stop, *barrier) = (None, false, None);
    }

    /// Where the run ends if the event with this key stops it.
    pub fn end_after_stop(&self, key: Key) -> Key {
        match M::Time::after(key.time, self.rules.lookahead) {
            time if time > key.time => Key::at(time.min(M::Time::NEVER)),
            _ => key.successor(),
        }
    }
}

/// Notes which event was running, if it is dropped by a panic.
struct Witness<'a>(&'a mut Option<(Key, u32)>, Key, u32);

impl Drop for Witness<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.0 = Some((self.1, self.2));
    }
}

#[inline(always)]
fn call<M: Model, C: Cancellation<M>>(
    rules: &Rules<M::Time>,
    effects: &mut Effects<M>,
    panicked: &mut Option<(Key, u32)>,
    counters: &mut Counters<C::Count>,
    me: u32,
    key: Key,
    handler: impl FnOnce(&mut Context<M>),
) -> Ran<M> {
    let (now, depth) = (key.time, order::depth(key.rank));
    let (count, random) = (C::resume(counters.sends, now, depth), Random::resume(counters.random, me));
    let mut cx = Context { me, now, depth, count, random, first: None, has_effects: false, effects, rules };
    let witness = Witness(panicked, key, me);
    handler(&mut cx);
    mem::forget(witness);
    *counters = Counters {
        random: cx.random.position,
        sends: C::count(Origin { time: now, depth, count: cx.count }),
    };
    Ran { first: cx.first, has_effects: cx.has_effects }
}

/// The message for an event that the event `cause` sent.
#[inline(always)]
pub(super) fn seal<M: Model, C: Cancellation<M>>(
    sent: Outgoing<M::Event>,
    cause: Key,
    incarnation: Incarnation,
) -> Envelope<M, C> {
    let count = C::count(Origin { time: cause.time, depth: order::depth(cause.rank), count: sent.count });
    Envelope::event(Header::new(sent.time, sent.rank, count, sent.receiver, incarnation), sent.event)
}

/// The message that cancels `timer`, unless that has run by the time of the event `cause`.
pub(super) fn tombstone<M: Model, C: Cancellation<M>>(
    timer: Timer<M::Time>,
    cause: Key,
    incarnation: Incarnation,
) -> Option<Envelope<M, C>> {
    let header =
        Header::new(timer.time, timer.rank, C::count(timer.origin), order::sender(timer.rank), incarnation);
    // A timer whose delay was a fault has no event, and no time that a queue could sort.
    (timer.time < M::Time::NEVER && header.key() > cause)
        .then(|| Envelope::empty(header.with_kind(Kind::Tombstone)))
}

/// The message for the injection with this serial number. No LP has its sender's number.
pub(super) fn injected<M: Model, C: Cancellation<M>>(serial: u64, injection: Injection<M>) -> Envelope<M, C> {
    let time = injection.time.encode();
    let rank = order::rank(u32::from(time == 0), 0, u32::MAX);
    let count = C::count(Origin { time: 0, depth: 0, count: serial });
    Envelope::event(Header::new(time, rank, count, injection.lp, Incarnation::FIRST), injection.event)
}
