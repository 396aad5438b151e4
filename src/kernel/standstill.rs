//! Finds a zero-delay loop long before the depth limit would.
//!
//! Events of one time run depth by depth, so with many LPs in a loop, none reaches the limit for hours. Once very many
//! events have run at one time, one chain of them is therefore followed by itself, on copies of the states. If it goes on
//! beyond the limit, the run fails. A burst of ties, or loops that count down, go on.

use std::collections::HashMap;
use std::time::Duration;

use super::{Error, Failed, Lp, Pending, Recorded, Runner, SendCount};
use crate::model::order::Key;
use crate::model::{Fault, Model, Rules};
use crate::queue::Message;

/// After this many events at one time there is a search, and another whenever their number has doubled.
const SUSPICIOUS: u64 = 1 << 26;
/// A chain among more LPs than this gives each too few events to show whether it counts them.
const FEW_LPS: usize = 4;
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
    time: u64,
    /// Its count of all events: when the clock got there, now, and when it last told.
    at_arrival: u64,
    events: u64,
    told: u64,
    /// How many all workers had run at this time, at the last search.
    pub searched: u64,
}

impl Standstill {
    pub fn new(is_on: bool, workers: usize) -> Self {
        let quota = is_on.then_some(SUSPICIOUS / 4 / workers as u64);
        Self { quota, time: 0, at_arrival: 0, events: 0, told: 0, searched: 0 }
    }

    /// The clock is at `time`, after so many events in all. Returns whether there is news.
    pub fn observe(&mut self, time: u64, events: u64) -> bool {
        if time != self.time {
            (self.time, self.at_arrival, self.told, self.searched) = (time, events, events, 0);
        }
        self.events = events;
        self.quota.is_some_and(|quota| events.saturating_sub(self.told) >= quota)
    }

    /// How many events have run at this time.
    pub fn tell(&mut self) -> u64 {
        self.told = self.events;
        self.quota.map_or(0, |_| self.events.saturating_sub(self.at_arrival))
    }
}

/// Fails if the pending event with this key begins a loop. `find` gives the LPs that are at hand; they stay as they are.
#[cold]
pub(crate) fn search<'a, M: Model<State: 'a>, N: SendCount>(
    model: &M,
    rules: Rules<M::Time>,
    pending: &Pending<M, N>,
    (lp, key): (u32, Key),
    find: &dyn Fn(u32) -> Option<&'a Lp<M::State, N>>,
) -> Result<(), Error> {
    let mut runner = Runner::new(model, rules);
    runner.set_patience(Some(PATIENCE));
    let found: Vec<_> = pending.iter().filter(|message| message.key() == key).collect();
    // Anything else with its key cancels it.
    let is_endless = matches!(found[..], [event] if is_endless(&mut runner, rules.depth_limit, event, find));
    if is_endless {
        Err(Failed::new(Fault::TooDeep(rules.depth_limit), None).into_error::<M::Time>(lp, key.time))
    } else {
        Ok(())
    }
}

fn is_endless<'a, M: Model<State: 'a>, N: SendCount>(
    runner: &mut Runner<M>,
    limit: u32,
    first: &Message<M, N>,
    find: &dyn Fn(u32) -> Option<&'a Lp<M::State, N>>,
) -> bool {
    let copy = |lp| find(lp).map(|lp| Box::new(Lp::new(lp.state.clone(), lp.counters)));
    let (mut copies, mut open) = (HashMap::new(), Vec::new());
    // A chain may have side branches, but not without end.
    for step in 0..8 * u64::from(limit) {
        let next = open.pop();
        let Some(event) = next.as_ref().or((step == 0).then_some(first)) else { return false };
        let Some(lp) = copies.entry(event.receiver).or_insert_with(|| copy(event.receiver)) else { continue };
        match runner.record(lp, event) {
            Recorded { fault: Some(Fault::TooDeep(_)), .. } => {
                let keeps_sending = |mut lp: Box<_>| {
                    (0..limit).all(|_| {
                        effects_at(first.time, runner.record(&mut lp, first))
                            .is_some_and(|sent| !sent.is_empty())
                    })
                };
                return copies.len() <= FEW_LPS || copy(first.receiver).is_some_and(keeps_sending);
            }
            recorded => match effects_at(first.time, recorded) {
                Some(sent) => open.extend(sent),
                None => return false,
            },
        }
    }
    false
}

/// What an event sent for its own time, unless it ended the run.
fn effects_at<M: Model, N: SendCount>(time: u64, recorded: Recorded<M, N>) -> Option<Vec<Message<M, N>>> {
    let Recorded { mut sends, tombstones, fault: None, stop: None, .. } = recorded else { return None };
    sends.retain(|sent| sent.time == time && !tombstones.contains(&sent.key()));
    Some(sends)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Counters;
    use crate::model::{Context, order};
    use crate::queue::{Header, Incarnation};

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
        let (first, rules) = (pending.first_by_lp(7).unwrap(), Rules::new(500, 0, 1000, Default::default()));
        search(&model, rules, &pending, first, &|_| Some(&lp)).is_err()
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
