//! Runs a study's replications, and asks the host for their results.

use std::ffi::{c_char, c_void};
use std::mem::offset_of;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use warpline::Monitor;
use warpline::study::{Findings, Results, Study};

use crate::arguments::{self, Growing, first_size, null};
use crate::definition::Definition;
use crate::model::{Foreign, WithStorage};
use crate::settings::Settings;
use crate::status::{Result, WarplineStatus, call};
use crate::storage::{Pinned, Storage};

/// The results of one run, which `warpline_result` adds to.
pub struct WarplineResults(Results);

/// Which runs a study makes. Zero is the default of each field but `until` and `measure`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct WarplinePlan {
    /// `sizeof(WarplinePlan)`.
    pub size: usize,
    /// The end time of each run.
    pub until: f64,
    /// How many runs each scenario gets, 10 by default; with a precision, how many at least.
    pub replications: u64,
    /// If it is not 0, runs are added until every interval reaches no further from its mean than this share of it.
    pub precision: f64,
    /// Where that gives up; 10,000 by default.
    pub max_replications: u64,
    /// How often an interval is to hold the true mean; 0.95 by default.
    pub confidence: f64,
    /// Gives the results of a run that ended at `time`, from the array of its final states. Scenarios count from 0. It runs
    /// on several threads at once.
    pub measure: Option<
        unsafe extern "C" fn(
            data: *mut c_void,
            scenario: usize,
            states: *const c_void,
            time: f64,
            results: *mut WarplineResults,
        ),
    >,
    /// What `measure` gets as `data`.
    pub data: *mut c_void,
}

// SAFETY: it is `repr(C)`, begins with its size, and has only numbers and pointers that may be null.
unsafe impl Growing for WarplinePlan {
    const FIRST_SIZE: usize = first_size(64, offset_of!(Self, data) + size_of::<*mut c_void>());
}

// SAFETY: by the contract, `measure` can use its data on several threads at once.
unsafe impl Sync for WarplinePlan {}

/// Gives a run a result. NaN means that it has none of this name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_result(
    results: *mut WarplineResults,
    name: *const c_char,
    value: f64,
) -> WarplineStatus {
    // SAFETY: the contract.
    call(|| unsafe {
        let (results, name) = (
            results.as_mut().ok_or_else(|| null("results"))?,
            arguments::text(name).ok_or_else(|| null("name"))?,
        );
        results.0 = std::mem::take(&mut results.0).with(name, value);
        Ok(())
    })
}

pub type Scenario = (Vec<(String, String)>, Definition);

/// Relaxed: each count stands alone, and is only shown.
#[derive(Default)]
pub struct Progress {
    pub finished: AtomicU64,
    pub planned: AtomicU64,
}

pub struct Run<'a> {
    pub scenarios: &'a [Scenario],
    pub plan: WarplinePlan,
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    pub progress: &'a Arc<Progress>,
}

impl WithStorage for Run<'_> {
    type Made = Result<Findings>;

    fn make<S: Storage, E: Storage>(self) -> Result<Findings> {
        let Self { scenarios, ref plan, settings, monitor, progress } = self;
        let (measure, progress) = (plan.measure.ok_or_else(|| null("plan->measure"))?, progress.clone());
        let models = scenarios
            .iter()
            .map(|(parameters, definition)| (parameters.clone(), Foreign::<S, E>::new(definition.clone())));
        let mut study = Study::of_scenarios(models).seed(settings.seed).monitor(monitor).progress(
            move |finished, planned| {
                progress.finished.store(finished, Relaxed);
                progress.planned.store(planned, Relaxed);
            },
        );
        study = settings.threads.into_iter().fold(study, Study::threads);
        study =
            (plan.replications > 0).then_some(plan.replications).into_iter().fold(study, Study::replications);
        study = (plan.max_replications > 0)
            .then_some(plan.max_replications)
            .into_iter()
            .fold(study, Study::max_replications);
        study = (plan.precision != 0.0).then_some(plan.precision).into_iter().fold(study, Study::precision);
        study =
            (plan.confidence != 0.0).then_some(plan.confidence).into_iter().fold(study, Study::confidence);
        Ok(study.run_scenarios(|scenario, simulation| {
            let (definition, plan) = (&scenarios[scenario].1, Clone::clone(plan));
            let size = definition.state_size;
            let outcome = settings.apply(simulation).until(plan.until).run()?;
            let mut states = Pinned::zeroed(size * definition.lps as usize);
            let places = states.bytes_mut().chunks_mut(size.max(1));
            places
                .zip(outcome.states())
                .for_each(|(place, (_, state))| place.copy_from_slice(&state.bytes()[..size]));
            let mut results = WarplineResults(Results::new());
            if !monitor.is_interrupted() {
                // SAFETY: the contract, and the array has a state for each LP.
                unsafe {
                    measure(
                        plan.data,
                        scenario,
                        states.bytes().as_ptr().cast(),
                        outcome.time(),
                        &raw mut results,
                    )
                };
            }
            Ok(results.0)
        })?)
    }
}
