//! The one owner of a run's memory. Every question of the form "is there room for this?" is answered here.
//!
//! It goes by two measures.
//!
//! - The *bound* is on the bytes of pending events and history, as their types and the model's hints give them. That sum
//!   is exact, so a run fails by it, and only if the sequential run would. Each worker keeps an [`Account`] against it.
//! - The *size of the process* shows what values hold on the heap without a hint. It cannot tell whose that is, so it only
//!   holds speculation and changes of phase back, and never fails a run. See `process`.

mod account;
mod process;
mod sent_ahead;

use crossbeam_utils::CachePadded;

pub(crate) use account::{Account, Usage};

use super::{Bytes, Error, TypeInfo};
use crate::comm::machine::MemoryLimits;
use crate::model::order::Key;
use account::Sums;
use process::ProcessWatch;

/// A queue that is sorted afresh, or moved to other workers, briefly takes this many times its size. So do states that move.
const COPIES: u64 = 2;
/// However generous the bound, no more output than this waits at one worker for GVT, and again for the sink.
const MOST_OUTPUT_BYTES: usize = 1 << 20;
/// Under a tight bound, all output at either stage takes one part in so many of it.
const OUTPUT_PARTS: usize = 16;
/// Injections are refused once pending events leave less than one part in so many of the bound.
const INJECTION_RESERVE_PARTS: usize = 16;
/// Real memory may exceed a bound that was asked for by one part in so many of it.
const EXCESS_PARTS: u64 = 4;

/// Who else has a claim on the memory that this process may use.
#[derive(Clone, Copy)]
pub(crate) struct Sharing {
    /// Among how many processes the LPs are divided.
    pub parts: u64,
    /// How many processes divide this machine's memory.
    pub processes_on_host: u64,
    /// How many runs this process has going at once.
    pub runs: u64,
}

impl Default for Sharing {
    fn default() -> Self {
        Self { parts: 1, processes_on_host: 1, runs: 1 }
    }
}

/// What a run's need for memory follows from.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub types: TypeInfo,
    pub lps: u32,
    /// As the model hints.
    pub initial_events: u64,
    /// The most workers that it may have in this process.
    pub workers: usize,
    /// Whether the process holds its LPs and events already.
    pub is_in_memory: bool,
}

/// One for the whole run.
pub(crate) struct Memory {
    types: TypeInfo,
    bound: usize,
    /// The most bytes of pending events with which there is room for a copy of them and of the LPs.
    most_to_copy: u64,
    sums: CachePadded<Sums>,
    process: ProcessWatch,
}

impl Memory {
    /// Refuses a model that cannot fit. Unless one is `asked` for, the bound is half of what the states leave.
    pub fn new(asked: Option<u64>, needs: Needs, sharing: Sharing) -> Result<Self, Error> {
        Self::within(MemoryLimits::read(), asked, needs, sharing)
    }

    fn within(
        limits: MemoryLimits,
        asked: Option<u64>,
        needs: Needs,
        sharing: Sharing,
    ) -> Result<Self, Error> {
        let Needs { types, lps, initial_events, workers, is_in_memory } = needs;
        let limits = limits.shared_by(sharing.processes_on_host);
        let states = (u64::from(lps) / sharing.parts).saturating_mul(types.lp_bytes as u64);
        let events = (initial_events / sharing.parts).saturating_mul(types.message_bytes as u64);
        let (needed, machine) = (states.saturating_add(events), limits.least());
        if needed > machine {
            return Err(Error::Settings(format!(
                "{lps} LPs and their first events need {} of memory, but this machine has {}\n  \
                 help: use a smaller model",
                Bytes(needed),
                Bytes(machine)
            )));
        }
        let available = machine / sharing.runs;
        let bound = asked.unwrap_or(available.saturating_sub(states) / COPIES);
        if bound > machine {
            let complaint = format!(
                "the memory bound of {} is more than this machine's {}",
                Bytes(bound),
                Bytes(machine)
            );
            return Err(Error::Settings(complaint));
        }
        // The hint is only about right, so a near miss is left for the run to judge.
        if events / 2 > bound || states > available {
            return Err(Error::Memory {
                needed: if states > available { needed } else { events },
                bound,
                stuck_at: None,
            });
        }
        // Only a run that can change its workers needs to know how much of the process is its own.
        let is_measured_from_now = workers > 1 && types.any_owns_memory() && !is_in_memory;
        let most_by_limits = (available / COPIES).saturating_sub(states);
        let most_by_request =
            asked.map_or(u64::MAX, |bound| bound.saturating_add(bound / EXCESS_PARTS) / COPIES);
        Ok(Self {
            types,
            bound: bound.try_into().unwrap_or(usize::MAX),
            most_to_copy: most_by_limits.min(most_by_request),
            sums: CachePadded::default(),
            process: ProcessWatch::new(limits, workers, is_measured_from_now),
        })
    }

