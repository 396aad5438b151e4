//! The host's functions for a study.

mod findings;
mod plan;

use std::ffi::{CString, c_char};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use warpline::study::Findings;

use crate::arguments::{self, Out, null};
use crate::definition::{Definition, WarplineModel};
use crate::handle::{publish, try_lock};
use crate::interrupt::Interrupts;
use crate::model::choose_storage;
use crate::settings::{Settings, WarplineSettings};
use crate::status::{Result, WarplineStatus, call, invalid};
use findings::{Table, WarplineFindings};
use plan::{Progress, Run, Scenario, WarplinePlan};

/// Replications of one model, or of several scenarios: runs that differ only in their seeds, spread over the cores.
pub struct WarplineStudy {
    settings: Settings,
    interrupts: Interrupts,
    progress: Arc<Progress>,
    inner: Mutex<Inner>,
}

#[derive(Default)]
struct Inner {
    scenarios: Vec<Scenario>,
    findings: Option<(Findings, Table)>,
    page: CString,
}

/// Safe to call under the contract.
unsafe fn with(
    study: *mut WarplineStudy,
    work: impl FnOnce(&mut Inner, &WarplineStudy) -> Result,
) -> WarplineStatus {
    call(|| {
        // SAFETY: the contract.
        let study = unsafe { arguments::reference(study, "study") }?;
        work(&mut *try_lock(&study.inner)?, study)
    })
}

/// Makes a study without scenarios. `settings` may be NULL. Its seed gives those of the replications, its threads are shared
/// by all runs, and output is dropped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_new(
    settings: *const WarplineSettings,
    study: *mut *mut WarplineStudy,
) -> WarplineStatus {
    // SAFETY: the contract.
    call(|| unsafe {
        let out = Out::new(study, "study")?;
        out.set(std::ptr::null_mut());
        let (settings, (interrupts, progress, inner)) = (Settings::read(settings)?, Default::default());
        out.set(Box::into_raw(Box::new(WarplineStudy { settings, interrupts, progress, inner })));
        Ok(())
    })
}

/// Frees a study. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_free(study: *mut WarplineStudy) -> WarplineStatus {
    // SAFETY: by the contract it is from `warpline_study_new`, and the lock shows that it is not running.
    call(|| unsafe {
        if let Some(whole) = study.as_ref() {
            drop(try_lock(&whole.inner)?);
            drop(Box::from_raw(study));
        }
        Ok(())
    })
}

/// Adds a scenario: a model with plain states, and the `count` names and values of the parameters that tell it from the
/// others. With a count of 0, those may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_add(
    study: *mut WarplineStudy,
    model: *const WarplineModel,
    names: *const *const c_char,
    values: *const *const c_char,
    count: usize,
) -> WarplineStatus {
    // SAFETY: the contract, by which both arrays have `count` items.
    unsafe {
        let text = |texts: *const *const c_char, at, name| {
            (!texts.is_null()).then(|| arguments::text(*texts.add(at))).flatten().ok_or_else(|| null(name))
        };
        with(study, |inner, _| {
            let definition = Definition::read(model)?;
            definition.require_plain_states()?;
            let parameters =
                (0..count).map(|at| Ok((text(names, at, "names")?, text(values, at, "values")?)));
            inner.scenarios.push((parameters.collect::<Result<_>>()?, definition));
            Ok(())
        })
    }
}

/// Runs the study, and fills in `findings`, whose `size` must be set. Neither a run that fails nor an interrupt is an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_run(
    study: *mut WarplineStudy,
    plan: *const WarplinePlan,
    findings: *mut WarplineFindings,
) -> WarplineStatus {
    let run = |inner: &mut Inner, study: &WarplineStudy, plan| {
        let WarplineStudy { settings, interrupts, progress, .. } = study;
        let definitions: Vec<_> = inner.scenarios.iter().map(|(_, definition)| definition).collect();
        let run =
            Run { scenarios: &inner.scenarios, plan, settings, monitor: interrupts.monitor(), progress };
        let found = choose_storage(&definitions, run);
        interrupts.renew();
        let found = found?;
        let table = Table::of(&found);
        let (found, table) = inner.findings.insert((found, table));
        Ok(table.publish(found))
    };
    // SAFETY: the contract.
    unsafe {
        with(study, |inner, study| {
            arguments::write(findings, "findings", || run(inner, study, arguments::read(plan, "plan")?))
        })
    }
}

/// Like `warpline_report`, for the study's last run: a plot of each result, with its intervals.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_report(
    study: *mut WarplineStudy,
    path: *const c_char,
    html: *mut *const c_char,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        with(study, |inner, _| {
            let (findings, _) = inner.findings.as_ref().ok_or_else(|| invalid("the study has not run"))?;
            publish(&findings.report().title(&inner.scenarios[0].1.name), path, html, &mut inner.page)
        })
    }
}

/// Like `warpline_interrupt`. The study keeps the replications that have finished.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_interrupt(study: *const WarplineStudy) -> WarplineStatus {
    // SAFETY: the contract.
    call(|| unsafe { arguments::reference(study, "study") }.map(|it| it.interrupts.monitor().interrupt()))
}

/// Gives how many runs have finished, and how many are planned so far. Any thread may call it, and either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_study_progress(
    study: *const WarplineStudy,
    finished: *mut u64,
    planned: *mut u64,
) -> WarplineStatus {
    // SAFETY: the contract.
    call(|| unsafe {
        let progress = &arguments::reference(study, "study")?.progress;
        Out::optional(finished).set(progress.finished.load(Relaxed));
        Out::optional(planned).set(progress.planned.load(Relaxed));
        Ok(())
    })
}
