//! Where optimistic windows are rolled back.

use super::{Loop, Processor};
use crate::executor::summary::WindowReport;
use crate::executor::worker::Failure;
use crate::kernel::{Position, SendCount};
use crate::model::order::Key;
use crate::model::{Encoding, Model};

impl<M: Model, N: SendCount> Loop<'_, M, N> {
    /// Optimistic windows have failed since the last GVT. Restores the epoch's cut, runs on from there to that GVT with
    /// nothing emitted, and ends the phase.
    #[cold]
    pub(super) fn roll_back(&mut self) -> Result<Position, Failure> {
        let Processor { worker, agenda, lps, epoch, latest, is_coasting, .. } = &mut self.processor;
        let (epoch, start, end) =
            (epoch.take().expect("only optimistic windows break"), self.epoch_start, worker.progress.gvt());
        worker.uncommitted.withdraw_from(end);
        let executed = worker.statistics.executed;
        worker.statistics.rolled_back += executed - start.executed;
        (self.last_entry, *latest, *is_coasting) = (epoch.number(), start.latest, true);
        epoch.roll_back(worker.model, lps, agenda.gather());

        let mut gvt = start.gvt;
        self.runner.set_patience(None);
        self.refile(gvt);
        while gvt < end {
            self.coast_window(gvt, end)?;
            let own = WindowReport { next: self.processor.agenda.front(), ..WindowReport::NOTHING };
            gvt = self.exchange(own)?.next;
        }
        let worker = &mut self.processor.worker;
        worker.statistics.coasted += worker.statistics.executed - executed;
        worker.end_phase_at_gvt();
        Ok(self.settle()?.expect("the phase was told to end"))
    }

    /// Nothing holds these events back, since all have run once.
    fn coast_window(&mut self, gvt: Key, end: Key) -> Result<(), Failure> {
        let (began, reach) = (
            self.processor.worker.clock(),
            M::Time::after(gvt.time, self.lookahead).clamp(gvt.time + 1, end.time),
        );
        (self.now, self.processor.most_bytes) = (began, (usize::MAX, usize::MAX));
        while self.run_stretch(if reach == end.time { reach } else { gvt.time }, reach, true, began)? {}
        Ok(())
    }
}
