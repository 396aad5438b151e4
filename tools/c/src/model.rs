//! The caller's callbacks as a model of the engine.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::panic::resume_unwind;

use warpline::{Context, Model, Random, Timer};

use crate::arguments::null;
use crate::context::{Engine, Frame, WarplineContext};
use crate::definition::Definition;
use crate::status::Result;
use crate::storage::{Inline, Pinned, Spilling, Storage};

pub type Output = Spilling<4>;

/// Invariant: `S` and `E` can hold the definition's states and events.
pub struct Foreign<S, E>(pub Definition, PhantomData<fn() -> (S, E)>);

/// Work on a model whose types are yet to be chosen.
pub trait WithStorage {
    type Made;
    fn make<S: Storage, E: Storage>(self) -> Self::Made;
}

/// Chooses the smallest types for these models. The engine is compiled once for each choice, so there are few.
pub fn choose_storage<W: WithStorage>(definitions: &[&Definition], work: W) -> W::Made {
    if definitions.iter().all(|it| Foreign::<Inline<3>, Inline<1>>::fits(it)) {
        work.make::<Inline<3>, Inline<1>>()
    } else if definitions.iter().all(|it| Foreign::<Inline<16>, Inline<4>>::fits(it)) {
        work.make::<Inline<16>, Inline<4>>()
    } else {
        work.make::<Pinned, Spilling<8>>()
    }
}

impl<S: Storage, E: Storage> Foreign<S, E> {
    pub fn new(definition: Definition) -> Self {
        assert!(Self::fits(&definition));
        Self(definition, PhantomData)
    }

    fn fits(definition: &Definition) -> bool {
        let is_placed = definition.manager.is_none() || S::CAPACITY == Pinned::CAPACITY;
        definition.state_size <= S::CAPACITY && definition.event_size <= E::CAPACITY && is_placed
    }

    /// Calls a handler.
    #[inline(always)]
    fn enter(&self, cx: &mut Context<Self>, handler: impl FnOnce(*mut WarplineContext)) {
        let context = WarplineContext {
            data: self.0.data,
            now: cx.now(),
            lp: cx.me(),
            sender: cx.sender().unwrap_or(u32::MAX),
        };
        let mut frame = Frame { context, engine: &mut Call { definition: &self.0, cx }, panic: None };
        handler((&raw mut frame).cast());
        if let Some(panic) = frame.panic {
            resume_unwind(panic);
        }
    }
}

/// Safe to call if `source` is null or has `size` bytes.
#[inline(always)]
pub unsafe fn copy_in<T: Storage>(source: *const c_void, size: usize, name: &str) -> Result<T> {
    // SAFETY: the caller's promise.
    if size > 0 && source.is_null() { Err(null(name)) } else { Ok(unsafe { T::copy_of(source, size) }) }
}

impl<S: Storage, E: Storage> Model for Foreign<S, E> {
    type Time = f64;
    type State = S;
    type Event = E;
    type Output = Output;

    fn lps(&self) -> u32 {
        self.0.lps
    }

    fn lookahead(&self) -> f64 {
        self.0.lookahead
    }

    fn init(&self, cx: &mut Context<Self>) -> S {
        let mut state = S::zeroed(self.0.state_size);
        self.enter(cx, |cx| {
            // SAFETY: the contract, and the state has the size that it states.
            unsafe { (self.0.init)(cx, state.bytes_mut().as_mut_ptr().cast()) };
            state.manage(self.0.manager);
        });
        state
    }

    #[inline(always)]
    fn handle(&self, state: &mut S, event: &E, cx: &mut Context<Self>) {
        let (state, event) = (state.bytes_mut(), event.bytes());
        // What is inline always has room. What is not may have come from a checkpoint that was tampered with.
        assert!(
            S::CAPACITY < usize::MAX
                || (state.len() >= self.0.state_size && event.len() >= self.0.event_size)
        );
        // SAFETY: the contract, and both have the sizes that it states.
        self.enter(cx, |cx| unsafe { (self.0.handle)(cx, state.as_mut_ptr().cast(), event.as_ptr().cast()) });
    }

    fn state_heap_size(&self, state: &S) -> usize {
        state.heap_size()
    }

    fn event_heap_size(&self, event: &E) -> usize {
        event.heap_size()
    }

    fn output_heap_size(&self, output: &Output) -> usize {
        output.heap_size()
    }
}

/// One call of a handler.
struct Call<'a, 'b, S: Storage, E: Storage> {
    definition: &'a Definition,
    cx: &'a mut Context<'b, Foreign<S, E>>,
}

impl<S: Storage, E: Storage> Engine for Call<'_, '_, S, E> {
    unsafe fn send(&mut self, to: u32, delay: f64, priority: i8, event: *const c_void) -> Result {
        // SAFETY: the trait's promise.
        self.cx.send_with_priority(to, delay, priority, unsafe {
            copy_in(event, self.definition.event_size, "event")
        }?);
        Ok(())
    }

    unsafe fn reschedule(&mut self, timer: &mut Timer<f64>, delay: f64, event: *const c_void) -> Result {
        // SAFETY: the trait's promise.
        self.cx.reschedule(timer, delay, unsafe { copy_in(event, self.definition.event_size, "event") }?);
        Ok(())
    }

    unsafe fn emit(&mut self, output: *const c_void) -> Result {
        // SAFETY: the trait's promise.
        self.cx.emit(unsafe { copy_in(output, self.definition.output_size, "output") }?);
        Ok(())
    }

    fn cancel(&mut self, timer: Timer<f64>) {
        self.cx.cancel(timer);
    }

    fn fail(&mut self, message: &str) {
        self.cx.fail(message);
    }

    fn stop(&mut self) {
        self.cx.stop();
    }

    fn is_doomed(&mut self) -> bool {
        self.cx.is_doomed()
    }

    fn rng(&mut self) -> &mut Random {
        self.cx.rng()
    }
}
