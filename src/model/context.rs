//! What a handler can do besides changing its own state.

use std::fmt::Display;
use std::marker::PhantomData;

use rand::distr::Distribution;

use super::effects::{Niche, push};
use super::order::{self, Key, Senders, rank};
use super::{Effects, Encoding, Fault, Model, Origin, Outgoing, Random, Rules, Time, Timer};

pub(crate) type EffectsOf<M> = Effects<<M as Model>::Time, <M as Model>::Event, <M as Model>::Output>;

/// The handler's view of the simulation: the clock, its random stream, and ways to send and emit.
///
/// A send that breaks a rule (see [`Fault`]) is dropped, and the event fails once its handler returns.
pub struct Context<'a, M: Model> {
    pub(crate) me: u32,
    pub(crate) now: u64,
    pub(crate) rank: u64,
    pub(crate) count: u64,
    pub(crate) random: Random,
    /// Most events send one event. Kept here, it stays in registers when the handler is inlined.
    pub(crate) first: Option<Outgoing<M::Event>>,
    /// Whether the handler added sends to `effects`.
    pub(crate) has_more_sends: bool,
    /// Whether it added anything else there.
    pub(crate) has_effects: bool,
    pub(crate) effects: &'a mut EffectsOf<M>,
    pub(crate) rules: &'a Rules,
}

impl<M: Model> std::fmt::Debug for Context<'_, M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").field("me", &self.me()).field("now", &self.now()).finish_non_exhaustive()
    }
}

