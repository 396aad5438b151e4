//! Running one event. Every executor, what-if runs and `check` go through here, and differ only in what they do with
//! an event's [`Consequences`].
//!
//! The event loops inline [`Runner::handle`] and [`Runner::apply`], and with them the handler. All else shares one more
//! copy of the handler, out of line.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use super::event_notes::EventNotes;
use super::trace::Trace;
use super::{Consequences, Counters, Describe, Lp, Recorded, SendCount, init_key};
use crate::model::order::{self, Key};
use crate::model::{
    Context, Effects, EffectsOf, Encoding, Model, Origin, Outgoing, Random, Rules, Ties, Time, Timer, effects,
};
use crate::queue::{Header, Incarnation, Kind, Message, MessageOf};

/// What a handler that has just returned has left for [`Runner::apply`].
#[must_use]
pub(crate) struct Ran<M: Model> {
    first: Option<Outgoing<M::Event>>,
    has_more_sends: bool,
    has_effects: bool,
}

impl<M: Model> Ran<M> {
    /// The handler's first send is in the effects too.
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
    pub rules: Rules,
    /// Empty between events.
    effects: EffectsOf<M>,
    /// Whether the run has random ties or a trace, so that every event takes the way out of line.
    has_extras: bool,
    notes: Notes<M::Event>,
}

/// [`EventNotes`], with the means to print an event.
struct Notes<E> {
    describe: Option<Describe<E>>,
    untyped: EventNotes,
}

impl<E> Notes<E> {
    /// `event` is `None` for an `init`.
    #[cold]
    #[inline(never)]
    fn note_failure(&mut self, event: Option<&E>) {
        let text = match (self.describe, event) {
            (Some(describe), Some(event)) => Some(describe(event)),
            _ => None,
        };
        self.untyped.note_failure(text);
    }
}

impl<'a, M: Model> Runner<'a, M> {
    pub fn new(model: &'a M, rules: Rules) -> Self {
        Self::showing(model, rules, None, None)
    }

    /// A runner whose faults show their events as `describe` does, and so does its `trace`.
    #[inline(never)]
    pub fn showing(
        model: &'a M,
        rules: Rules,
        describe: Option<Describe<M::Event>>,
        trace: Option<Arc<Trace>>,
    ) -> Self {
        Self {
            model,
            rules,
            effects: Effects::new(),
            has_extras: rules.conditions.ties != Ties::Sender || trace.is_some(),
            notes: Notes { describe, untyped: EventNotes::new(trace) },
        }
    }

    /// From now on, an event that keeps asking for so long whether it is doomed is told that it is. It fails, so that
    /// its LP is suspended, and the executor must [undo](Self::take_doomed) it. With `None`, no event is.
    pub fn set_patience(&mut self, patience: Option<Duration>) {
        self.effects.patience = patience;
    }

    /// An event that has been told that it is doomed, and its LP.
    pub fn take_doomed(&mut self) -> Option<(Key, u32)> {
        self.notes.untyped.take_doomed()
    }

    /// The bits of the least delay of any event that a handler has sent to another LP.
    pub fn least_delay(&self) -> Option<u64> {
        self.effects.least_delay.checked()
    }

    /// Makes the LP `me`. There is none if its `init` panicked, which is reported as a fault.
    #[inline(never)]
    pub fn init<N: SendCount>(
        &mut self,
        me: u32,
        to: &mut dyn Consequences<M, N>,
    ) -> Option<Lp<M::State, N>> {
        let key = init_key(me);
        let mut counters = Counters { random: Random::start(self.rules.conditions.seed, me), sends: 0 };
        // All first events are delivered before the run starts, so they owe nothing to the lookahead.
        let (rules, mut state) = (Rules { lookahead: 0, ..self.rules }, None);
        let least_delay = mem::replace(&mut self.effects.least_delay, M::Time::ZERO);
        let model = self.model;
        let guard = PanicGuard { notes: &mut self.notes, key, lp: me, event: None };
        let init =
            || call(&rules, &mut self.effects, &mut counters, guard, |cx| state = Some(model.init(cx)));
        match catch_unwind(AssertUnwindSafe(init)) {
            // Of a million LPs, most may begin with nothing to do.
            Ok(Ran { first: None, has_more_sends: false, has_effects: false }) => {}
            Ok(ran) => {
                self.gather_sends(ran);
                self.apply_effects(key.time, key.rank, key.count, me, to);
            }
            Err(panic) => self.blame(panic, to),
        }
        self.effects.least_delay = least_delay;
        Some(Lp::new(state?, counters.after_event(key)))
    }

