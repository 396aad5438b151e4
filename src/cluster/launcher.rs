//! One rank's part in a run, from the roll call before it to the one after.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::agreement::agree;
use super::job::{Job, Purpose, RollCalls};
use super::other_ranks::OtherRanks;
use super::saving;
use super::settings::{self, RankSettings};
use crate::balance::{self, Layout};
use crate::executor::{Mode, Plan, Settings, Statistics};
use crate::kernel::{Error, Placement, panics};
use crate::live::requests::{Host, LiveRequests};
use crate::run::core::{Caller, Core, OpenCore, Room};
use crate::run::driver::{self, Finished, Setting, Start};
use crate::run::launch::{Launcher, Request, with_core};
use crate::run::resumption::Resumption;
use crate::run::saving::{Saving, Snapshot, warn_of};
use crate::run::threads::Threads;

impl Launcher for Job {
    fn ranks(&self) -> usize {
        self.world.ranks()
    }

    fn launch(&self, request: Request, open_core: OpenCore) -> Result<Finished, Error> {
        let mut roll = self.enter()?;
        let settings = agree(&mut roll, settings::adapt(request.settings, self).map_err(Some), || ())?;
        let plan = agree(&mut roll, panics::contain(|| plan(&request, &settings)).map_err(Some), || ())?;
        // Rank 0 has an output queue for each other rank.
        let room = Room { workers: plan.threads, queues: plan.threads + self.ranks() - 1 };
        with_core(open_core, room, |core, caller| {
            Rank { roll, core, caller, threads: Threads::default() }.prepare_and_run(request, plan)
        })
    }
}

fn plan<'a>(request: &Request<'a>, settings: &'a Settings) -> Result<Plan<'a>, Error> {
    let plan = request.plan(settings)?;
    if request.live.is_some() && request.saving.is_some() {
        return Err(Error::Settings("across ranks, a live run can be saved only at its end".into()));
    }
    Ok(plan)
}

/// This rank, in a run.
struct Rank<'a> {
    roll: RollCalls<'a>,
    core: &'a dyn Core,
    caller: &'a mut dyn Caller,
    threads: Threads,
}

impl Rank<'_> {
    fn prepare_and_run(mut self, request: Request, plan: Plan) -> Result<Finished, Error> {
        let prepared = panics::contain(|| {
            let placement = self.place_lps(&plan)?;
            Ok((
                RankSettings::of(&plan, &placement, self.fingerprint()?, request.resumption.as_ref()),
                placement,
            ))
        });
        let (own, placement) = agree(&mut self.roll, prepared.map_err(Some), || ())?;
        let all = self.roll.share(Purpose::Run, &own, || ())?;
        RankSettings::compare(&all)?;
        let rank = self.roll.world.rank();
        request.injections.retain(&mut |injection| placement.locate(injection.lp).0 / plan.threads == rank);

        // On the other ranks of a live run, the relay keeps a copy in step with rank 0's requests.
        let time = request.resumption.as_ref().map_or(0, |resumption| resumption.time);
        let requests = LiveRequests::paused_at(plan.rules.clock, time);
        let host = Host { requests: &requests, on_progress: &|_, _| Duration::MAX };
        let copy = (all[0].is_live && !own.is_live).then_some(&requests);
        let mut plan = Plan { live: if copy.is_some() { Some(&host) } else { plan.live }, ..plan };
        for theirs in &all {
            plan.memory.lower_bound_to(theirs.memory);
        }
        self.run(&plan, &placement, request.resumption, request.saving, copy)
    }

    /// Every rank comes to the same placement. It starts this rank's threads, which help.
    fn place_lps(&mut self, plan: &Plan) -> Result<Placement, Error> {
        self.threads.start(plan.threads, plan)?;
        let (ranks, masters) = (self.roll.world.ranks(), plan.settings.masters);
        let layout = if plan.mode == Mode::FixedTimeBuckets { Layout::Dealt } else { Layout::Blocks };
        let workers = (ranks - masters) * plan.threads;
        let assignment =
            balance::assign(plan.model, plan.rules.lps, workers, layout, self.threads.helpers())?;
        Ok(Placement::new(&assignment.after(masters * plan.threads)))
    }

    /// A hash of the injections that the run starts with.
    fn fingerprint(&self) -> Result<u64, Error> {
        let mut hasher = DefaultHasher::new();
        // The bytes stay out: a map may write itself in another order on another rank.
        self.core.encode_injections(&mut |injection, event| {
            (injection.time, injection.lp, event.len()).hash(&mut hasher)
        })?;
        Ok(hasher.finish())
    }

    /// Each save ends a phase, and the next takes up its cut. `copy` is this rank's copy of a live run's requests.
    fn run(
        &mut self,
        plan: &Plan,
        placement: &Placement,
        mut resumption: Option<Resumption>,
        saving: Option<&Saving>,
        copy: Option<&LiveRequests>,
    ) -> Result<Finished, Error> {
        let (world, conditions) = (self.roll.world, plan.settings.conditions);
        let before = resumption.as_ref().map(|resumption| resumption.totals).unwrap_or_default();
        let mut statistics = Statistics {
            threads: plan.threads,
            ranks: world.ranks(),
            gvt: Some(plan.gvt),
            ..Statistics::default()
        };
        loop {
            let start = Start { placement: Some(placement.clone()), resumption };
            let Finished { mut cut, statistics: phase } = self.run_phase(plan, start, saving, copy)?;
            statistics.append(phase.counts());
            cut.totals = statistics.added_to(before, plan.injections());
            let Some(saving) = saving.filter(|_| cut.position.ending.is_none()) else {
                return Ok(Finished { cut, statistics });
            };
            let pool = self.threads.helpers();
            let mut snapshot =
                Snapshot { model: plan.model, conditions, cut: &mut cut, core: self.core, pool };
            let saved = saving::save(&mut self.roll, &*saving.target, &mut snapshot);
            if world.rank() == 0 {
                warn_of(saved);
            }
            resumption = Some(agree(&mut self.roll, Resumption::of(cut, conditions).map_err(Some), || ())?);
        }
    }

    /// Runs one phase with all other ranks. Its statistics are those of all.
    fn run_phase(
        &mut self,
        plan: &Plan,
        start: Start,
        saving: Option<&Saving>,
        copy: Option<&LiveRequests>,
    ) -> Result<Finished, Error> {
        let Self { roll, core, caller, threads } = self;
        let ranks = OtherRanks::new(roll.world, *core, plan, copy);
        let setting = Setting { plan, ranks: &ranks, core: *core, saving };
        let result = panics::contain(|| driver::run(setting, start, threads, *caller));
        let result = result.map_err(|error| Some(error).filter(|_| !ranks.has_given_up()));
        ranks.end_run(result.is_err());
        let result = agree(roll, result, || ranks.relay_abort());
        ranks.close(roll)?;

        let (Finished { cut, statistics: own }, mut statistics) = (result?, Statistics::default());
        for counts in roll.share(Purpose::Finish, &own.counts(), || ())? {
            statistics.add(counts);
        }
        Ok(Finished { cut, statistics })
    }
}
