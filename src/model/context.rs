//! What a handler can do besides changing its own state.

use std::alloc::Layout;
use std::fmt::Display;
use std::marker::PhantomData;
use std::panic::resume_unwind;
use std::time::{Duration, Instant};

use super::order::{self, rank};
use super::{Encoding, Fault, Model, Origin, Random, Time, Timer};

/// The handler's view of the simulation: the clock, its random stream, and ways to send and emit.
///
/// A send that breaks a rule (see [`Fault`]) is dropped, and the event fails once its handler returns.
pub struct Context<'a, M: Model> {
    pub(crate) me: u32,
    pub(crate) now: u64,
    pub(crate) depth: u32,
    pub(crate) count: u64,
    pub(crate) random: Random,
    /// Most events send one event. Kept here, it stays in registers when the handler is inlined.
    pub(crate) first: Option<Outgoing<M::Event>>,
    /// Whether the handler added sends to `effects`, and whether anything else.
    pub(crate) has_more_sends: bool,
    pub(crate) has_effects: bool,
    pub(crate) effects: &'a mut Effects<M>,
    pub(crate) rules: &'a Rules<M::Time>,
}

/// An event on its way out of a handler.
pub(crate) struct Outgoing<E> {
    pub time: u64,
    pub rank: u64,
    pub count: u64,
    pub receiver: u32,
    pub event: E,
    _niche: Niche,
}

/// Gives `Option<Outgoing>` a better place for its tag than inside an event that is an enum. Such an event would be copied in
/// two pieces that overlap, and reading those back stalls the processor.
#[repr(u32)]
enum Niche {
    Present,
}

/// All that a handler did beyond its first send. The engine empties it after each event.
pub(crate) struct Effects<M: Model> {
    pub sends: Vec<Outgoing<M::Event>>,
    pub cancels: Vec<Timer<M::Time>>,
    pub outputs: Vec<M::Output>,
    pub fault: Option<Fault>,
    pub stop: bool,
    /// The time of the barrier that it raised.
    pub barrier: Option<u64>,
    /// It stays from event to event: the least delay of any send to another LP, which is no less than the lookahead.
    pub least_delay: M::Time,
    /// It stays too: how long an event may keep asking whether it is doomed before it is. None if it cannot be undone.
    pub patience: Option<Duration>,
    /// When the event first asked, and whether it has been told that it is.
    pub doubt: Option<(Instant, bool)>,
}

impl<M: Model> Default for Effects<M> {
    fn default() -> Self {
        Self {
            sends: Vec::new(),
            cancels: Vec::new(),
            outputs: Vec::new(),
            fault: None,
            stop: false,
            barrier: None,
            least_delay: M::Time::decode(M::Time::NEVER),
            patience: None,
            doubt: None,
        }
    }
}

impl<M: Model> Effects<M> {
    pub fn clear(&mut self) {
        self.sends.clear();
        self.cancels.clear();
        self.outputs.clear();
        (self.fault, self.stop, self.barrier, self.doubt) = (None, false, None, None);
    }

    /// Records a fault, unless the event already has one.
    #[cold]
    pub fn fail(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
    }
}

/// Like `Vec::push`, but memory that the system refuses unwinds with its `Layout`, which ends the run with an error.
#[inline(always)]
fn push<T>(list: &mut Vec<T>, item: T) {
    #[cold]
    fn grow<T>(list: &mut Vec<T>) {
        if list.try_reserve(1).is_err() {
            resume_unwind(Box::new(Layout::for_value(&list[..])));
        }
    }
    if list.len() == list.capacity() {
        grow(list);
    }
    list.push(item);
}

/// What every send is held to.
#[derive(Clone, Copy)]
pub(crate) struct Rules<T> {
    pub lps: u32,
    pub lookahead: T,
    pub depth_limit: u32,
}

