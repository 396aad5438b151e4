//! One rank's part in a run, from the roll call before it to the one after.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::job::Purpose;
use super::terms::{self, Terms};
use super::{Codec, Network, verdict};
use crate::engine::cancellation::Cancellation;
use crate::engine::desk::{Attendance, Desk};
use crate::engine::handover::{Leaving, Leg};
use crate::engine::outcome::Finished;
use crate::engine::placement::Placement;
use crate::engine::settings::Plan;
use crate::engine::sink::Sink;
use crate::engine::{Error, Injection, Simulation, Statistics, panics, parallel};
use crate::model::{Encoding, Model};

pub(crate) fn run<M: Model>(
    simulation: &Simulation<M>,
    injections: Vec<Injection<M>>,
    live: Option<Attendance<M>>,
    sink: Sink<M>,
) -> Result<Finished<M::State>, Error> {
    let Simulation { model, until, settings, codec, .. } = simulation;
    let Some((job, codec)) = settings.spread.job.as_ref().zip(codec.as_ref()) else {
        return Err(Error::Settings(
            "masters are ranks of their own, so the run must be across ranks".into(),
        ));
    };
    let mut roll = job.enter()?;
    let settings = &verdict::agree(
        &mut roll,
        terms::adapt(settings, job, simulation.check.is_some()).map_err(Some),
        || (),
    )?;

    let (desk, network, placement);
    let prepare = AssertUnwindSafe(|| {
        let (mut plan, replayed) = (settings.plan(model, *until)?, fingerprint(&injections, codec)?);
        plan.replay(injections)?;
        plan.live = live.map(|Attendance { desk, on_progress }| Attendance { desk, on_progress });
        let [masters, all] = [settings.spread.masters, job.world.ranks()].map(|ranks| ranks * plan.threads);
        let placement = Placement::of(model, plan.rules.lps, all - masters).after(masters);
        Ok((Terms::of(&plan, &placement, replayed), plan, placement))
    });
    let prepared = panics::contain(catch_unwind(prepare)).and_then(|prepared| prepared);
    let (terms, mut plan);
    (terms, plan, placement) = verdict::agree(&mut roll, prepared.map_err(Some), || ())?;
    let all = roll.share(Purpose::Run, &terms, || ())?;
    Terms::compare(&all)?;
    // Workers must draw the same conclusions from a meeting, so they need the same bound.
    plan.memory = all.iter().fold(plan.memory, |least, terms| least.min(terms.memory));
    if all[0].is_live && !terms.is_live {
        // Rank 0's errands keep it in step with the real one.
        desk = Desk::new();
        plan.live = Some(Attendance { desk: &desk, on_progress: &|_, _| Duration::MAX });
    }

    network = Network::new(&job.world, codec, placement, plan.threads, settings.spread.routing);
    drop(plan.injections.take(|(_, injection)| !network.holds(injection.lp)));
    plan.network = Some(&network);
    let result = panics::contain(catch_unwind(AssertUnwindSafe(|| (simulation.engine)(&plan, sink))));
    let result =
        result.and_then(|result| result).map_err(|error| Some(error).filter(|_| !network.has_given_up()));
    network.end_leg(result.is_err());
    let result = verdict::agree(&mut roll, result, || network.relay_abort());
    network.close(&mut roll)?;

    let finished = result?;
    let mut statistics =
        Statistics { threads: plan.threads, ranks: all.len(), gvt: Some(plan.gvt), ..Statistics::default() };
    roll.share(Purpose::Finish, &finished.statistics.clone().counts(), || ())?
        .into_iter()
        .for_each(|counts| statistics.add(counts));
    drop(plan);
    Ok(Finished { statistics, placement: network.placement, ..finished })
}

fn fingerprint<M: Model>(injections: &[Injection<M>], codec: &Codec<M>) -> Result<u64, Error> {
    let (mut hasher, mut event) = (DefaultHasher::new(), Vec::new());
    for injection in injections {
        (codec.event.encode)(&injection.event, &mut event)?;
        // The bytes stay out: a map may write itself in another order on another rank.
        (injection.time.encode(), injection.lp, event.drain(..).len()).hash(&mut hasher);
    }
    Ok(hasher.finish())
}

/// A run across ranks has one leg. The placement, which may be large, joins the result once the network is closed.
pub(crate) fn run_leg<'a, M: Model, C: Cancellation<M>>(
    plan: &'a Plan<'a, M>,
    network: &'a Network<'a, M>,
    sink: Sink<'a, M>,
) -> Result<Finished<M::State>, Error> {
    let leg = Leg::<M, C>::only(plan, &network.placement, plan.threads, &mut []);
    let (leavings, statistics) = parallel::run(leg, sink)?;
    Ok(Leaving::finish(leavings, Placement::blocks(0, 1), plan.first_worker(), statistics))
}
