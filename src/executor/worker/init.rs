//! The start of a phase. In the first, each worker makes its own LPs, so that their memory is near its core.

use super::{Failure, Worker};
use crate::executor::packet::Packet;
use crate::executor::summary::SyncSummary;
use crate::kernel::meter::Load;
use crate::kernel::{Consequences, Notice, Pending, SendCount, Shard};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::Message;

/// What an `init` does is final.
struct Init<'w, 'a, M: Model, N: SendCount>(&'w mut Worker<'a, M, N>, &'w mut Pending<M, N>);

impl<M: Model, N: SendCount> Consequences<M, N> for Init<'_, '_, M, N> {
    #[inline]
    fn send(&mut self, message: Message<M, N>) {
        match self.0.home.elsewhere(message.receiver) {
            Some(to) => self.0.links.send(to, Packet::Message(message)),
            None => self.1.push(message, self.0.model),
        }
    }

    fn report(&mut self, notice: Notice<M>) {
        self.0.uncommitted.report(None, notice);
    }

    fn stop(&mut self, event: Key, lp: u32, end: Key) {
        self.0.note_stop(event, lp, end);
    }

    fn raise_barrier(&mut self, event: Key, lp: u32, time: u64) {
        self.0.note_barrier(event, lp, time);
    }
}

impl<M: Model, N: SendCount> Worker<'_, M, N> {
    /// Returns once every worker holds its part of the cut.
    pub fn begin(&mut self, shard: &mut Shard<M, N>) -> Result<(), Failure> {
        let is_first = self.progress.gvt() == Key::MIN;
        let has_failed = is_first && !self.init_lps(shard)?;
        if is_first {
            self.take_injections(&mut shard.pending);
            self.progress.pass_init();
            self.raise_barriers();
        }
        self.post_output(Load::default(), None);
        if self.deliver_all(SyncSummary { has_failed, ..self.summary(0) }, &mut shard.pending)?.has_failed {
            // The collector has the fault.
            return Err(Failure::Elsewhere);
        }
        self.audit(&mut shard.pending).map(drop)
    }

    /// Makes this worker's LPs, up to the first whose `init` fails. Returns whether all succeeded.
    fn init_lps(&mut self, shard: &mut Shard<M, N>) -> Result<bool, Failure> {
        let (plan, mut accounted) = (self.shared.plan, 0);
        let mut runner = plan.runner();
        for me in self.shared.placement.members(self.number) {
            match runner.init(me, &mut Init(self, &mut shard.pending)) {
                Some(lp) if self.uncommitted.fault_of(me).is_none() => shard.lps.push(lp),
                _ => return Ok(false),
            }
            let bytes = shard.pending.bytes().saturating_add_signed(self.links.bytes_in_transit());
            if bytes > accounted + self.budget.slack() || shard.lps.len().is_multiple_of(64) {
                if shard.pending.may_hide(self.budget.slack()) {
                    shard.pending.purge(self.model, |_| true);
                }
                self.account(shard.pending.bytes(), 0, 0);
                self.limit_growth_from(0)?;
                accounted = bytes;
            }
        }
        Ok(true)
    }
}
