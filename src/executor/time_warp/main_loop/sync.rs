//! A Time Warp worker's part in a sync, after which its GVT algorithm may have to start afresh.

use std::time::Duration;

use super::Loop;
use crate::executor::summary::{HaltReason, SyncSummary};
use crate::executor::time_warp::Cancellation;
use crate::executor::time_warp::process::Outside;
use crate::executor::worker::Failure;
use crate::kernel::{Position, Shard, standstill};
use crate::model::Model;
use crate::model::order::Key;

/// After an injection, another is expected for this long.
const RESPONSIVE: Duration = Duration::from_millis(100);

impl<M: Model, C: Cancellation<M>> Loop<'_, M, C> {
    /// Returns the position of the cut, if the phase ends.
    pub(super) fn attend_sync(&mut self, halt: Option<HaltReason>) -> Result<Option<Position>, Failure> {
        let surplus = self.surplus();
        let worker = &mut self.outside.worker;
        let all = worker.attend_sync(halt, self.speculation.pending().bytes(), surplus)?;
        let has_reached_end = all.gvt >= worker.progress.ends().first();
        if worker.id == 0 && (has_reached_end || worker.live.is_some()) {
            self.team.algorithms.renew(worker.shared.plan, &worker.shared.team);
        }
        if has_reached_end {
            return self.settle(&all);
        }
        if worker.live.is_some() {
            if all.is_idle {
                self.speculation.history().events().for_each(|key| worker.progress.note_final(key.time));
            }
            if worker.grant_requests(all, self.speculation.pending())? {
                self.responsive_until = self.now + RESPONSIVE;
            }
            self.restart_gvt(false);
        }
        if standstill::is_suspicious(all.tied, all.searched) {
            let ahead = self.speculation.history().lps_beyond(all.gvt.time);
            let Shard { lps, pending, .. } = self.speculation.shard();
            self.outside.worker.search_for_loop(&all, lps, ahead, pending)?;
        }
        Ok(None)
    }

    /// In a halt for memory: the most that speculation has added to the pending events. It is not known while antimessages
    /// may be under way, nor after events that kept no history.
    fn surplus(&mut self) -> Option<usize> {
        let worker = &self.outside.worker;
        let has_settled = worker.statistics.gvt_rounds > self.outside.rounds_at_antimessage + 3;
        (worker.memory_halt().is_some() && has_settled && worker.statistics.safe == 0)
            .then(|| self.speculation.surplus())
    }

    /// GVT has reached the end: commits all before it and undoes all after it.
    fn settle(&mut self, all: &SyncSummary) -> Result<Option<Position>, Failure> {
        let worker = &mut self.outside.worker;
        worker.links.complete_routing(all.routes, self.speculation.pending())?;
        worker.progress.pass_end();
        let is_short_of_memory = worker.memory_halt().is_some();
        // Only such an interrupt can halt before events that kept no history. What came before those must stay too.
        let is_overdue =
            worker.progress.halt().is_some_and(|halt| halt.reason == HaltReason::OverdueInterrupt);
        let after_safe = Key::at(if is_overdue && worker.statistics.safe > 0 {
            worker.progress.last_final() + 1
        } else {
            0
        });
        self.speculation.take_back_all(
            worker.progress.gvt().max(after_safe),
            &mut self.runner,
            &mut self.outside,
        );
        self.commit(true, false);
        if is_short_of_memory && self.speculation.saving().bytes() > self.outside.worker.budget.slack() {
            self.speculation.saving().give_up();
        }
        let position = self.outside.worker.settle(self.speculation.pending())?;
        if position.is_none() {
            self.speculation.reset_incarnation();
            self.restart_gvt(true);
            self.resume();
        }
        Ok(position)
    }

    /// Starts a new GVT algorithm's first cycle.
    fn restart_gvt(&mut self, is_cut: bool) {
        let Outside { worker, messages, rounds, .. } = &mut self.outside;
        rounds.restart(self.team.take_algorithm(worker), is_cut);
        messages.forget_publications();
        self.flow.start_cycle(worker.clock(), worker.statistics.executed);
    }

    /// Goes on from a cut.
    pub(super) fn resume(&mut self) {
        self.flow.start_cycle(self.outside.worker.clock(), self.outside.worker.statistics.executed);
        self.speculation.tune_saving(0.0, self.outside.worker.budget.share() / 2);
        self.widen_safe_window();
    }
}
