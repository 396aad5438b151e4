//! All that carries the model's values to and from one worker.

use std::mem;

use super::outputs::{Outputs, Slots};
use super::{Mail, TypedShared};
use crate::executor::worker::{OutputSlots, Phase, Uncommitted};
use crate::kernel::{Consequences, Error, Home, Lps, PendingOf, Report, SendCount, lock, standstill};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::MessageOf;

pub(crate) struct Endpoints<'a, M: Model, N: SendCount> {
    pub model: &'a M,
    pub home: Home<'a>,
    pub mail: Mail<M, N>,
    outputs: Outputs<'a, M::Output>,
    shared: &'a TypedShared<'a, M, N>,
    phase: &'a Phase<'a>,
    /// The worker's number within its rank.
    id: usize,
}

impl<'a, M: Model, N: SendCount> Endpoints<'a, M, N> {
    #[inline(never)]
    pub fn new(shared: &'a TypedShared<'a, M, N>, phase: &'a Phase<'a>, id: usize) -> Self {
        Self {
            model: shared.model,
            home: phase.placement.home(phase.first_worker + id),
            mail: lock(&shared.workers[id].mail).take().expect("the phase has connected its workers"),
            outputs: Outputs { waiting: Slots::new(), posted: &shared.posted[id] },
            shared,
            phase,
            id,
        }
    }

    #[cfg(feature = "mpi")]
    pub fn shared(&self) -> &'a TypedShared<'a, M, N> {
        self.shared
    }

    pub fn outputs(&mut self) -> &mut dyn OutputSlots {
        &mut self.outputs
    }

    /// The event with this key, on `lp`, has emitted `output`. `entry` is its number in the history, if it has one.
    #[inline(always)]
    pub fn emit(
        &mut self,
        entry: Option<u64>,
        event: Key,
        lp: u32,
        output: M::Output,
        uncommitted: &mut Uncommitted,
    ) {
        let heap_bytes = self.model.output_heap_size(&output);
        uncommitted.add_output(entry, event, lp, self.outputs.waiting.put(output), heap_bytes);
    }

    /// Answers the query with this serial number.
    pub fn hand_over(&self, query: u64, state: M::State) {
        self.shared.handover.put_state(query, state);
    }

    /// As [`Shard::init`](crate::executor::worker::Shard::init).
    #[inline(never)]
    pub fn init(
        &mut self,
        lps: &mut Lps<M::State, N>,
        pending: &mut PendingOf<M, N>,
        numbers: &mut dyn Iterator<Item = u32>,
        most_bytes: isize,
        uncommitted: &mut Uncommitted,
    ) -> bool {
        let mut runner = self.shared.runner(self.phase.plan);
        for me in numbers {
            match runner.init(me, &mut Init { endpoints: self, pending, uncommitted }) {
                Some(lp) if !uncommitted.has_fault() => lps.push(lp),
                _ => return false,
            }
            if pending.bytes() as isize + self.mail.bytes_in_transit() > most_bytes {
                break;
            }
        }
        true
    }

    pub fn take_injections(&self, pending: &mut PendingOf<M, N>) {
        self.shared.take_injections(self.home, pending);
    }

    #[cfg(feature = "mpi")]
    #[inline(never)]
    pub fn forward_injections(&mut self) {
        self.shared.handover.offer_injections(&mut |header, event| {
            let to = self.home.locate(header.lp).0;
            if self.mail.is_local(to) {
                return Some(event);
            }
            self.mail.send_out_of_line(to, header.message(event), self.model);
            None
        });
    }

    #[inline(never)]
    pub fn lend_lps(&mut self, lps: &mut Lps<M::State, N>) -> Result<(), Error> {
        let lent = mem::replace(lps, Lps::with_capacity(0)?);
        *lock(&self.shared.workers[self.id].loose_lps) = Some(lent);
        Ok(())
    }

    #[inline(never)]
    pub fn take_back_lps(&mut self, lps: &mut Lps<M::State, N>) {
        *lps = lock(&self.shared.workers[self.id].loose_lps).take().expect("it lent them");
    }

    /// As [`Shard::search_for_loop`](crate::executor::worker::Shard::search_for_loop).
    #[inline(never)]
    pub fn search_for_loop(
        &self,
        pending: &PendingOf<M, N>,
        first: (u32, Key),
        at_hand: &dyn Fn(u32) -> bool,
    ) -> Result<(), Error> {
        standstill::search(self.model, &self.phase.plan.rules, pending, first, &|lp| {
            let (worker, index) = self.home.locate(lp);
            let slot = self.shared.workers.get(worker.checked_sub(self.phase.first_worker)?)?;
            if at_hand(lp) { Some(lock(&slot.loose_lps).as_ref()?[index].copy()) } else { None }
        })
    }
}

/// What an `init` does is final.
struct Init<'i, 'a, 'u, M: Model, N: SendCount> {
    endpoints: &'i mut Endpoints<'a, M, N>,
    pending: &'i mut PendingOf<M, N>,
    uncommitted: &'i mut Uncommitted<'u>,
}

impl<M: Model, N: SendCount> Consequences<M, N> for Init<'_, '_, '_, M, N> {
    fn send(&mut self, message: MessageOf<M, N>) {
        let Endpoints { model, home, mail, .. } = self.endpoints;
        match home.elsewhere(message.receiver) {
            Some(to) => mail.send_out_of_line(to, message, model),
            None => self.pending.add(message, *model),
        }
    }

    fn cancel(&mut self, tombstone: MessageOf<M, N>) {
        self.pending.add(tombstone, self.endpoints.model);
    }

    fn emit(&mut self, time: u64, rank: u64, count: u128, lp: u32, output: M::Output) {
        let event = Key { time, rank, count };
        self.endpoints.emit(None, event, lp, output, self.uncommitted);
    }

    fn report(&mut self, event: Key, lp: u32, report: Report) {
        self.uncommitted.add_report(None, event, lp, report);
    }
}
