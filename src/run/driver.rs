//! Takes a run from phase to phase, as the controller decides.

use std::time::Instant;

use super::collector::Delivery;
use super::course::Course;
use super::kept::{Counting, KeptCut, Totals};
use super::schedule::Schedule;
use super::start::{Finished, Start};
use super::threads::{self, Thread};
use crate::balance::{self, Method, Strategy};
use crate::comm::Team;
use crate::executor::time_warp::{Cancellation, TimeWarp};
use crate::executor::windows::Windows;
use crate::executor::{Check, Phase, Plan, Statistics, Supervision, sequential};
use crate::kernel::meter::{self, Meter};
use crate::kernel::{Assignment, Cut, Error, Placement, Sink};
use crate::model::{Encoding, Model, Time};

/// Across ranks it runs one phase, which leaves the cut without an ending if it is time to save.
pub(super) fn run<M: Model, C: Cancellation<M, Count: Counting>>(
    plan: &Plan<M>,
    Start { placement, resumption, saving }: Start<M>,
    sink: Sink<M>,
) -> Result<Finished<M>, Error> {
    let before = resumption.as_ref().map_or(Totals::default(), |resumption| resumption.totals);
    // Rank 0 shows the sum of all ranks' progress.
    let resumed = if plan.own_workers(1).start == 0 { before.committed } else { 0 };
    let (mut course, mut delivery) = (Course::new(plan, resumed), Delivery::new(sink));
    let Strategy { workers, layout, .. } = course.controller.strategy();
    let assign = |workers, layout| balance::assign(plan.model, plan.rules.lps, workers, layout);
    let placement = placement.unwrap_or_else(|| Placement::new(&assign(workers, layout)));
    let mut cut = match resumption {
        Some(resumption) => resumption.into_cut(plan, placement)?,
        None => Cut::before_init(plan.model, plan.until, placement, plan.own_workers(workers))?,
    };
    let (time, saving) = (|bits| M::Time::decode(bits).to_f64(), saving.filter(|_| cut.first_worker == 0));
    let mut has_speculated = false;
    loop {
        if course.schedule.is_none() {
            course.schedule = saving.map(|saving| Schedule::new(saving.period, time(cut.position.gvt.time)));
        }
        let (strategy, assumed) = (course.controller.strategy(), course.controller.assumed_lookahead());
        let result = course
            .run_phase(&mut |phase| advance::<M, C>(&mut cut, strategy, assumed, plan, phase, &mut delivery));
        let is_alone = strategy.workers == 1 && plan.ranks.is_none();
        has_speculated |=
            !is_alone && (strategy.is_optimistic() || matches!(strategy.method, Method::TimeWarp));
        let result = result.map_err(|error| error.after_speculation(has_speculated));
        if result.is_err() || cut.position.ending.is_some() {
            delivery.flush()?;
        }
        let (decision, totals) = (result?, before.after(course.statistics(), plan.injections.count()));
        if cut.position.ending.is_some() || plan.ranks.is_some() {
            let end = cut.position.ending.map_or(cut.position.gvt.time, |(_, end)| end);
            return Ok((KeptCut::new(cut, totals), course.finish(time(end))));
        }
        if let Some(saving) = saving.filter(|_| course.schedule.is_none() && !delivery.has_callback()) {
            // Here, where a failure ends the run, and not in the save, which only warns.
            cut.purge(plan.model);
            let mut kept = KeptCut::new(cut, totals);
            delivery.after_flush((saving.begin)(saving, plan, &mut kept));
            cut = kept.into_cut();
            plan.live.map_or_else(|| delivery.flush(), |_| Ok(()))?;
        }
        if let Some(wanted) = course.reassign(strategy, decision, &cut.placement, &assign) {
            course.note_move(decision, cut.rearrange(plan.model, &wanted)?, time(cut.position.gvt.time));
        }
    }
}

/// Runs one phase. Optimistic windows take `assumed` as their lookahead.
fn advance<M: Model, C: Cancellation<M>>(
    cut: &mut Cut<M, C::Count>,
    Strategy { method, workers, .. }: Strategy,
    assumed: f64,
    plan: &Plan<M>,
    phase: Phase,
    delivery: &mut Delivery<M>,
) -> Result<Statistics, Error> {
    let is_alone = workers == 1 && plan.live.is_none() && plan.ranks.is_none();
    match method {
        Method::Sequential => sequential::advance(cut, plan, phase, delivery.sink(), ()),
        Method::Windows { by_lp, is_optimistic } => {
            // Ticks are whole, so rounding up keeps a lookahead of one or two.
            let assumed =
                is_optimistic.then(|| M::Time::decode(M::Time::shifted(0, assumed + M::Time::GRAIN * 0.99)));
            let (team, thread) = (Team::new(workers), if is_alone { Thread::Calling } else { Thread::Own });
            threads::advance(
                cut,
                &Windows::new(plan, &team, by_lp, assumed),
                team,
                thread,
                plan,
                phase,
                delivery,
            )
        }
        Method::TimeWarp => {
            let team = Team::new(workers);
            threads::advance(cut, &TimeWarp::<C>::new(plan, &team), team, Thread::Own, plan, phase, delivery)
        }
    }
}

/// One sequential phase, in which each event is checked.
pub(super) fn run_checked<M>(plan: &Plan<M>, _: Start<M>, sink: Sink<M>) -> Result<Finished<M>, Error>
where
    M: Model<State: std::fmt::Debug, Event: std::fmt::Debug, Output: std::fmt::Debug>,
{
    let placement = Placement::new(&Assignment::blocks(plan.rules.lps, 1));
    let mut cut = Cut::before_init(plan.model, plan.until, placement, 0..1)?;
    let mut meters: Vec<_> =
        plan.settings.profile.then(|| Meter::new(true, plan.rules.senders)).into_iter().collect();
    let phase = Phase {
        meters: &mut meters,
        supervise: &mut |_| Supervision::AtLeisure,
        started: Instant::now(),
        committed: 0,
    };
    let counts = sequential::advance(&mut cut, plan, phase, sink, Check::new(plan))?;
    let time = cut.position.ending.map_or(0.0, |(_, time)| M::Time::decode(time).to_f64());
    let profile = plan.settings.profile.then(|| meter::profile(meters, Vec::new(), time));
    let totals = Totals::default().after(&counts, plan.injections.count());
    Ok((KeptCut::new(cut, totals), Statistics { threads: 1, ranks: 1, profile, ..counts }))
}
