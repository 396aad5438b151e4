//! What a worker does for a live run between windows, and while it waits.

use super::{Loop, Processor};
use crate::kernel::SendCount;
use crate::model::order::Key;
use crate::model::{Encoding, Model};

impl<M: Model, N: SendCount> Loop<'_, M, N> {
    /// Follows a live run's limit and answers its queries. Returns whether there was anything to do.
    pub(super) fn serve_live_run(&mut self) -> bool {
        if self.processor.worker.live.is_none() {
            return false;
        }
        let limit = self.processor.worker.progress.limit();
        let has_risen = self.processor.worker.advance_gvt();
        if has_risen {
            self.processor.worker.raise_barriers();
            self.post();
        }
        let Processor { worker, agenda, lps, latest, .. } = &mut self.processor;
        // The lanes carry only what keeps the ranks in step.
        let has_moved = worker.links.publish() | worker.links.receive_into(agenda.queue());
        let (home, gvt) = (worker.home, worker.progress.gvt());
        let safe =
            M::Time::after(gvt.time.min(M::Time::NEVER), self.lookahead).min(worker.progress.bound().time);
        let key = Key::at(safe.min(*latest + 1)).max(gvt);
        // In a window that was cut short, some LPs have not got as far as that.
        worker
            .answer_queries(key, |lp| (agenda.first_of(lp, key).max(gvt), lps[home.index(lp)].state.clone()));
        worker.relay_live() || has_moved || has_risen || worker.progress.limit() != limit
    }
}
