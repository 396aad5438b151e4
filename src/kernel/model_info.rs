//! What code that is compiled once can learn of a model.

use std::any::type_name;
use std::mem::needs_drop;
use std::ops::Range;

use super::Lp;
use crate::model::{Clock, Encoding, Model};
use crate::queue::MessageOf;

/// A thread that calls the model has at least the stack of a main thread.
const LEAST_STACK_BYTES: usize = 8 << 20;
/// Unoptimised code copies a value several times on its way, so a stack has room for this many of each.
const COPIES_ON_STACK: usize = 32;

/// Facts about a model's types.
#[derive(Clone, Copy)]
pub(crate) struct TypeInfo {
    pub clock: Clock,
    /// What one LP takes, without what it holds on the heap. So for the next two.
    pub lp_bytes: usize,
    pub message_bytes: usize,
    pub output_bytes: usize,
    /// Whether a state may hold memory on the heap. So for the next two.
    pub states_own_memory: bool,
    pub events_own_memory: bool,
    pub outputs_own_memory: bool,
    /// The stack of every thread that calls the model.
    pub stack_bytes: usize,
}

impl TypeInfo {
    pub const fn of<M: Model>() -> Self {
        Self {
            clock: Clock::of::<M::Time>(),
            lp_bytes: size_of::<Lp<M::State, u64>>(),
            message_bytes: size_of::<MessageOf<M, u64>>(),
            output_bytes: size_of::<M::Output>(),
            states_own_memory: needs_drop::<M::State>(),
            events_own_memory: needs_drop::<M::Event>(),
            outputs_own_memory: needs_drop::<M::Output>(),
            stack_bytes: LEAST_STACK_BYTES + COPIES_ON_STACK * size_of::<(M::State, M::Event, M::Output)>(),
        }
    }

    /// Whether a state, an event or an output may hold memory on the heap.
    pub fn any_owns_memory(&self) -> bool {
        self.states_own_memory || self.events_own_memory || self.outputs_own_memory
    }
}

/// All of a [`Model`] but its handlers. The hints take many LPs at a time, so that a model without them costs nothing.
pub(crate) trait ModelInfo: Sync {
    fn types(&self) -> TypeInfo;
    #[cfg_attr(not(feature = "checkpoint"), expect(dead_code))]
    fn type_name(&self) -> &'static str;
    #[cfg(feature = "mpi")]
    fn event_type_name(&self) -> &'static str;
    fn lp_count(&self) -> u32;
    fn lookahead_bits(&self) -> u64;
    fn expected_initial_events(&self) -> u64;
    fn name_of(&self, lp: u32) -> Option<String>;

    /// The worker that the model wants for `lp`, below `workers`.
    fn hinted_worker(&self, lp: u32, workers: usize) -> Option<u32>;
    /// How many of `lps` the model wants a worker for.
    fn count_hinted(&self, lps: Range<u32>, workers: usize) -> usize;
    /// Shows `visit` each of `lps` with each neighbour that it declares. It stops after the LP for which `visit` says false.
    fn visit_links(&self, lps: Range<u32>, visit: &mut dyn FnMut(u32, u32) -> bool);
}

impl<M: Model> ModelInfo for M {
    fn types(&self) -> TypeInfo {
        const { TypeInfo::of::<M>() }
    }

    fn type_name(&self) -> &'static str {
        type_name::<M>()
    }

    #[cfg(feature = "mpi")]
    fn event_type_name(&self) -> &'static str {
        type_name::<M::Event>()
    }

    fn lp_count(&self) -> u32 {
        self.lps()
    }

    fn lookahead_bits(&self) -> u64 {
        self.lookahead().encode()
    }

    fn expected_initial_events(&self) -> u64 {
        self.initial_events()
    }

    fn name_of(&self, lp: u32) -> Option<String> {
        self.lp_name(lp)
    }

    fn hinted_worker(&self, lp: u32, workers: usize) -> Option<u32> {
        Some((self.placement(lp, workers)? % workers) as u32)
    }

    fn count_hinted(&self, lps: Range<u32>, workers: usize) -> usize {
        let mut hinted = 0;
        for lp in lps {
            hinted += usize::from(self.placement(lp, workers).is_some());
        }
        hinted
    }

    fn visit_links(&self, lps: Range<u32>, visit: &mut dyn FnMut(u32, u32) -> bool) {
        let mut goes_on = true;
        for lp in lps {
            self.neighbours(lp, &mut |to| goes_on = goes_on && visit(lp, to));
            if !goes_on {
                break;
            }
        }
    }
}
