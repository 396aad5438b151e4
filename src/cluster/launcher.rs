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
use super::settings::{self, RankSettings};
use crate::balance::{self, Layout};
use crate::executor::{LiveHost, Mode, Plan, Statistics};
use crate::kernel::{Error, Injection, Placement, Sink, panics};
use crate::live::requests::{Host, LiveRequests};
use crate::model::{Encoding, Model};
use crate::run::validation::Share;
use crate::run::{Finished, Simulation};

pub(super) fn launch<M: Model>(
    simulation: &Simulation<M>,
    injections: Vec<Injection<M>>,
    live: Option<&dyn LiveHost<M>>,
    sink: Sink<M>,
) -> Result<Finished<M::State>, Error>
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
        let plan =
            Plan { live: live.map(|live| live as _), ..settings.plan(model, *until, injections, share)? };
        let layout = if settings.mode == Mode::FixedTimeBuckets { Layout::Dealt } else { Layout::Blocks };
        let assignment = balance::assign(model, plan.rules.lps, (ranks - masters) * plan.threads, layout);
        let placement = Placement::new(&assignment.after(masters * plan.threads));
        Ok((RankSettings::of(&plan, &placement, replayed), plan, placement))
    });
    let (own, plan, placement) = agree(&mut roll, prepared.map_err(Some), || ())?;
    let all = roll.share(Purpose::Run, &own, || ())?;
    RankSettings::compare(&all)?;

    // On the other ranks of a live run, the relay keeps a copy in step with rank 0's requests.
    let requests = LiveRequests::new();
    let copy = Host { requests: &requests, on_progress: &|_, _| Duration::MAX };
    let copied = (all[0].is_live && !own.is_live).then_some(&requests);
    let network = Network::new(&job.world, &codec, &plan, copied);
    drop(plan.injections.take(|lp| !network.workers.contains(&placement.locate(lp).0)));
    let plan = Plan {
        // Workers must draw the same conclusions from a sync, so they need the same bound.
        memory: all.iter().fold(plan.memory, |least, theirs| least.min(theirs.memory)),
        live: if copied.is_some() { Some(&copy) } else { plan.live },
        ranks: Some(&network),
        ..plan
    };
    let result = panics::contain(|| (simulation.engine)(&plan, Some(placement), sink));
    let result = result.map_err(|error| Some(error).filter(|_| !network.has_given_up()));
    network.end_run(result.is_err());
    let result = agree(&mut roll, result, || network.relay_abort());
    network.close(&mut roll)?;

    let mut finished = result?;
    let mut statistics =
        Statistics { threads: plan.threads, ranks, gvt: Some(plan.gvt), ..Statistics::default() };
    let counts = roll.share(Purpose::Finish, &finished.statistics.clone().counts(), || ())?;
    counts.into_iter().for_each(|counts| statistics.add(counts));
    finished.statistics = statistics;
    Ok(finished)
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
