//! The trait that a modeller implements.

use super::{Context, Time};

/// A simulation model: logical processes (LPs), numbered from 0, that exchange timed events.
///
/// Write it as you would for a sequential simulator. A handler may run more than once for one event, so what it
/// does must follow from its arguments and `self` alone, and it must change nothing but its state.
///
/// Events run in the order of time, depth, priority, sender, and the order of sending. An event's depth is 0
/// when it is later than its cause, and one more than its cause's when it is not.
///
/// `&M` and `Arc<M>` are models too, so `Simulation::new(&model)` runs one many times without a copy.
pub trait Model: Sized + Sync {
    /// `f64`, or `u64` ticks.
    type Time: Time;
    /// One LP's state. `Clone` is all that rollback needs.
    type State: Clone + Send;
    /// What LPs send each other.
    type Event: Send;
    /// What [`Context::emit`] hands to the caller.
    type Output: Send;

    /// How many LPs there are.
    fn lps(&self) -> u32;

    /// Makes the state of the LP `cx.me()` at time zero, and sends its first events.
    fn init(&self, cx: &mut Context<Self>) -> Self::State;

    /// Runs one event on the LP `cx.me()`.
    ///
    /// A handler that takes only nanoseconds gains from `#[inline(always)]`, which keeps `cx` in registers.
    fn handle(&self, state: &mut Self::State, event: &Self::Event, cx: &mut Context<Self>);

    /// The least delay of any event that a handler sends to another LP.
    ///
    /// Events within it run in parallel without history, which is much faster. `init` is exempt.
    fn lookahead(&self) -> Self::Time {
        Self::Time::ZERO
    }

    /// What errors, traces and reports call `lp`, beside its number.
    fn lp_name(&self, _lp: u32) -> Option<String> {
        None
    }

    /// A hint: which of `workers` workers should hold `lp`. It never changes the result.
    ///
    /// By default each worker gets runs of consecutive LPs. The answer is taken modulo `workers`.
    fn placement(&self, _lp: u32, _workers: usize) -> Option<usize> {
        None
    }

    /// A hint: calls `visit` with each LP that `lp` sends to. It never changes the result.
    ///
    /// Workers then start with even shares of the LPs that have few of these links between them, except where
    /// [`placement`](Self::placement) answers. Repeats, `lp` itself and LPs that do not exist are ignored.
    fn neighbours(&self, _lp: u32, _visit: &mut impl FnMut(u32)) {}

    /// A hint: about how many events `init` sends in all, so that a run too large for memory is refused at once.
    fn initial_events(&self) -> u64 {
        0
    }

    /// A hint for the memory bound: the bytes that a clone of `state` allocates.
    fn state_heap_size(&self, _state: &Self::State) -> usize {
        0
    }

    /// A hint for the memory bound: the bytes that `event` holds on the heap.
    fn event_heap_size(&self, _event: &Self::Event) -> usize {
        0
    }

    /// A hint for the memory bound: the bytes that `output` holds on the heap.
    fn output_heap_size(&self, _output: &Self::Output) -> usize {
        0
    }

    /// Calls `visitor` with this model or, if it is a reference to another, with that one. So `M`, `&M` and `Arc<M>` share one
    /// copy of the event loops.
    #[doc(hidden)]
    fn __visit_referent(&self, visitor: impl Visitor<Self::Time, Self::State, Self::Event, Self::Output>) {
        visitor.visit(self);
    }
}

/// A function of any model that has this time, state, event and output. It cannot be named outside the crate.
#[expect(unnameable_types, reason = "only the engine may call or override the method that takes one")]
pub trait Visitor<T, S, E, O> {
    #[doc(hidden)]
    fn visit<M: Model<Time = T, State = S, Event = E, Output = O>>(self, model: &M);
}