    /// Runs one event by itself, where speed does not matter.
    #[inline(never)]
    pub fn record<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        event: &MessageOf<M, N>,
    ) -> Recorded<M, N> {
        let (mut recorded, key) = (Recorded::default(), event.key());
        self.catching_panics(&mut recorded, |runner, to| {
            runner.handle_out_of_line(lp, key.time, key.rank, event.count, event.receiver, payload(event));
            runner.apply_effects(key.time, key.rank, key.count, event.receiver, to);
        });
        recorded
    }

    /// Runs an event again, only to rebuild its LP's state.
    #[inline(never)]
    pub fn coast<N: SendCount>(&mut self, lp: &mut Lp<M::State, N>, event: &MessageOf<M, N>) {
        let patience = self.effects.patience.take();
        self.handle_out_of_line(lp, event.time, event.rank, event.count, event.receiver, payload(event));
        self.effects.patience = patience;
        self.effects.sends.clear();
        self.effects.cancels.clear();
        self.effects.outputs.clear();
        self.notes.untyped.discard(&mut self.effects.requests);
    }

    /// Runs a batch of events. A handler's panic ends it, with `None`, and becomes the fault of that event. Catching
    /// once a batch lets the handler be inlined into the loop.
    #[inline(always)]
    pub fn catching_panics<N: SendCount, T: Consequences<M, N>, R>(
        &mut self,
        to: &mut T,
        batch: impl FnOnce(&mut Self, &mut T) -> R,
    ) -> Option<R> {
        match catch_unwind(AssertUnwindSafe(|| batch(self, to))) {
            Ok(result) => Some(result),
            Err(panic) => {
                self.blame(panic, to);
                None
            }
        }
    }

    /// Any panic but a handler's goes on.
    #[cold]
    #[inline(never)]
    fn blame<N: SendCount>(&mut self, panic: Box<dyn Any + Send>, to: &mut dyn Consequences<M, N>) {
        let (key, me) = self.notes.untyped.blame(panic, &mut self.effects.requests);
        self.effects.sends.clear();
        self.apply_effects(key.time, key.rank, key.count, me, to);
    }

    /// Calls the handler, inside [`catching_panics`](Self::catching_panics).
    #[inline(always)]
    pub fn handle<N: SendCount>(&mut self, lp: &mut Lp<M::State, N>, event: &MessageOf<M, N>) -> Ran<M> {
        self.handle_parts(lp, event, payload(event))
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
            self.handle_out_of_line(lp, event.time, event.rank, event.count, event.receiver, payload);
            return Ran::in_effects();
        }
        let key = event.key();
        let mut counters = lp.counters.for_event(key);
        let ran = self.call_handler(&mut lp.state, &mut counters, key, event.receiver, payload);
        lp.counters = counters.after_event(key);
        ran
    }

    #[inline(always)]
    fn call_handler(
        &mut self,
        state: &mut M::State,
        counters: &mut Counters<u64>,
        key: Key,
        me: u32,
        event: &M::Event,
    ) -> Ran<M> {
        let model = self.model;
        let guard = PanicGuard { notes: &mut self.notes, key, lp: me, event: Some(event) };
        let ran = call(
            &self.rules,
            &mut self.effects,
            counters,
            guard,
            #[inline(always)]
            |cx| model.handle(state, event, cx),
        );
        if ran.has_effects && self.effects.requests.fault.is_some() {
            self.notes.note_failure(Some(event));
        }
        ran
    }

    /// Calls the handler, with random ties and the trace, and leaves all that it did in `effects`. It takes the key in
    /// pieces, so that the event loops need not put one in memory.
    #[cold]
    #[inline(never)]
    fn handle_out_of_line<N: SendCount>(
        &mut self,
        lp: &mut Lp<M::State, N>,
        time: u64,
        rank: u64,
        count: N,
        me: u32,
        event: &M::Event,
    ) {
        let key = Key { time, rank, count: count.into() };
        let mut counters = lp.counters.for_event(key);
        self.call_handler_out_of_line(&mut lp.state, &mut counters, key, me, event);
        lp.counters = counters.after_event(key);
        if self.notes.untyped.has_record() {
            for sent in &self.effects.sends {
                let count = count_of::<N>(sent.count, key).into();
                let sent_key = Key { time: sent.time, rank: sent.rank, count };
                self.notes.untyped.add_to_record(&self.rules, sent_key, sent.receiver);
            }
        }
    }

    /// The part of that which is the same however sends are counted.
    #[inline(never)]
    fn call_handler_out_of_line(
        &mut self,
        state: &mut M::State,
        counters: &mut Counters<u64>,
        key: Key,
        me: u32,
        event: &M::Event,
    ) {
        if let Some(describe) = self.notes.describe
            && self.notes.untyped.is_traced(&self.rules, me, key.time)
        {
            // Before the handler, which may panic.
            self.notes.untyped.begin_record(&self.rules, key, describe(event));
        }
        let ran = self.call_handler(state, counters, key, me, event);
        self.gather_sends(ran);
    }

    /// Puts all sends in `effects`, with their final ranks.
    #[inline(never)]
    fn gather_sends(&mut self, ran: Ran<M>) {
        if let Some(first) = ran.first {
            effects::push(&mut self.effects.sends, first);
        }
        if self.has_extras {
            for sent in &mut self.effects.sends {
                sent.rank = self.rules.break_tie(sent.rank, sent.receiver, sent.time);
            }
        }
    }

    /// Passes on what the event with this key, on the LP `me`, has just done.
    #[inline(always)]
    pub fn apply<N: SendCount>(&mut self, ran: Ran<M>, key: Key, me: u32, mut to: impl Consequences<M, N>) {
        if let Some(sent) = ran.first {
            to.send(message(sent, key, to.incarnation()));
        }
        while ran.has_more_sends
            && let Some(sent) = self.effects.sends.pop()
        {
            to.send(message(sent, key, to.incarnation()));
        }
        if ran.has_effects {
            // Only this copy of `to` has its address taken, so the event loop keeps its own in registers.
            let mut to = to;
            self.apply_effects(key.time, key.rank, key.count, me, &mut to);
        }
    }

    /// Empties `effects`. It takes the key in pieces, so that the event loops need not put one in memory.
    #[inline(never)]
    fn apply_effects<N: SendCount>(
        &mut self,
        time: u64,
        rank: u64,
        count: u128,
        me: u32,
        to: &mut dyn Consequences<M, N>,
    ) {
        let (key, effects, notes) = (Key { time, rank, count }, &mut self.effects, &mut self.notes.untyped);
        while let Some(sent) = effects.sends.pop() {
            to.send(message(sent, key, to.incarnation()));
        }
        if notes.has_record() {
            to.report(key, me, notes.take_record());
        }
        while let Some(timer) = effects.cancels.pop() {
            let timer = Timer { rank: self.rules.break_tie(timer.rank, me, timer.time), ..timer };
            if let Some(tombstone) = tombstone(timer, key, me, to.incarnation()) {
                to.cancel(tombstone);
            }
        }
        if !effects.outputs.is_empty() {
            for output in effects.outputs.drain(..) {
                to.emit(time, rank, count, me, output);
            }
        }
        if !effects.requests.is_empty() {
            notes.report(&mut effects.requests, &self.rules, key, me, &mut |report| {
                to.report(key, me, report)
            });
        }
    }
}

