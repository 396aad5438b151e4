//! Running one event. Every executor, what-if runs and `check` go through here, and differ only in what they do with
//! an event's [`Consequences`].

use std::any::Any;
use std::backtrace::Backtrace;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

use super::trace::{Record, Trace};
use super::{Counters, Describe, Failed, Lp, Notice, Remark, SendCount, panics};
use crate::model::order::{self, Key};
use crate::model::{
    Context, Effects, EffectsOf, Encoding, Fault, Model, Origin, Outgoing, Random, Rules, Ties, Time, Timer,
    effects,
};
use crate::queue::{Header, Incarnation, Kind, Message};

/// Takes all that an event did beyond its own LP: its sends, in any order, and then the rest.
pub(crate) trait Consequences<M: Model, N> {
    /// What its messages are to be marked with.
    #[inline(always)]
    fn incarnation(&self) -> Incarnation {
        Incarnation::FIRST
    }

    fn send(&mut self, message: Message<M, N>);

    /// It cancelled a timer that had yet to run.
    fn cancel(&mut self, tombstone: Message<M, N>) {
        self.send(tombstone);
    }

    /// Its record in the trace, each output, and last its fault.
    fn report(&mut self, notice: Notice<M>);
    /// The event with this key, on `lp`, asked for the run to end at `end`.
    fn stop(&mut self, event: Key, lp: u32, end: Key);
    /// It raised a barrier for `time`, which only a live run heeds.
    fn raise_barrier(&mut self, _event: Key, _lp: u32, _time: u64) {}
}

/// Consequences, written down.
pub(crate) struct Recorded<M: Model, N> {
    pub sends: Vec<Message<M, N>>,
    pub tombstones: Vec<Key>,
    pub outputs: Vec<M::Output>,
    pub fault: Option<Fault>,
    /// Where the run ends, if the event stopped it.
    pub stop: Option<Key>,
}

impl<M: Model, N> Default for Recorded<M, N> {
    fn default() -> Self {
        Self { sends: Vec::new(), tombstones: Vec::new(), outputs: Vec::new(), fault: None, stop: None }
    }
}

impl<M: Model, N: SendCount> Consequences<M, N> for Recorded<M, N> {
    fn send(&mut self, message: Message<M, N>) {
        self.sends.push(message);
    }

    fn cancel(&mut self, tombstone: Message<M, N>) {
        self.tombstones.push(tombstone.key());
    }

    fn report(&mut self, notice: Notice<M>) {
        match notice.body {
            Ok(output) => self.outputs.push(output),
            Err(remark) => {
                if let Remark::Failed(failed) = *remark {
                    self.fault = Some(failed.fault);
                }
            }
        }
    }

    fn stop(&mut self, _: Key, _: u32, end: Key) {
        self.stop = Some(end);
    }
}

/// What a handler that has just returned has left for [`Runner::apply`].
#[must_use]
pub(crate) struct Ran<M: Model> {
    first: Option<Outgoing<M::Event>>,
    has_more_sends: bool,
    has_effects: bool,
}

impl<M: Model> Ran<M> {
    #[inline(always)]
    fn in_effects() -> Self {
        Self { first: None, has_more_sends: false, has_effects: true }
    }

    /// Whether it may have left more in memory than its event took: one send only replaces that, but for its payload.
    #[inline(always)]
    pub fn may_have_grown(&self, model: &M) -> bool {
        self.has_more_sends | self.has_effects
            || self.first.as_ref().is_some_and(|sent| model.event_heap_size(&sent.event) > 0)
    }
}

pub(crate) struct Runner<'a, M: Model> {
    pub model: &'a M,
    pub rules: Rules<M::Time>,
    /// Empty between events.
    effects: EffectsOf<M>,
    witness: Witness<M::Event>,
    /// Whether the run has random ties or a trace.
    has_extras: bool,
    trace: Option<Arc<Trace>>,
    /// Of the event that has just run, if that is traced.
    record: Option<Record>,
    backtrace: Option<Backtrace>,
    /// The events that have been told that they are doomed, and their LPs.
    doomed: Vec<(Key, u32)>,
}

/// What is noted of an event that fails.
struct Witness<E> {
    describe: Option<Describe<E>>,
    /// The event whose handler is unwinding, and its LP.
    panicked: Option<(Key, u32)>,
    event: Option<String>,
}

impl<E> Witness<E> {
    #[cold]
    #[inline(never)]
    fn note(&mut self, event: Option<&E>) {
        self.event = self.describe.zip(event).map(|(describe, event)| describe(event));
    }
}

