//! Finds a zero-delay loop long before the depth limit would.
//!
//! Events of one time run depth by depth, so with many LPs in a loop, none reaches the limit for hours. Once very many
//! events have run at one time, one chain of them is therefore followed by itself, on copies of the states. If it goes on
//! beyond the limit, the run fails. A burst of ties, or loops that count down, go on.

use std::collections::HashMap;
use std::time::Duration;

use super::{Error, Failed, Lp, Moment, PendingOf, Runner, SendCount};
use crate::model::order::Key;
use crate::model::{Fault, Model, Rules};
use crate::queue::MessageOf;

/// After this many events at one time there is a search, and another whenever their number has doubled.
const SUSPICIOUS: u64 = 1 << 26;
/// A chain among more LPs than this gives each too few events to show whether it counts them.
const FEW_LPS: usize = 4;
/// A chain may have side branches, but not without end: a search runs at most this many events for each of its depth.
const STEPS_PER_DEPTH: u64 = 8;
/// The copies are as speculative as any state, so a handler that keeps asking is told that it is doomed.
const PATIENCE: Duration = Duration::from_millis(100);

/// Whether so many events at one time call for a search, when the last was at `searched` of them.
pub(crate) fn is_suspicious(events: u64, searched: u64) -> bool {
    events >= SUSPICIOUS.max(searched.saturating_mul(2))
}

/// Counts one worker's events since the clock last moved.
pub(crate) struct Standstill {
    /// So many more are worth telling the other workers; `None` if no loop is to be looked for.
    quota: Option<u64>,
    /// Where the clock stands.
    time: u64,
    /// The worker's count of all events.
    events: u64,
    /// That count when the clock got to `time`.
    events_at_arrival: u64,
    /// That count when the worker last told the others.
    events_told: u64,
    /// How many events all workers had run at this time, at the last search.
    searched: u64,
}

impl Standstill {
    pub fn new(is_on: bool, workers: usize) -> Self {
        let quota = is_on.then_some(SUSPICIOUS / 4 / workers as u64);
        Self { quota, time: 0, events: 0, events_at_arrival: 0, events_told: 0, searched: 0 }
    }

    /// The clock is at `time`, after so many events in all. Returns whether there is news.
    pub fn observe(&mut self, time: u64, events: u64) -> bool {
        if time != self.time {
            (self.time, self.searched) = (time, 0);
            (self.events_at_arrival, self.events_told) = (events, events);
        }
        self.events = events;
        self.quota.is_some_and(|quota| events.saturating_sub(self.events_told) >= quota)
    }

    /// How many events have run at this time.
    pub fn tell(&mut self) -> u64 {
        self.events_told = self.events;
        self.quota.map_or(0, |_| self.events.saturating_sub(self.events_at_arrival))
    }

    pub fn searched(&self) -> u64 {
        self.searched
    }

    /// A search begins, after so many events of all workers at this time.
    pub fn note_search(&mut self, events: u64) {
        self.searched = events;
    }
}

/// A chain of events at one time, run on copies of their LPs. All that is typed in a search is behind it.
trait Chain {
    /// The LP of the next event: the first event until that has run, and then the newest that waits.
    fn next_lp(&self) -> Option<u32>;
    /// Copies an LP, if it is at hand. Returns the copy's number.
    fn copy(&mut self, lp: u32) -> Option<usize>;
    /// Runs the next event on a copy, or drops it if there is none. What it sends for the same time waits.
    fn run_next(&mut self, copy: Option<usize>) -> Step;
    /// Forgets all that waits, so that the first event is next again.
    fn restart(&mut self);
}

#[derive(PartialEq)]
enum Step {
    GoesOn,
    /// The event broke the depth limit.
    TooDeep,
    /// It ended the run in another way.
    EndsRun,
}

/// Fails if the pending event with this key, for `lp`, begins a loop. `copy` gives the LPs that are at hand.
#[cold]
#[inline(never)]
pub(crate) fn search<M: Model, N: SendCount>(
    model: &M,
    rules: &Rules,
    pending: &PendingOf<M, N>,
    (lp, key): (u32, Key),
    copy: &dyn Fn(u32) -> Option<Lp<M::State, N>>,
) -> Result<(), Error> {
    let (mut found, mut with_key) = (None, 0);
    pending.for_each(&mut |message| {
        if message.key() == key {
            (found, with_key) = (Some(message), with_key + 1);
        }
    });
    // Anything else with its key cancels it.
    let (Some(first), 1) = (found, with_key) else { return Ok(()) };
    let mut runner = Runner::new(model, *rules);
    runner.set_patience(Some(PATIENCE));
    let mut chain =
        TypedChain { runner, first, has_begun: false, waiting: Vec::new(), copy, copies: Vec::new() };
    judge(&mut chain, rules, lp, key.time)
}

/// Fails if the chain, which begins on `lp` at `time`, has no end.
fn judge(chain: &mut dyn Chain, rules: &Rules, lp: u32, time: u64) -> Result<(), Error> {
    if is_endless(chain, rules.depth_limit, lp) {
        return Err(Failed::new(Fault::TooDeep(rules.depth_limit), None)
            .into_error(lp, Moment::on(rules.clock, time)));
    }
    Ok(())
}

