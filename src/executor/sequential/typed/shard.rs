//! The sequential event loop. All that an event does is final at once.

use crate::executor::sequential::shard::{SequentialShard, Tally};
use crate::kernel::memory::Memory;
use crate::kernel::panics::Quiet;
use crate::kernel::{
    Consequences, Error, HandoverOf, Lp, PendingSize, Report, Runner, SendCount, ShardData, ShardDataOf,
    Sink, standstill,
};
use crate::model::order::Key;
use crate::model::{Encoding, Model};
use crate::queue::{Message, MessageOf};

/// Looks at each LP once it is made, and at each event before it runs.
pub(crate) trait Inspector<M: Model, N> {
    fn after_init(&mut self, me: u32, lp: &Lp<M::State, N>) -> Result<(), Error>;
    fn before(&mut self, lp: &mut Lp<M::State, N>, event: &MessageOf<M, N>) -> Result<(), Error>;
}

pub(crate) struct TypedSequentialShard<'a, M: Model, N: SendCount> {
    runner: Runner<'a, M>,
    events: Events<'a, M, N>,
    handover: &'a HandoverOf<M>,
    inspector: Option<Box<dyn Inspector<M, N> + 'a>>,
}

/// The parts of a shard that running an event reads or changes.
struct Events<'a, M: Model, N: SendCount> {
    model: &'a M,
    memory: &'a Memory,
    sink: Sink<'a, M::Time, M::Output>,
    data: ShardDataOf<M, N>,
    tally: Tally,
}

impl<'a, M: Model, N: SendCount> TypedSequentialShard<'a, M, N> {
    pub fn new(
        runner: Runner<'a, M>,
        data: ShardDataOf<M, N>,
        tally: Tally,
        memory: &'a Memory,
        handover: &'a HandoverOf<M>,
        sink: Sink<'a, M::Time, M::Output>,
        inspector: Option<Box<dyn Inspector<M, N> + 'a>>,
    ) -> Self {
        Self {
            events: Events { model: runner.model, memory, sink, data, tally },
            runner,
            handover,
            inspector,
        }
    }

    pub fn into_data(self) -> ShardDataOf<M, N> {
        self.events.data
    }

    /// Shows the inspector the next event, if that is to run.
    #[cold]
    fn inspect_front(&mut self) {
        let Events { data: ShardData { lps, pending, .. }, tally, .. } = &mut self.events;
        if let (Some(inspector), Some(event)) = (&mut self.inspector, pending.peek())
            && event.is_event()
            && event.time < tally.limit()
            && let Err(error) = inspector.before(&mut lps[event.receiver as usize], event)
        {
            tally.fail(error);
        }
    }
}

impl<M: Model, N: SendCount> SequentialShard for TypedSequentialShard<'_, M, N> {
    fn tally(&mut self) -> &mut Tally {
        &mut self.events.tally
    }

    fn init(&mut self) {
        let events = &mut self.events;
        for me in 0..self.runner.rules.lps {
            let lp = self.runner.init(me, &mut &mut *events);
            events.watch_memory();
            let Some(lp) = lp.filter(|_| !events.tally.has_failed()) else { return };
            if let Some(inspector) = &mut self.inspector
                && let Err(error) = inspector.after_init(me, &lp)
            {
                return events.tally.fail(error);
            }
            events.data.lps.push(lp);
        }
        self.handover.offer_injections(&mut |header, event| {
            events.data.pending.add(header.message(event), events.model);
            None
        });
        events.watch_memory();
    }

    fn run(&mut self, batch: usize) -> bool {
        // An inspector sees each event before it runs, so it gets batches of one.
        let (batches, batch) = if self.inspector.is_some() { (batch, 1) } else { (1, batch) };
        (0..batches).all(|_| {
            if self.inspector.is_some() {
                self.inspect_front();
            }
            self.runner.catching_panics(&mut &mut self.events, |runner, events| events.run(runner, batch))
                == Some(true)
        })
    }

    fn pending(&self) -> PendingSize {
        self.events.data.pending.size()
    }

    fn front(&mut self) -> Option<(Key, u32)> {
        let front = self.events.data.pending.peek()?;
        Some((front.key(), front.receiver))
    }

    fn has_events(&mut self) -> bool {
        self.events.data.pending.has_events(self.events.model)
    }

    fn least_delay(&self) -> Option<u64> {
        self.runner.least_delay()
    }

    fn search_for_loop(&self, time: u64) -> Result<(), Error> {
        let ShardData { lps, pending, .. } = &self.events.data;
        let Some(first) = pending.first_by_lp(time) else { return Ok(()) };
        standstill::search(self.runner.model, &self.runner.rules, pending, first, &|lp| {
            Some(lps[lp as usize].copy())
        })
    }
}

impl<M: Model, N: SendCount> Events<'_, M, N> {
    /// Takes up to `batch` messages. Returns whether there may be more.
    #[inline(never)]
    fn run(&mut self, runner: &mut Runner<M>, batch: usize) -> bool {
        let model = self.model;
        for _ in 0..batch {
            let ShardData { lps, pending, .. } = &mut self.data;
            let Some(message) = pending.pop_before(self.tally.limit(), model, |lp| lps.prefetch(lp as usize))
            else {
                return false;
            };
            let header = *message;
            let Some(event) = message.into_payload() else {
                pending.discard_cancelled(Message::empty(header), model);
                continue;
            };
            let ran = runner.handle_parts(&mut lps[header.receiver as usize], &header, &event);
            self.tally.now = header.time;
            self.tally.executed += 1;
            let may_have_grown = ran.may_have_grown(model);
            runner.apply(ran, header.key(), header.receiver, &mut *self);
            if may_have_grown {
                self.watch_memory();
            }
        }
        true
    }

    #[inline(always)]
    fn watch_memory(&mut self) {
        if self.data.pending.bytes() > self.tally.peak_memory {
            self.note_peak();
        }
    }

    #[inline(never)]
    fn note_peak(&mut self) {
        let (pending, tally) = (&mut self.data.pending, &mut self.tally);
        if pending.bytes() > self.memory.bound() {
            // Cancelled timers do not count.
            pending.purge(self.model);
        }
        tally.peak_memory = tally.peak_memory.max(pending.bytes());
        if tally.peak_memory > self.memory.bound() {
            tally.fail(self.memory.shortage(tally.peak_memory, pending.front()));
        }
    }
}

impl<M: Model, N: SendCount> Consequences<M, N> for &mut Events<'_, M, N> {
    #[inline(always)]
    fn send(&mut self, message: MessageOf<M, N>) {
        self.data.pending.push(message, self.model);
    }

    fn cancel(&mut self, tombstone: MessageOf<M, N>) {
        self.data.pending.add(tombstone, self.model);
        if self.data.pending.is_cluttered() {
            self.data.pending.purge(self.model);
        }
    }

    fn emit(&mut self, time: u64, _: u64, _: u128, lp: u32, output: M::Output) {
        self.tally.outputs += 1;
        if self.tally.has_failed() {
            return;
        }
        // The sink is the host's own code, so its panics are the host's to print.
        let _loud = Quiet::set(false);
        if let Err(error) = (self.sink)(M::Time::decode(time), lp, output) {
            self.tally.fail(error);
        }
    }

    fn report(&mut self, event: Key, lp: u32, report: Report) {
        self.tally.report(event, lp, report);
    }
}