/// Where an LP's `init` stands in the order of events: before all of them, since those at time 0 have a depth.
pub(crate) fn init_key(lp: u32) -> Key {
    Key { time: 0, rank: order::rank(0, 0, lp), count: 0 }
}

impl<'a, M: Model> Runner<'a, M> {
    pub fn new(model: &'a M, rules: Rules<M::Time>) -> Self {
        Self {
            model,
            rules,
            effects: Effects::new(),
            witness: Witness { describe: None, panicked: None, event: None },
            has_extras: rules.conditions.ties != Ties::Sender,
            trace: None,
            record: None,
            backtrace: None,
            doomed: Vec::new(),
        }
    }

    /// Faults show their events as `describe` does, and so does `trace`.
    pub fn showing(mut self, describe: Option<Describe<M::Event>>, trace: Option<Arc<Trace>>) -> Self {
        self.has_extras |= trace.is_some();
        (self.witness.describe, self.trace) = (describe, trace);
        self
    }

    /// From now on, an event that keeps asking for so long whether it is doomed is told that it is. It fails, so that
    /// its LP is suspended, and the executor must [undo](Self::take_doomed) it. With `None`, no event is.
    pub fn set_patience(&mut self, patience: Option<Duration>) {
        self.effects.patience = patience;
    }

    pub fn take_doomed(&mut self) -> Option<(Key, u32)> {
        self.doomed.pop()
    }

    /// The least delay of any event that a handler has sent to another LP.
    pub fn least_delay(&self) -> Option<M::Time> {
        self.effects.least_delay.checked().map(M::Time::decode)
    }

    /// Makes the LP `me`. There is none if its `init` panicked, which is reported as a fault.
    #[inline]
    pub fn init<N: SendCount>(
        &mut self,
        me: u32,
        to: &mut impl Consequences<M, N>,
    ) -> Option<Lp<M::State, N>> {
        let sends = N::of(Origin { time: 0, depth: 0, count: 0 });
        let (mut counters, mut state) =
            (Counters { random: Random::start(self.rules.conditions.seed, me), sends }, None);
        // All first events are delivered before the run starts, so they owe nothing to the lookahead.
        let (model, rules) = (self.model, Rules { lookahead: M::Time::ZERO, ..self.rules });
        let least_delay = mem::replace(&mut self.effects.least_delay, M::Time::ZERO);
        self.catching_panics(to, |runner, to| {
            let guard = PanicGuard { witness: &mut runner.witness, key: init_key(me), lp: me, event: None };
            let mut ran = call(&rules, &mut runner.effects, &mut counters, guard, |cx| {
                state = Some(model.init(cx));
            });
            if runner.has_extras {
                runner.break_ties(mem::replace(&mut ran, Ran::in_effects()));
            }
            runner.apply(ran, init_key(me), me, to);
        });
        self.effects.least_delay = least_delay;
        state.map(|state| Lp::new(state, counters))
    }