    /// In bytes.
    #[inline]
    pub fn bound(&self) -> usize {
        self.bound
    }

    /// The workers of all ranks must draw the same conclusions from a sync, so they take the least of their bounds.
    #[cfg(feature = "mpi")]
    pub fn lower_bound_to(&mut self, bound: usize) {
        self.bound = self.bound.min(bound);
    }

    /// The error for pending events of so many bytes, which exceed the bound. `at` is the key of the next of them.
    pub fn shortage(&self, pending_bytes: usize, at: Key) -> Error {
        Error::memory(self.types.clock, pending_bytes, self.bound, at)
    }

    /// How much output each of so many `queues` may have waiting for GVT, and again for the sink.
    pub fn output_limit(&self, queues: usize) -> usize {
        MOST_OUTPUT_BYTES.min(self.bound / OUTPUT_PARTS / queues)
    }

    /// Whether there is room to try other workers or speculation, with pending events of so many bytes.
    ///
    /// Either may need a second copy of all that the run holds. That includes the heap: the allocator keeps memory for each
    /// thread, so what another thread frees is not used again at once.
    pub fn has_room_for_a_copy(&self, pending_bytes: usize) -> bool {
        pending_bytes as u64 <= self.most_to_copy
            && (!self.types.any_owns_memory() || self.process.has_room_to_double())
    }

    /// Whether a live run may take more injections, with pending events of so many bytes.
    pub fn has_room_for_injections(&self, pending_bytes: usize) -> bool {
        pending_bytes <= self.bound - self.bound / INJECTION_RESERVE_PARTS
    }

    /// The account of the worker `id`, among so many `workers` of a phase.
    pub fn account(&self, id: usize, workers: usize) -> Account<'_> {
        Account::new(self.bound, self.types.clock, &self.sums, &self.process, id, workers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::Plain;

    const GIB: u64 = 1 << 30;

    fn needs() -> Needs {
        Needs { types: TypeInfo::of::<Plain>(), lps: 0, initial_events: 0, workers: 2, is_in_memory: false }
    }

    fn memory(limits: MemoryLimits, sharing: Sharing) -> Memory {
        Memory::within(limits, None, needs(), sharing).unwrap()
    }

    #[test]
    fn ranks_divide_the_machine_and_the_runs_of_a_study_divide_their_process() {
        let limits = MemoryLimits { resident: 64 * GIB, address_space: 8 * GIB, data: u64::MAX };
        let bound = |processes_on_host, runs| {
            memory(limits, Sharing { parts: 1, processes_on_host, runs }).bound() as u64
        };
        assert_eq!([bound(1, 1), bound(4, 1), bound(16, 1), bound(1, 4)], [4 * GIB, 4 * GIB, 2 * GIB, GIB]);
    }

    #[test]
    fn events_up_to_the_default_bound_leave_room_to_move_them() {
        let memory = memory(MemoryLimits { resident: GIB, ..MemoryLimits::NONE }, Sharing::default());
        assert_eq!([0, 1].map(|more| memory.has_room_for_a_copy(memory.bound() + more)), [true, false]);
    }

    #[test]
    fn a_move_keeps_within_a_quarter_over_a_bound_that_was_asked_for() {
        let memory = Memory::within(MemoryLimits::NONE, Some(800), needs(), Sharing::default()).unwrap();
        assert_eq!([500, 501].map(|pending| memory.has_room_for_a_copy(pending)), [true, false]);
    }

    #[test]
    fn accounts_add_up_and_leave_nothing_behind_for_the_next_phase() {
        let memory = memory(MemoryLimits { resident: 2000, ..MemoryLimits::NONE }, Sharing::default());
        let holding = |id, pending| {
            let mut account = memory.account(id, 2);
            account.update(Usage { pending, ..Usage::default() });
            account
        };
        let (first, second) = (holding(0, 600), holding(1, 500));
        assert_eq!((first.is_exceeded(), second.is_exceeded(), second.used()), (false, true, 1100));
        drop((first, second));
        assert_eq!(holding(0, 100).used(), 100);
    }
}