impl<M: Model> Context<'_, M> {
    /// The LP that is running.
    #[inline(always)]
    pub fn me(&self) -> u32 {
        self.me
    }

    /// The time of the event that is running; zero in `init`.
    #[inline(always)]
    pub fn now(&self) -> M::Time {
        M::Time::decode(self.now)
    }

    /// The LP that sent the event that is running. There is none in `init`, or for an event from outside.
    #[inline(always)]
    pub fn sender(&self) -> Option<u32> {
        self.rules.sender(Key { time: self.now, rank: self.rank, count: 0 })
    }

    /// The time from which [statistics](crate::stats) count, as [`Simulation::warm_up`](crate::Simulation::warm_up) set it.
    #[inline(always)]
    pub fn warm_up(&self) -> M::Time {
        M::Time::decode(self.rules.conditions.warm_up)
    }

    /// A number from this LP's random stream. Unlike [`rng`](Self::rng), it can be an argument of a send, as in
    /// `cx.send(cx.me(), cx.draw(Exp1) / rate, event)`.
    #[inline(always)]
    pub fn draw(&self, distribution: impl Distribution<f64>) -> f64 {
        self.random.lend(|random| distribution.sample(random))
    }

    /// This LP's random stream.
    #[inline(always)]
    pub fn rng(&mut self) -> &mut Random {
        &mut self.random
    }

    /// Schedules `event` for the LP `to`, `delay` from now, with priority 0. The delay may be zero.
    ///
    /// An infinite delay, or `u64::MAX` ticks, means never: the event is dropped.
    #[inline(always)]
    pub fn send(&mut self, to: u32, delay: M::Time, event: M::Event) {
        self.send_with_priority(to, delay, 0, event);
    }

    /// Like [`send`](Self::send). Among events of equal time and depth, the lower priority runs first.
    #[inline(always)]
    pub fn send_with_priority(&mut self, to: u32, delay: M::Time, priority: i8, event: M::Event) {
        self.schedule(to, delay, M::Time::after(self.now, delay), priority, event);
    }

    /// Like [`send`](Self::send), but for exactly this `time`, which is now or later.
    #[inline(always)]
    pub fn send_at(&mut self, to: u32, time: M::Time, event: M::Event) {
        if time >= self.now() {
            let (bits, lookahead) = (time.encode(), M::Time::decode(self.rules.lookahead));
            let delay = M::Time::delay_until(self.now, bits);
            // Rounding must not refuse what `now + lookahead` gives.
            let is_timely = M::Time::after(self.now, lookahead) <= bits;
            self.schedule(to, if is_timely && delay < lookahead { lookahead } else { delay }, bits, 0, event);
        } else {
            self.effects().requests.fail(Fault::PastTime(format!("{time:?}")));
        }
    }

    /// Schedules `event` for this LP, and returns a handle that can cancel it.
    #[inline]
    pub fn set_timer(&mut self, delay: M::Time, event: M::Event) -> Timer<M::Time> {
        let origin = Origin { time: self.now, depth: order::depth(self.rank), count: self.count };
        let (time, rank) = self.schedule(self.me, delay, M::Time::after(self.now, delay), 0, event);
        Timer { time, rank, origin, clock: PhantomData }
    }

    /// Withdraws a timer's event, even one due at the current time. It never runs, counts or advances the clock.
    ///
    /// Nothing happens if the event has already run or been cancelled, or the timer is [not set](Timer::UNSET).
    #[inline]
    pub fn cancel(&mut self, timer: Timer<M::Time>) {
        match Senders::default().of(timer.rank) {
            _ if timer == Timer::UNSET => {}
            owner if owner == self.me => self.effects().cancels.push(timer),
            owner => self.effects().requests.fail(Fault::ForeignTimer(owner)),
        }
    }

    /// Cancels `timer` and sets it anew, to deliver `event` after `delay` from now.
    #[inline]
    pub fn reschedule(&mut self, timer: &mut Timer<M::Time>, delay: M::Time, event: M::Event) {
        self.cancel(*timer);
        *timer = self.set_timer(delay, event);
    }

    /// Emits output. It reaches the caller once this event is committed, in the sequential order.
    #[inline]
    pub fn emit(&mut self, output: M::Output) {
        push(&mut self.effects().outputs, output);
    }

    /// Reports an error. If this event commits, the run ends with it; if it is rolled back, nobody hears of it.
    #[inline]
    pub fn fail(&mut self, message: impl Display) {
        self.effects().requests.fail(Fault::Reported(message.to_string()));
    }

    /// Ends the run one lookahead from now: no event at or after that time runs.
    ///
    /// Without a lookahead, this event is the last to run. With an infinite one, it is a [`Fault`].
    #[inline]
    pub fn stop(&mut self) {
        self.effects().requests.stop = true;
    }

    /// Whether this call of the handler will be undone, so that it should return at once, with its state in any condition.
    ///
    /// A handler that runs ahead of the others may see a state that the sequential run never has. Ask this in any loop
    /// that might not end on such a state. It reads the clock at most, and the event runs again later, so the answer
    /// never changes the result. In a run that does not speculate, it is always false.
    #[inline]
    pub fn is_doomed(&mut self) -> bool {
        let Some(patience) = self.effects.patience else { return false };
        self.effects().requests.is_doomed(patience)
    }

    /// Once this event commits, holds a [live](crate::live) run `delay` from now, until the host calls
    /// [`release`](crate::live::Live::release) for this LP. The host can inject a reply for that time first.
    ///
    /// The barrier stands after the current time, and at least one lookahead away. Of several from one event, the
    /// earliest counts. A run that is not live has none.
    #[inline]
    pub fn raise_barrier(&mut self, delay: M::Time) {
        let (rules, now) = (self.rules, self.now);
        if delay >= M::Time::ZERO {
            let lookahead = M::Time::decode(rules.lookahead);
            let time = M::Time::after(now, delay).max(M::Time::after(now, lookahead)).max(now + 1);
            let barrier = &mut self.effects().requests.barrier;
            *barrier = Some(barrier.map_or(time, |earlier| earlier.min(time)));
        } else {
            let fault = rules.broken_by(self.me, now, self.me, delay);
            self.effects().requests.fail(fault);
        }
    }

    /// Lets `handler` have it as the context of a model with the same types.
    #[inline(always)]
    pub(super) fn lend<N, R>(&mut self, handler: impl FnOnce(&mut Context<N>) -> R) -> R
    where
        N: Model<Time = M::Time, Event = M::Event, Output = M::Output>,
    {
        let Self { me, now, rank, count, has_more_sends, has_effects, rules, .. } = *self;
        let (random, first) = (Random::resume(self.random.position(), me), self.first.take());
        let effects = &mut *self.effects;
        let mut lent =
            Context { me, now, rank, count, random, first, has_more_sends, has_effects, effects, rules };
        let result = handler(&mut lent);
        (self.count, self.random, self.first) = (lent.count, lent.random, lent.first);
        (self.has_more_sends, self.has_effects) = (lent.has_more_sends, lent.has_effects);
        result
    }

    #[inline(always)]
    fn effects(&mut self) -> &mut EffectsOf<M> {
        self.has_effects = true;
        self.effects
    }

    /// Returns the time and rank that the event got.
    #[inline(always)]
    fn schedule(&mut self, to: u32, delay: M::Time, time: u64, priority: i8, event: M::Event) -> (u64, u64) {
        let rules = self.rules;
        // A negative or NaN delay has bits that are no later than now, or beyond `NEVER`.
        let is_timely = (delay >= self.effects.least_delay) | (to == self.me);
        let is_plain = time > self.now && time < M::Time::NEVER && to < rules.lps && is_timely;
        let depth = if is_plain { Some(0) } else { self.depth_of_unusual_send(to, delay, time) };
        let rank = rank(depth.unwrap_or(0), priority, self.me);
        if depth.is_some() {
            let outgoing =
                Outgoing { time, rank, count: self.count, receiver: to, event, _niche: Niche::Present };
            self.count += 1;
            match self.first {
                None => self.first = Some(outgoing),
                Some(_) => {
                    self.has_more_sends = true;
                    push(&mut self.effects.sends, outgoing);
                }
            }
        }
        (time, rank)
    }

    /// `None` if the event is never to run: its delay is infinite, or it breaks a rule, which is a fault.
    #[inline(always)]
    fn depth_of_unusual_send(&mut self, to: u32, delay: M::Time, time: u64) -> Option<u32> {
        let rules = self.rules;
        let depth = if time == self.now { order::depth(self.rank) + 1 } else { 0 };
        let timely = delay >= M::Time::decode(rules.lookahead) || (delay >= M::Time::ZERO && to == self.me);
        if timely && to < rules.lps && time < M::Time::NEVER && depth <= rules.depth_limit {
            if delay < self.effects.least_delay && to != self.me {
                self.effects.least_delay = delay;
            }
            return Some(depth);
        }
        if delay.encode() != M::Time::NEVER || to >= rules.lps {
            let fault = rules.broken_by(self.me, self.now, to, delay);
            self.effects().requests.fail(fault);
        }
        None
    }
}