fn is_endless(chain: &mut dyn Chain, depth_limit: u32, first_lp: u32) -> bool {
    let mut copies = HashMap::new();
    for _ in 0..STEPS_PER_DEPTH * u64::from(depth_limit) {
        let Some(lp) = chain.next_lp() else { return false };
        let copy = *copies.entry(lp).or_insert_with(|| chain.copy(lp));
        match chain.run_next(copy) {
            Step::GoesOn => {}
            Step::TooDeep => return copies.len() <= FEW_LPS || keeps_sending(chain, depth_limit, first_lp),
            Step::EndsRun => return false,
        }
    }
    false
}

/// Whether the first event sends another for its own time, however often its LP runs it.
fn keeps_sending(chain: &mut dyn Chain, depth_limit: u32, first_lp: u32) -> bool {
    let Some(copy) = chain.copy(first_lp) else { return false };
    (0..depth_limit).all(|_| {
        chain.restart();
        chain.run_next(Some(copy)) == Step::GoesOn && chain.next_lp().is_some()
    })
}

struct TypedChain<'a, M: Model, N> {
    runner: Runner<'a, M>,
    first: &'a MessageOf<M, N>,
    has_begun: bool,
    waiting: Vec<MessageOf<M, N>>,
    copy: &'a dyn Fn(u32) -> Option<Lp<M::State, N>>,
    copies: Vec<Lp<M::State, N>>,
}

impl<M: Model, N: SendCount> Chain for TypedChain<'_, M, N> {
    fn next_lp(&self) -> Option<u32> {
        Some(if self.has_begun { self.waiting.last()? } else { self.first }.receiver)
    }

    fn copy(&mut self, lp: u32) -> Option<usize> {
        self.copies.push((self.copy)(lp)?);
        Some(self.copies.len() - 1)
    }

    fn run_next(&mut self, copy: Option<usize>) -> Step {
        let next = self.waiting.pop();
        self.has_begun = true;
        let Some(copy) = copy else { return Step::GoesOn };
        let recorded = self.runner.record(&mut self.copies[copy], next.as_ref().unwrap_or(self.first));
        match recorded.fault {
            Some(Fault::TooDeep(_)) => return Step::TooDeep,
            None if recorded.stop.is_none() => {}
            _ => return Step::EndsRun,
        }
        for sent in recorded.sends {
            if sent.time == self.first.time && !recorded.tombstones.contains(&sent.key()) {
                self.waiting.push(sent);
            }
        }
        Step::GoesOn
    }

    fn restart(&mut self) {
        self.waiting.clear();
        self.has_begun = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{Counters, Pending};
    use crate::model::{Clock, Context, order};
    use crate::queue::{Header, Incarnation, Message};

    /// A handler of a count of the LP's events, and of a number that the event carries.
    struct Hops(fn(u64, u64, &mut Context<Self>));

    impl Model for Hops {
        type Time = u64;
        type State = u64;
        type Event = u64;
        type Output = ();

        fn lps(&self) -> u32 {
            500
        }

        fn init(&self, _: &mut Context<Self>) -> u64 {
            0
        }

        fn handle(&self, count: &mut u64, &number: &u64, cx: &mut Context<Self>) {
            *count += 1;
            self.0(*count, number, cx);
        }
    }

    fn is_refused(handler: fn(u64, u64, &mut Context<Hops>)) -> bool {
        let (model, lp) = (Hops(handler), Lp::new(0, Counters { random: 0, sends: 0u64 }));
        let mut pending = Pending::new(0);
        pending
            .push(Message::event(Header::new(7, order::rank(3, 0, 0), 0, 0, Incarnation::FIRST), 0), &model);
        let (first, rules) =
            (pending.first_by_lp(7).unwrap(), Rules::new(Clock::Ticks, 500, 0, 1000, Default::default()));
        search(&model, &rules, &pending, first, &|_| Some(lp.copy())).is_err()
    }

    fn pass_on(goes_on: bool, number: u64, cx: &mut Context<Hops>) {
        cx.send((cx.me() + 1) % 500, u64::from(!goes_on), number + 1);
    }

    #[test]
    fn loops_without_end_are_found_within_an_lp_or_across_many() {
        assert!(is_refused(|_, _, cx| cx.send(cx.me(), 0, 0)));
        assert!(is_refused(|_, _, cx| cx.send(cx.me() ^ 1, 0, 0)));
        assert!(is_refused(|_, number, cx| pass_on(true, number, cx)));
        assert!(is_refused(|_, number, cx| (number..1)
            .flat_map(|_| [1, 0, 1])
            .for_each(|number| cx.send(0, 0, number))));
    }

    #[test]
    fn loops_that_end_are_left_alone_whatever_ends_them() {
        assert!(!is_refused(|count, _, cx| cx.send(cx.me(), u64::from(count > 990), 0)));
        assert!(!is_refused(|_, number, cx| pass_on(number < 990, number, cx)));
        // With a token for each LP, this is only 900 deep.
        assert!(!is_refused(|count, number, cx| pass_on(count < 900, number, cx)));
        assert!(!is_refused(|_, _, cx| while !cx.is_doomed() {}));
        assert!(!is_refused(|count, _, cx| if count == 990 { cx.stop() } else { cx.send(0, 0, 0) }));
    }

    #[test]
    fn only_events_at_one_time_add_up() {
        let mut standstill = Standstill::new(true, 2);
        let news = [(1, 0), (2, SUSPICIOUS), (2, SUSPICIOUS + 9), (2, 2 * SUSPICIOUS)]
            .map(|(time, events)| standstill.observe(time, events));
        assert_eq!((news, standstill.tell()), ([false, false, false, true], SUSPICIOUS));
        assert!(!standstill.observe(2, 2 * SUSPICIOUS + 9));
    }
}