    /// Runs one event by itself, where speed does not matter.
    pub fn record<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        event: &Message<M, N>,
    ) -> Recorded<M, N> {
        let mut recorded = Recorded::default();
        self.catching_panics(&mut recorded, |runner, to| runner.run(lp, event, to));
        recorded
    }

    /// Runs an event again, only to rebuild its LP's state.
    pub fn coast<N: SendCount>(&mut self, lp: &mut Lp<M::State, N>, event: &Message<M, N>) {
        let patience = self.effects.patience.take();
        drop(self.handle(lp, event));
        self.effects.clear();
        (self.effects.patience, self.record, self.witness.event) = (patience, None, None);
    }

    /// Runs a batch of events. A handler's panic ends it, with `None`, and becomes the fault of that event. Catching
    /// once a batch lets the handler be inlined into the loop.
    #[inline]
    pub fn catching_panics<N: SendCount, T: Consequences<M, N>, R>(
        &mut self,
        to: &mut T,
        batch: impl FnOnce(&mut Self, &mut T) -> R,
    ) -> Option<R> {
        catch_unwind(AssertUnwindSafe(|| batch(self, to))).map_err(|panic| self.blame(panic, to)).ok()
    }

    /// Any panic but a handler's goes on.
    #[cold]
    fn blame<N: SendCount>(&mut self, panic: Box<dyn Any + Send>, to: &mut impl Consequences<M, N>) {
        let culprit = self.witness.panicked.take().filter(|_| panics::refused_bytes(&*panic).is_none());
        let Some((key, me)) = culprit else { resume_unwind(panic) };
        let (message, backtrace) = panics::describe(panic);
        self.backtrace = backtrace;
        self.effects.fail(Fault::Panicked(message));
        self.effects.sends.clear();
        self.apply_effects(key.time, key.rank, key.count, me, to);
    }

    /// [`handle`](Self::handle), then [`apply`](Self::apply).
    #[inline(always)]
    pub fn run<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        event: &Message<M, N>,
        to: &mut impl Consequences<M, N>,
    ) {
        let ran = self.handle(lp, event);
        self.apply(ran, event.key(), event.receiver, to);
    }

    /// Calls the handler, inside [`catching_panics`](Self::catching_panics).
    #[inline(always)]
    pub fn handle<N: SendCount>(&mut self, lp: &mut Lp<M::State, N>, event: &Message<M, N>) -> Ran<M> {
        self.handle_parts(lp, event, event.payload().expect("only events run"))
    }

    /// The same for a message that has been taken apart. The payload's address may be taken, and its header then stays in
    /// registers.
    #[inline(always)]
    pub fn handle_parts<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        event: &Header<N>,
        payload: &M::Event,
    ) -> Ran<M> {
        if self.has_extras {
            self.handle_with_extras(lp, event.time, event.rank, event.count, event.receiver, payload);
            return Ran::in_effects();
        }
        self.call_handler(lp, event.key(), event.receiver, payload)
    }

    #[inline(always)]
    fn call_handler<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        key: Key,
        me: u32,
        event: &M::Event,
    ) -> Ran<M> {
        let (Lp { state, counters, .. }, model) = (lp, self.model);
        let guard = PanicGuard { witness: &mut self.witness, key, lp: me, event: Some(event) };
        let ran = call(
            &self.rules,
            &mut self.effects,
            counters,
            guard,
            #[inline(always)]
            |cx| model.handle(state, event, cx),
        );
        if ran.has_effects && self.effects.fault.is_some() {
            self.witness.note(Some(event));
        }
        ran
    }

    /// Out of line, so that a run without them pays one test. It takes the key in pieces, and leaves all in `effects`.
    #[cold]
    #[inline(never)]
    fn handle_with_extras<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        time: u64,
        rank: u64,
        count: N,
        me: u32,
        event: &M::Event,
    ) {
        let key = Key { time, rank, count: count.into() };
        if self.is_traced(me, time) {
            // Before the handler, which may panic.
            let text = self.witness.describe.map(|describe| describe(event)).unwrap_or_default();
            self.record = Some(Record { sender: self.rules.sender(key), text, effects: Vec::new() });
        }
        let ran = self.call_handler(lp, key, me, event);
        self.break_ties(ran);
        if let Some(record) = self.record.take() {
            let traced = self.effects.sends.iter().filter(|sent| self.is_traced(sent.receiver, sent.time));
            let count = |count| N::of(Origin { time, depth: order::depth(rank), count }).into();
            let effects = traced
                .map(|sent| Key { time: sent.time, rank: sent.rank, count: count(sent.count) })
                .collect();
            self.record = Some(Record { effects, ..record });
        }
    }

    fn is_traced(&self, lp: u32, time: u64) -> bool {
        self.trace.as_ref().is_some_and(|trace| trace.wants::<M::Time>(lp, time))
    }

    /// Puts all sends in `effects`, with their final ranks.
    fn break_ties(&mut self, ran: Ran<M>) {
        ran.first.into_iter().for_each(|first| effects::push(&mut self.effects.sends, first));
        for sent in &mut self.effects.sends {
            sent.rank = self.rules.break_tie(sent.rank, sent.receiver, sent.time);
        }
    }

    /// Passes on what the event with this key, on the LP `me`, has just done.
    #[inline(always)]
    pub fn apply<N: SendCount>(&mut self, ran: Ran<M>, key: Key, me: u32, to: &mut impl Consequences<M, N>) {
        if let Some(sent) = ran.first {
            to.send(message(sent, key, to.incarnation()));
        }
        while ran.has_more_sends
            && let Some(sent) = self.effects.sends.pop()
        {
            to.send(message(sent, key, to.incarnation()));
        }
        if ran.has_effects {
            self.apply_effects(key.time, key.rank, key.count, me, to);
        }
    }

    /// It takes the key in pieces so that the fast path need not put one in memory.
    #[inline(never)]
    fn apply_effects<N: SendCount>(
        &mut self,
        time: u64,
        rank: u64,
        count: u128,
        me: u32,
        to: &mut impl Consequences<M, N>,
    ) {
        let (key, incarnation, effects) = (Key { time, rank, count }, to.incarnation(), &mut self.effects);
        while let Some(sent) = effects.sends.pop() {
            to.send(message(sent, key, incarnation));
        }
        if let Some(trace) = &self.trace
            && let Some(record) = self.record.take()
        {
            to.report(Notice::new(key, me, Err(Box::new(Remark::Traced(trace.clone(), record)))));
        }
        while let Some(timer) = effects.cancels.pop() {
            let timer = Timer { rank: self.rules.break_tie(timer.rank, me, timer.time), ..timer };
            tombstone(timer, key, me, incarnation).into_iter().for_each(|tombstone| to.cancel(tombstone));
        }
        if !effects.outputs.is_empty() {
            effects.outputs.drain(..).for_each(|output| to.report(Notice::new(key, me, Ok(output))));
        }
        if let Some((_, true)) = effects.doubt.take() {
            self.doomed.push((key, me));
            effects.fail(Fault::Reported("it was doomed".into()));
        }
        let stop = mem::take(&mut effects.stop).then(|| end_after_stop(key, self.rules.lookahead));
        if stop == Some(None) {
            effects.fail(Fault::EndlessLookahead);
        }
        if let Some(fault) = effects.fault.take() {
            let (event, backtrace) = (self.witness.event.take(), self.backtrace.take());
            let failed = Failed { fault, sender: self.rules.sender(key), event, backtrace };
            to.report(Notice::new(key, me, Err(Box::new(Remark::Failed(failed)))));
        }
        if let Some(time) = effects.barrier.take() {
            to.raise_barrier(key, me, time);
        }
        if let Some(end) = stop.flatten() {
            to.stop(key, me, end);
        }
    }
}

