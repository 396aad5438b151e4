//! What a run across ranks needs of its settings, and what all ranks must have in common.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::job::Job;
use crate::executor::{Mode, Plan, Settings};
use crate::gvt::Gvt;
use crate::kernel::memory::Sharing;
use crate::kernel::{Error, Moment, Placement};
use crate::run::resumption::Resumption;

/// Refuses what does not work across ranks, and fills in the defaults that differ there.
pub(crate) fn adapt(settings: &Settings, job: &Job) -> Result<Settings, Error> {
    let (ranks, masters) = (job.world.ranks(), settings.masters);
    let refusals = [
        (settings.is_checked, "check", "it runs sequentially"),
        (settings.mode == Mode::Sequential, "mode sequential", "it has one worker"),
        (settings.gvt == Some(Gvt::Fujimoto), "gvt fujimoto", "its flag needs memory that all workers share"),
        (settings.balance == Some(true), "balance", "LPs stay on the workers where they start"),
        (settings.dilate, "dilate", "workers compare their service times in shared memory"),
        (settings.profile, "profile", "workers leave their readings in shared memory"),
    ];
    if let Some((_, name, reason)) = refusals.iter().find(|(is_asked, ..)| *is_asked) {
        return Err(Error::Settings(format!("`{name}` does not work across ranks: {reason}")));
    }
    let threads = settings.threads.unwrap_or(job.default_threads);
    let mut fan_in = settings.fan_in;
    if masters > 0 {
        // Masters are the inner vertices of a tree that is numbered from its root.
        let least = (ranks.saturating_mul(threads).saturating_sub(1))
            .div_ceil(masters.saturating_mul(threads).max(1));
        let complaint = if settings.gvt != Some(Gvt::TimeQuantum) {
            Some("only the GVT algorithm time-quantum has masters".to_owned())
        } else if masters >= ranks {
            Some(format!("{masters} masters leave none of the {ranks} ranks for the LPs"))
        } else {
            let is_too_small = *fan_in.get_or_insert(least.max(2)) < least;
            is_too_small.then(|| format!("{masters} masters need a fan-in of at least {least}"))
        };
        if let Some(complaint) = complaint {
            return Err(Error::Settings(complaint));
        }
    }
    Ok(Settings {
        threads: Some(threads),
        gvt: settings.gvt.or(Some(Gvt::Speedes)),
        fan_in,
        sharing: Sharing {
            parts: (ranks - masters) as u64,
            processes_on_host: job.ranks_on_host as u64,
            ..settings.sharing
        },
        ..settings.clone()
    })
}

/// One rank's view of a run.
#[derive(Serialize, Deserialize)]
pub(crate) struct RankSettings {
    pub is_live: bool,
    pub memory: usize,
    common: Vec<(String, String)>,
}

impl RankSettings {
    pub fn of(plan: &Plan, placement: &Placement, injections: u64, resumption: Option<&Resumption>) -> Self {
        let (settings, rules) = (plan.settings, &plan.rules);
        let mut hasher = DefaultHasher::new();
        placement.hash(&mut hasher);
        let common = [
            ("model", plan.model.type_name().to_owned()),
            ("number of LPs", rules.lps.to_string()),
            ("lookahead", rules.clock.display(rules.lookahead)),
            ("end time", Moment::on(rules.clock, plan.until.time).to_string()),
            ("seed", rules.conditions.seed.to_string()),
            ("ties", rules.conditions.ties.to_string()),
            ("warm-up", Moment::on(rules.clock, rules.conditions.warm_up).to_string()),
            ("trace", format!("{:?}", settings.trace)),
            (
                "start",
                resumption.map_or("`init`".into(), |it| {
                    format!("time {}, after {} events", Moment::on(rules.clock, it.time), it.totals.committed)
                }),
            ),
            ("periodic saving", settings.is_saved.to_string()),
            ("depth limit", rules.depth_limit.to_string()),
            ("number of threads", plan.threads.to_string()),
            ("mode", settings.mode.to_string()),
            ("GVT algorithm", plan.gvt.to_string()),
            (
                "Tgvt, Ngvt, Nrisk and Nopt",
                format!("{:?}", (settings.tgvt, settings.ngvt, settings.nrisk, settings.nopt)),
            ),
            ("fan-in and report length", format!("{:?}", (settings.fan_in, settings.report_length))),
            ("lazy cancellation", settings.is_lazy.to_string()),
            ("routing", format!("{:?}", settings.routing)),
            ("number of masters", settings.masters.to_string()),
            ("replayed injections", format!("{injections:x}")),
            ("placement", format!("{:x}", hasher.finish())),
        ];
        Self {
            is_live: plan.live.is_some(),
            memory: plan.memory.bound(),
            common: common.map(|(name, value)| (name.to_owned(), value)).into(),
        }
    }

    pub fn compare(all: &[Self]) -> Result<(), Error> {
        for (rank, theirs) in all.iter().enumerate().skip(1) {
            if theirs.is_live {
                return Err(Error::Settings(format!(
                    "rank {rank} has started a live run, which only rank 0 can\n  help: call `run` on the others"
                )));
            }
            if let Some(((name, first), (_, other))) =
                all[0].common.iter().zip(&theirs.common).find(|(a, b)| a != b)
            {
                return Err(Error::Settings(format!(
                    "the ranks differ in {name}: {first} on rank 0, but {other} on rank {rank}"
                )));
            }
        }
        Ok(())
    }
}
