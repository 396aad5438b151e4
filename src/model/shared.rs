//! A reference to a model is a model, so that one can be run many times, or on many threads, without a copy.

use std::sync::Arc;

use super::{Context, Model, Visitor};

macro_rules! forward {
    ($pointer:ty $(, $bound:path)?) => {
        impl<M: Model $(+ $bound)?> Model for $pointer {
            type Time = M::Time;
            type State = M::State;
            type Event = M::Event;
            type Output = M::Output;

            fn lps(&self) -> u32 {
                M::lps(self)
            }

            #[inline]
            fn init(&self, cx: &mut Context<Self>) -> M::State {
                cx.lend(|cx| M::init(self, cx))
            }

            #[inline(always)]
            fn handle(&self, state: &mut M::State, event: &M::Event, cx: &mut Context<Self>) {
                cx.lend(#[inline(always)] |cx| M::handle(self, state, event, cx));
            }

            fn lookahead(&self) -> M::Time {
                M::lookahead(self)
            }

            fn lp_name(&self, lp: u32) -> Option<String> {
                M::lp_name(self, lp)
            }

            fn placement(&self, lp: u32, workers: usize) -> Option<usize> {
                M::placement(self, lp, workers)
            }

            fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
                M::neighbours(self, lp, visit);
            }

            fn initial_events(&self) -> u64 {
                M::initial_events(self)
            }

            #[inline(always)]
            fn state_heap_size(&self, state: &M::State) -> usize {
                M::state_heap_size(self, state)
            }

            #[inline(always)]
            fn event_heap_size(&self, event: &M::Event) -> usize {
                M::event_heap_size(self, event)
            }

            #[inline(always)]
            fn output_heap_size(&self, output: &M::Output) -> usize {
                M::output_heap_size(self, output)
            }

            fn __visit_referent(&self, visitor: impl Visitor<M::Time, M::State, M::Event, M::Output>) {
                M::__visit_referent(self, visitor);
            }
        }
    };
}

forward!(&M);
forward!(Arc<M>, Send);
