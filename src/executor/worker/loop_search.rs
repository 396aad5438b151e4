//! The search for a [zero-delay loop](crate::kernel::standstill), which all workers make together in a sync.

use std::collections::BTreeSet;
use std::mem;
use std::sync::PoisonError;

use super::{Failure, Worker};
use crate::executor::summary::SyncSummary;
use crate::kernel::{Lps, Pending, SendCount, standstill};
use crate::model::Model;

impl<M: Model, N: SendCount> Worker<'_, M, N> {
    /// A sync has found that the clock has stood still for long. The chain may pass through any LP, so all workers lend
    /// theirs to the one that follows it. Those of other ranks are not at hand, nor those that are `ahead` at a later time.
    #[cold]
    pub fn search_for_loop(
        &mut self,
        all: &SyncSummary,
        lps: &mut Lps<M::State, N>,
        ahead: BTreeSet<u32>,
        pending: &Pending<M, N>,
    ) -> Result<(), Failure> {
        let (shared, lent) = (self.shared, self.links.lent_lps());
        let lock = || lent.lock().unwrap_or_else(PoisonError::into_inner);
        self.standstill.searched = all.tied;
        lock().insert(self.number, (mem::replace(lps, Lps::with_capacity(0)?), ahead));
        let first = pending.first_by_lp(all.gvt.time);
        let own = SyncSummary { suspect: first.map_or(u32::MAX, |(lp, _)| lp), ..SyncSummary::NOTHING };
        let suspect = self.links.reduce(own)?.suspect;
        if let Some(first) = first.filter(|&(lp, _)| lp == suspect) {
            let lent = lock();
            standstill::search(self.model, shared.plan.rules, pending, first, &|lp| {
                let (worker, index) = shared.placement.locate(lp);
                lent.get(&worker).filter(|(_, ahead)| !ahead.contains(&lp)).map(|(lps, _)| &lps[index])
            })?;
        }
        self.links.reduce(SyncSummary::NOTHING)?;
        *lps = lock().remove(&self.number).expect("it lent them").0;
        Ok(())
    }
}
