//! A model, as the caller describes it.

use std::ffi::{c_char, c_void};
use std::mem::offset_of;
use std::path::Path;

use warpline::checkpoint::Checkpoint;

use crate::arguments::{self, Growing, first_size, null};
use crate::context::WarplineContext;
use crate::status::{Result, invalid};
use crate::storage::{CopyState, FreeState};

const LARGEST_SIZE: usize = 1 << 30;

/// A model: logical processes (LPs), numbered from 0, that each have a state and send each other events.
///
/// A handler runs on any thread, and may run more than once for one event. So it must depend only on its arguments, and
/// change only its state. States, events and outputs are structs of up to 1 GiB, aligned to 8 bytes at most.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct WarplineModel {
    /// `sizeof(WarplineModel)`.
    pub size: usize,
    /// How many LPs there are.
    pub lps: u32,
    /// The least delay of any event that `handle` sends to another LP. Stating one makes a run much faster.
    pub lookahead: f64,
    /// The size of one LP's state, in bytes.
    pub state_size: usize,
    /// The size of an event.
    pub event_size: usize,
    /// The size of an output.
    pub output_size: usize,
    /// What all handlers may read, as `cx->data`, or NULL. It must last, unchanged, as long as the simulation.
    pub data: *const c_void,
    /// Makes an LP's state at time 0, in memory that is all zeros, and sends its first events.
    pub init: Option<unsafe extern "C" fn(cx: *mut WarplineContext, state: *mut c_void)>,
    /// Runs one event.
    pub handle:
        Option<unsafe extern "C" fn(cx: *mut WarplineContext, state: *mut c_void, event: *const c_void)>,
    /// For a state that owns memory, or NULL: makes a copy of `from` in the zeros at `to`, as a copy constructor does. Such
    /// a state never moves, and is aligned to 16 bytes.
    pub copy_state: Option<unsafe extern "C" fn(to: *mut c_void, from: *const c_void)>,
    /// With `copy_state`, or NULL: frees what a state owns, as a destructor does. It is called once for each state that
    /// `init` or `copy_state` has made, even if `init` failed.
    pub free_state: Option<unsafe extern "C" fn(state: *mut c_void)>,
    /// What reports and checkpoints call the model, or NULL.
    pub name: *const c_char,
    /// Any text that tells this model's parameters from others, or NULL. A checkpoint loads only with the same text.
    pub parameters: *const c_char,
}

// SAFETY: it is `repr(C)`, begins with its size, and has only numbers and pointers that may be null.
unsafe impl Growing for WarplineModel {
    const FIRST_SIZE: usize = first_size(104, offset_of!(Self, parameters) + size_of::<*const c_char>());
}

/// The same, checked, and with its own texts.
#[derive(Clone)]
pub struct Definition {
    pub lps: u32,
    pub lookahead: f64,
    pub state_size: usize,
    pub event_size: usize,
    pub output_size: usize,
    pub data: *const c_void,
    pub init: unsafe extern "C" fn(*mut WarplineContext, *mut c_void),
    pub handle: unsafe extern "C" fn(*mut WarplineContext, *mut c_void, *const c_void),
    pub manager: Option<(CopyState, FreeState)>,
    pub name: String,
    parameters: String,
}

// SAFETY: by the contract, any thread may read the data.
unsafe impl Send for Definition {}
// SAFETY: as above.
unsafe impl Sync for Definition {}

impl Definition {
    /// Safe to call under the contract.
    pub unsafe fn read(model: *const WarplineModel) -> Result<Self> {
        // SAFETY: the contract.
        let model = unsafe { arguments::read(model, "model") }?;
        // SAFETY: the contract.
        let [name, parameters] = [model.name, model.parameters].map(|text| unsafe { arguments::text(text) });
        let WarplineModel { lps, lookahead, state_size, event_size, output_size, data, .. } = model;
        let sizes = [("state_size", state_size), ("event_size", event_size), ("output_size", output_size)];
        if let Some((field, size)) = sizes.into_iter().find(|&(_, size)| size > LARGEST_SIZE) {
            return Err(invalid(format_args!("`model->{field}` is {size}, but can be 1 GiB at most")));
        }
        if model.copy_state.is_some() != model.free_state.is_some() {
            return Err(invalid("a model needs both `copy_state` and `free_state`, or neither"));
        }
        if lookahead.is_nan() || lookahead < 0.0 {
            return Err(invalid(format_args!("the lookahead must be zero or more, not {lookahead}")));
        }
        Ok(Self {
            lps,
            lookahead,
            state_size,
            event_size,
            output_size,
            data,
            init: model.init.ok_or_else(|| null("model->init"))?,
            handle: model.handle.ok_or_else(|| null("model->handle"))?,
            manager: model.copy_state.zip(model.free_state),
            name: name.unwrap_or_else(|| "model".into()),
            parameters: parameters.unwrap_or_default(),
        })
    }

    pub fn require_plain_states(&self) -> Result {
        self.manager
            .map_or(Ok(()), |_| Err(invalid("this needs plain states, and the model has `copy_state`")))
    }

    /// Its bytes mean something only on a machine with the same order of bytes.
    pub fn checkpoint(&self, path: &Path) -> Result<Checkpoint> {
        self.require_plain_states()?;
        let checkpoint = Checkpoint::at(path).model(&self.name).parameter("description", &self.parameters);
        let order = if cfg!(target_endian = "little") { "little-endian" } else { "big-endian" };
        Ok(checkpoint
            .parameter("state size", self.state_size)
            .parameter("event size", self.event_size)
            .parameter("byte order", order))
    }
}
