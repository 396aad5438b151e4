//! One rank's part in a run, from the roll call before it to the one after.

use std::any::Any;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::agreement::agree;
use super::codec::Codec;
use super::job::{Job, Purpose};
use super::network::Network;
use super::saving;
use super::settings::{self, RankSettings};
use crate::balance::{self, Layout};
use crate::checkpoint::save;
use crate::executor::{LiveHost, Mode, Plan, Statistics};
use crate::kernel::{Error, Injection, Placement, Sink, panics};
use crate::live::requests::{Host, LiveRequests};
use crate::model::{Encoding, Model};
use crate::run::Simulation;
use crate::run::start::{Finished, Resumption, Start};
use crate::run::validation::Share;

pub(super) fn launch<M: Model>(
    simulation: &Simulation<M>,
    injections: Vec<Injection<M>>,
    mut resumption: Option<Resumption<M>>,
    live: Option<&dyn LiveHost<M>>,
    sink: Sink<M>,
) -> Result<Finished<M>, Error>
where
    M::State: Serialize + DeserializeOwned,
    M::Event: Serialize + DeserializeOwned,
    M::Output: Serialize + DeserializeOwned,
{
    let job =
        simulation.launcher.as_ref().and_then(|launcher| <dyn Any>::downcast_ref::<Job>(&*launcher.job));
    let job = job.expect("`across` has named the job");
    let (Simulation { model, until, .. }, codec, mut roll) = (simulation, Codec::new(), job.enter()?);
    let settings = settings::adapt(&simulation.settings, job, simulation.check.is_some());
    let settings = &agree(&mut roll, settings.map_err(Some), || ())?;
    let (ranks, masters) = (job.world.ranks(), settings.masters);

    let prepared = panics::contain(|| {
        let replayed = fingerprint(&injections, &codec)?;
        let share = Share { parts: (ranks - masters) as u64, processes_on_host: job.ranks_on_host as u64 };
        let plan = Plan {
            live: live.map(|live| live as _),
            describe: simulation.describe,
            ..settings.plan(model, *until, injections, share)?
        };
        resumption.iter().try_for_each(|resumption| resumption.admit(&plan))?;
        if live.is_some() && simulation.saving.is_some() {
            return Err(Error::Settings("across ranks, a live run can be saved only at its end".into()));
        }
        let layout = if settings.mode == Mode::FixedTimeBuckets { Layout::Dealt } else { Layout::Blocks };
        let assignment = balance::assign(model, plan.rules.lps, (ranks - masters) * plan.threads, layout);
        let placement = Placement::new(&assignment.after(masters * plan.threads));
        Ok((RankSettings::of(&plan, &placement, replayed, resumption.as_ref()), plan, placement))
    });
    let (own, plan, placement) = agree(&mut roll, prepared.map_err(Some), || ())?;
    let all = roll.share(Purpose::Run, &own, || ())?;
    RankSettings::compare(&all)?;

    // On the other ranks of a live run, the relay keeps a copy in step with rank 0's requests.
    let requests = LiveRequests::paused_at(resumption.as_ref().map_or(0, |resumption| resumption.time));
    let copy = Host { requests: &requests, on_progress: &|_, _| Duration::MAX };
    let copied = (all[0].is_live && !own.is_live).then_some(&requests);
    let mut plan = Plan {
        // Workers must draw the same conclusions from a sync, so they need the same bound.
        memory: all.iter().fold(plan.memory, |least, theirs| least.min(theirs.memory)),
        live: if copied.is_some() { Some(&copy) } else { plan.live },
        ..plan
    };
    drop(plan.injections.take(|lp| placement.locate(lp).0 / plan.threads != job.world.rank()));

    // Each save ends the ranks' run, and another takes up its cut.
    let before = resumption.as_ref().map(|resumption| resumption.totals).unwrap_or_default();
    let mut statistics =
        Statistics { threads: plan.threads, ranks, gvt: Some(plan.gvt), ..Statistics::default() };
    loop {
        let network = Network::new(&job.world, &codec, &plan, copied);
        let across = Plan { ranks: Some(&network), ..plan };
        let start =
            Start { placement: Some(placement.clone()), resumption, saving: simulation.saving.as_ref() };
        let result = panics::contain(|| (simulation.engine)(&across, start, sink));
        let result = result.map_err(|error| Some(error).filter(|_| !network.has_given_up()));
        network.end_run(result.is_err());
        let result = agree(&mut roll, result, || network.relay_abort());
        network.close(&mut roll)?;
        let Plan { real_memory, interrupted_at, injections, .. } = across;
        plan = Plan { real_memory, interrupted_at, injections, ..plan };

        let ((mut cut, own), mut sum) = (result?, Statistics::default());
        roll.share(Purpose::Finish, &own.counts(), || ())?.into_iter().for_each(|counts| sum.add(counts));
        statistics.append(sum.counts());
        cut.totals = before.after(&statistics, plan.injections.count());
        let Some(saving) = simulation.saving.as_ref().filter(|_| cut.position.ending.is_none()) else {
            return Ok((cut, statistics));
        };
        let saved = saving::save(&mut roll, save::target(saving), model, settings.conditions, &mut cut);
        save::warn_of(if job.world.rank() == 0 { saved } else { Ok(()) });
        resumption = Some(Resumption::of(cut, settings.conditions)?);
    }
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
