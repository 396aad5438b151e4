//! How a model is run.

use std::ffi::{c_char, c_void};
use std::mem::offset_of;

use warpline::{Mode, Model, Simulation, Ties};

use crate::arguments::{self, Growing, first_size};
use crate::output::Listener;
use crate::status::Result;

/// How to run a model. Zero is each field's default. Only the seed and the ties change the result.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct WarplineSettings {
    /// `sizeof(WarplineSettings)`.
    pub size: usize,
    /// The seed of the random streams.
    pub seed: u64,
    /// Worker threads; by default one for each core.
    pub threads: u32,
    /// How many events in a row may cause each other without advancing the clock; 1,048,576 by default.
    pub depth_limit: u32,
    /// The bound on events and history, in bytes; by default half of the machine's memory.
    pub memory: u64,
    /// "auto", which NULL means too, "sequential", "time-warp", or another of the command's modes.
    pub mode: *const c_char,
    /// Whether the seed orders simultaneous events from different LPs. Otherwise the lower sender always wins.
    pub random_ties: bool,
    /// Whether to measure where the time goes, for `warpline_report`.
    pub profile: bool,
    /// Whether to keep all output, for `warpline_take_output`.
    pub keep_output: bool,
    /// Gets each output once it is final, in the sequential order, or NULL. It runs on the thread of `warpline_run`, and in
    /// a live run on one of Warpline's. Of the simulation's functions it may call `warpline_interrupt` and `warpline_progress`.
    pub on_output: Option<unsafe extern "C" fn(data: *mut c_void, time: f64, lp: u32, output: *const c_void)>,
    /// What `on_output` gets as `data`.
    pub output_data: *mut c_void,
}

// SAFETY: it is `repr(C)`, begins with its size, and has only numbers, flags and pointers that may be null.
unsafe impl Growing for WarplineSettings {
    const FIRST_SIZE: usize = first_size(64, offset_of!(Self, output_data) + size_of::<*mut c_void>());
}

/// The same, checked.
#[derive(Clone, Copy, Default)]
pub struct Settings {
    pub seed: u64,
    pub threads: Option<usize>,
    depth_limit: Option<u32>,
    memory: Option<u64>,
    mode: Mode,
    pub ties: Ties,
    profile: bool,
    pub keep_output: bool,
    pub listener: Option<Listener>,
}

impl Settings {
    /// Safe to call under the contract. Null gives the defaults.
    pub unsafe fn read(settings: *const WarplineSettings) -> Result<Self> {
        if settings.is_null() {
            return Ok(Self::default());
        }
        // SAFETY: the contract.
        let given = unsafe { arguments::read(settings, "settings") }?;
        Ok(Self {
            seed: given.seed,
            threads: (given.threads > 0).then_some(given.threads as usize),
            depth_limit: (given.depth_limit > 0).then_some(given.depth_limit),
            memory: (given.memory > 0).then_some(given.memory),
            // SAFETY: the contract.
            mode: unsafe { arguments::text(given.mode) }.map_or(Ok(Mode::Auto), |name| name.parse())?,
            ties: if given.random_ties { Ties::Random } else { Ties::Sender },
            profile: given.profile,
            keep_output: given.keep_output,
            listener: given.on_output.map(|callback| Listener { callback, data: given.output_data }),
        })
    }

    /// Adds all but the seed and the threads, which a study chooses itself.
    pub fn apply<M: Model>(&self, simulation: Simulation<M>) -> Simulation<M> {
        let simulation = self.memory.into_iter().fold(simulation, Simulation::memory);
        self.depth_limit
            .into_iter()
            .fold(simulation, Simulation::depth_limit)
            .mode(self.mode)
            .ties(self.ties)
            .profile(self.profile)
    }
}