impl<T: Time> Rules<T> {
    /// Names the rule that a send broke.
    #[cold]
    #[inline(never)]
    fn broken_by(&self, me: u32, now: u64, to: u32, delay: T) -> Fault {
        if to >= self.lps {
            Fault::UnknownLp(to)
        } else if delay.partial_cmp(&T::ZERO).is_none_or(|order| order.is_lt()) {
            Fault::BadDelay(format!("{delay:?}"))
        } else if T::after(now, delay) >= T::NEVER {
            Fault::TimeOverflow(format!("{delay:?}"))
        } else if to != me && delay < self.lookahead {
            let lookahead = format!("{:?}", self.lookahead);
            Fault::BrokenLookahead { to, delay: format!("{delay:?}"), lookahead }
        } else {
            Fault::TooDeep(self.depth_limit)
        }
    }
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
        self.schedule(to, delay, 0, event);
    }

    /// Like [`send`](Self::send). Among events of equal time and depth, the lower priority runs first.
    #[inline(always)]
    pub fn send_with_priority(&mut self, to: u32, delay: M::Time, priority: i8, event: M::Event) {
        self.schedule(to, delay, priority, event);
    }

    /// Schedules `event` for this LP, and returns a handle that can cancel it.
    #[inline]
    pub fn set_timer(&mut self, delay: M::Time, event: M::Event) -> Timer<M::Time> {
        let origin = Origin { time: self.now, depth: self.depth, count: self.count };
        let (time, rank) = self.schedule(self.me, delay, 0, event);
        Timer { time, rank, origin, clock: PhantomData }
    }

    /// Withdraws a timer's event, even one due at the current time. It never runs, counts or advances the clock.
    ///
    /// Nothing happens if the event has already run or been cancelled.
    #[inline]
    pub fn cancel(&mut self, timer: Timer<M::Time>) {
        match order::sender(timer.rank) {
            owner if owner == self.me => self.effects().cancels.push(timer),
            owner => self.effects().fail(Fault::ForeignTimer(owner)),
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
        self.effects().fail(Fault::Reported(message.to_string()));
    }

    /// Ends the run one lookahead from now: no event at or after that time runs.
    ///
    /// Without a lookahead, this event is the last to run. With an infinite one, it is a [`Fault`].
    #[inline]
    pub fn stop(&mut self) {
        self.effects().stop = true;
    }

    /// Whether this call of the handler will be undone, so that it should return at once, with its state in any condition.
    ///
    /// A handler that runs ahead of the others may see a state that the sequential run never has. Ask this in any loop
    /// that might not end on such a state. It reads the clock at most, and the event runs again later, so the answer
    /// never changes the result. In a run that does not speculate, it is always false.
    #[inline]
    pub fn is_doomed(&mut self) -> bool {
        let Some(patience) = self.effects.patience else { return false };
        let now = Instant::now();
        let (asked, is_doomed) = self.effects().doubt.get_or_insert((now, false));
        *is_doomed = now - *asked > patience;
        *is_doomed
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
            let time = M::Time::after(now, delay).max(M::Time::after(now, rules.lookahead)).max(now + 1);
            let barrier = &mut self.effects().barrier;
            *barrier = Some(barrier.map_or(time, |earlier| earlier.min(time)));
        } else {
            let fault = rules.broken_by(self.me, now, self.me, delay);
            self.effects().fail(fault);
        }
    }

    #[inline(always)]
    fn effects(&mut self) -> &mut Effects<M> {
        self.has_effects = true;
        self.effects
    }

    /// Returns the time and rank that the event got.
    #[inline(always)]
    fn schedule(&mut self, to: u32, delay: M::Time, priority: i8, event: M::Event) -> (u64, u64) {
        let rules = self.rules;
        let time = M::Time::after(self.now, delay);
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
        let depth = if time == self.now { self.depth + 1 } else { 0 };
        let timely = delay >= rules.lookahead || (delay >= M::Time::ZERO && to == self.me);
        if timely && to < rules.lps && time < M::Time::NEVER && depth <= rules.depth_limit {
            if delay < self.effects.least_delay && to != self.me {
                self.effects.least_delay = delay;
            }
            return Some(depth);
        }
        if delay.encode() != M::Time::NEVER || to >= rules.lps {
            let fault = rules.broken_by(self.me, self.now, to, delay);
            self.effects().fail(fault);
        }
        None
    }
}