/// Notes which event was running, if it is dropped by a panic.
struct PanicGuard<'a, E> {
    notes: &'a mut Notes<E>,
    key: Key,
    lp: u32,
    event: Option<&'a E>,
}

impl<E> Drop for PanicGuard<'_, E> {
    #[inline(always)]
    fn drop(&mut self) {
        self.notes.note_failure(self.event);
        self.notes.untyped.note_panic(self.key, self.lp);
    }
}

/// Gives `handler` the context of the event that `guard` names.
#[inline(always)]
fn call<M: Model>(
    rules: &Rules,
    effects: &mut EffectsOf<M>,
    counters: &mut Counters<u64>,
    guard: PanicGuard<M::Event>,
    handler: impl FnOnce(&mut Context<M>),
) -> Ran<M> {
    let mut cx = Context {
        me: guard.lp,
        now: guard.key.time,
        rank: guard.key.rank,
        count: counters.sends,
        random: Random::resume(counters.random, guard.lp),
        first: None,
        has_more_sends: false,
        has_effects: false,
        effects,
        rules,
    };
    handler(&mut cx);
    mem::forget(guard);
    *counters = Counters { random: cx.random.position(), sends: cx.count };
    Ran { first: cx.first, has_more_sends: cx.has_more_sends, has_effects: cx.has_effects }
}

impl<N: SendCount> Counters<N> {
    /// What a handler counts on from, in the event with this key.
    #[inline(always)]
    fn for_event(self, key: Key) -> Counters<u64> {
        Counters { random: self.random, sends: self.sends.resume(key.time, order::depth(key.rank)) }
    }
}

impl Counters<u64> {
    /// What the LP keeps of a handler's counts, after the event with this key.
    #[inline(always)]
    fn after_event<N: SendCount>(self, key: Key) -> Counters<N> {
        Counters { random: self.random, sends: count_of(self.sends, key) }
    }
}

/// The send count for a handler's `count` in the event `cause`.
#[inline(always)]
fn count_of<N: SendCount>(count: u64, cause: Key) -> N {
    N::of(Origin { time: cause.time, depth: order::depth(cause.rank), count })
}

#[inline(always)]
fn payload<T, E, N>(event: &Message<T, E, N>) -> &E {
    event.payload().expect("only events run")
}

/// The message for an event that the event `cause` sent.
#[inline(always)]
fn message<T, E, N: SendCount>(sent: Outgoing<E>, cause: Key, incarnation: Incarnation) -> Message<T, E, N> {
    let count = count_of(sent.count, cause);
    Message::event(Header::new(sent.time, sent.rank, count, sent.receiver, incarnation), sent.event)
}

/// The message that cancels `timer`, unless that has run by the time of the event `cause`.
fn tombstone<T: Time, E, N: SendCount>(
    timer: Timer<T>,
    cause: Key,
    owner: u32,
    incarnation: Incarnation,
) -> Option<Message<T, E, N>> {
    let header = Header::new(timer.time, timer.rank, N::of(timer.origin), owner, incarnation);
    // A timer whose delay was infinite, or a fault, has no event, and no time that a queue could sort.
    (timer.time < T::NEVER && header.key() > cause).then(|| Message::empty(header.with_kind(Kind::Tombstone)))
}