/// Where the run ends if the event with this key stops it, unless the clock never gets there.
fn end_after_stop<T: Time>(key: Key, lookahead: T) -> Option<Key> {
    match T::after(key.time, lookahead) {
        time if time >= T::NEVER => None,
        time if time > key.time => Some(Key::at(time)),
        _ => Some(key.successor()),
    }
}

/// Notes which event was running, if it is dropped by a panic.
struct PanicGuard<'a, E> {
    witness: &'a mut Witness<E>,
    key: Key,
    lp: u32,
    event: Option<&'a E>,
}

impl<E> Drop for PanicGuard<'_, E> {
    #[inline(always)]
    fn drop(&mut self) {
        self.witness.note(self.event);
        self.witness.panicked = Some((self.key, self.lp));
    }
}

#[inline(always)]
fn call<M: Model, N: SendCount>(
    rules: &Rules<M::Time>,
    effects: &mut EffectsOf<M>,
    counters: &mut Counters<N>,
    guard: PanicGuard<M::Event>,
    handler: impl FnOnce(&mut Context<M>),
) -> Ran<M> {
    let (me, now, rank) = (guard.lp, guard.key.time, guard.key.rank);
    let depth = order::depth(rank);
    let (count, random) = (counters.sends.resume(now, depth), Random::resume(counters.random, me));
    let mut cx = Context {
        me,
        now,
        rank,
        count,
        random,
        first: None,
        has_more_sends: false,
        has_effects: false,
        effects,
        rules,
    };
    handler(&mut cx);
    mem::forget(guard);
    *counters =
        Counters { random: cx.random.position(), sends: N::of(Origin { time: now, depth, count: cx.count }) };
    Ran { first: cx.first, has_more_sends: cx.has_more_sends, has_effects: cx.has_effects }
}

/// The message for an event that the event `cause` sent.
#[inline(always)]
fn message<M: Model, N: SendCount>(
    sent: Outgoing<M::Event>,
    cause: Key,
    incarnation: Incarnation,
) -> Message<M, N> {
    let count = N::of(Origin { time: cause.time, depth: order::depth(cause.rank), count: sent.count });
    Message::event(Header::new(sent.time, sent.rank, count, sent.receiver, incarnation), sent.event)
}

/// The message that cancels `timer`, unless that has run by the time of the event `cause`.
fn tombstone<M: Model, N: SendCount>(
    timer: Timer<M::Time>,
    cause: Key,
    owner: u32,
    incarnation: Incarnation,
) -> Option<Message<M, N>> {
    let header = Header::new(timer.time, timer.rank, N::of(timer.origin), owner, incarnation);
    // A timer whose delay was infinite, or a fault, has no event, and no time that a queue could sort.
    (timer.time < M::Time::NEVER && header.key() > cause)
        .then(|| Message::empty(header.with_kind(Kind::Tombstone)))
}
