//! The host's functions for one simulation.

use std::ffi::{CString, c_char, c_void};
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use warpline::report::Report;

use crate::arguments::{self, Out, null};
use crate::definition::{Definition, WarplineModel};
use crate::interrupt::Interrupts;
use crate::session::{self, Session};
use crate::settings::{Settings, WarplineSettings};
use crate::statistics::WarplineStatistics;
use crate::status::{Result, WarplineStatus, c_string, call, invalid, unavailable};

/// One run of a model. Any thread may use it, but only one call at a time, apart from `warpline_interrupt` and
/// `warpline_progress`.
pub struct WarplineSimulation {
    definition: Definition,
    interrupts: Arc<Interrupts>,
    inner: Mutex<Inner>,
}

/// The session, and what the host has pointers into.
struct Inner {
    session: Box<dyn Session>,
    records: Vec<u64>,
    page: CString,
}

/// It does not wait, since the call that holds the lock may be the one whose callback this is.
pub fn try_lock<T>(mutex: &Mutex<T>) -> Result<MutexGuard<'_, T>> {
    mutex.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => unavailable("another call is using this handle"),
        TryLockError::Poisoned(_) => unavailable("an earlier call panicked"),
    })
}

/// Safe to call under the contract.
unsafe fn with(
    simulation: *mut WarplineSimulation,
    work: impl FnOnce(&mut Inner, &Definition) -> Result,
) -> WarplineStatus {
    call(|| {
        // SAFETY: the contract.
        let simulation = unsafe { arguments::reference(simulation, "simulation") }?;
        work(&mut *try_lock(&simulation.inner)?, &simulation.definition)
    })
}

/// Makes a simulation at time 0, from copies of `model` and `settings`. With NULL for `settings`, all have their defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_new(
    model: *const WarplineModel,
    settings: *const WarplineSettings,
    simulation: *mut *mut WarplineSimulation,
) -> WarplineStatus {
    // SAFETY: the contract.
    call(|| unsafe {
        let out = Out::new(simulation, "simulation")?;
        out.set(std::ptr::null_mut());
        let (definition, interrupts) = (Definition::read(model)?, Arc::<Interrupts>::default());
        let session = session::new(&definition, Settings::read(settings)?, interrupts.clone());
        let inner = Mutex::new(Inner { session, records: Vec::new(), page: CString::default() });
        out.set(Box::into_raw(Box::new(WarplineSimulation { definition, interrupts, inner })));
        Ok(())
    })
}

/// Ends a simulation, with its threads, and frees it. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_free(simulation: *mut WarplineSimulation) -> WarplineStatus {
    // SAFETY: by the contract it is from `warpline_new`, and the lock shows that no callback is freeing its own run.
    call(|| unsafe {
        if let Some(whole) = simulation.as_ref() {
            if matches!(whole.inner.try_lock(), Err(TryLockError::WouldBlock)) {
                return Err(unavailable("another call is using this handle"));
            }
            drop(Box::from_raw(simulation));
        }
        Ok(())
    })
}

/// Runs all events before the time `until`, which may be `INFINITY`. A later call goes on from there.
///
/// An interrupt is no error: `warpline_statistics` says why and when the run stopped. After a fault, the output before
/// it has been delivered, and the states are gone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_run(simulation: *mut WarplineSimulation, until: f64) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { with(simulation, |inner, _| inner.session.run(until)) }
}

/// Like `warpline_run`, but the run stays live: its threads wait for the next step, injection or query. `reached`, which
/// may be NULL, gets the time at which it stands. That is before `until` only if it was stopped or interrupted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_step(
    simulation: *mut WarplineSimulation,
    until: f64,
    reached: *mut f64,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        with(simulation, |inner, _| inner.session.step(until).map(|time| Out::optional(reached).set(time)))
    }
}

/// Gives `lp` a copy of `event` at `time`, which the run must not have passed. The event may be NULL if its size is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_inject(
    simulation: *mut WarplineSimulation,
    time: f64,
    lp: u32,
    event: *const c_void,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { with(simulation, |inner, _| inner.session.inject(time, lp, event)) }
}

/// Points `state` at that of `lp`, as it is where the run stands. It is valid until the next call for this simulation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_state(
    simulation: *mut WarplineSimulation,
    lp: u32,
    state: *mut *const c_void,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        with(simulation, |inner, _| {
            let out = Out::new(state, "state")?;
            inner.session.state(lp).map(|state| out.set(state.as_ptr().cast()))
        })
    }
}

/// Copies every LP's plain state into the array `states`, which has `bytes` bytes: the number of LPs times the state's size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_copy_states(
    simulation: *mut WarplineSimulation,
    states: *mut c_void,
    bytes: usize,
) -> WarplineStatus {
    let copy = |inner: &mut Inner, definition: &Definition| {
        definition.require_plain_states()?;
        let needed = u64::from(definition.lps) * definition.state_size as u64;
        if states.is_null() {
            return Err(null("states"));
        } else if bytes as u64 != needed {
            return Err(invalid(format_args!("the states take {needed} bytes, not {bytes}")));
        }
        // SAFETY: the contract.
        inner.session.copy_states(unsafe { std::slice::from_raw_parts_mut(states.cast(), bytes) })
    };
    // SAFETY: the contract.
    unsafe { with(simulation, copy) }
}

/// With `keep_output`, points `records` at the `count` outputs that have come since the last call, until the next.
///
/// A record is the time as a `double`, the LP as a `uint64_t`, and the output, padded to a multiple of 8 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_take_output(
    simulation: *mut WarplineSimulation,
    records: *mut *const c_void,
    count: *mut usize,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        with(simulation, |inner, _| {
            let (records, count, taken) =
                (Out::new(records, "records")?, Out::new(count, "count")?, &mut inner.records);
            let (words, outputs) =
                inner.session.take_output().ok_or_else(|| invalid("`settings->keep_output` is not set"))?;
            *taken = words;
            records.set(taken.as_ptr().cast());
            count.set(outputs);
            Ok(())
        })
    }
}

/// Fills in `statistics`, whose `size` must be set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_statistics(
    simulation: *mut WarplineSimulation,
    statistics: *mut WarplineStatistics,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        with(simulation, |inner, _| arguments::write(statistics, "statistics", || inner.session.statistics()))
    }
}

/// Safe to call under the contract. `page` keeps the text that `html` is pointed at.
pub unsafe fn publish(
    report: &Report,
    path: *const c_char,
    html: *mut *const c_char,
    page: &mut CString,
) -> Result {
    *page = c_string(report);
    // SAFETY: the contract.
    unsafe {
        Out::optional(html).set(page.as_ptr());
        if path.is_null() && !html.is_null() { Ok(()) } else { Ok(report.save(arguments::path(path)?)?) }
    }
}

/// Makes a web page that says what limited the run's speed. It is written to `path`, and `html` is pointed at its text
/// until the next report. Either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_report(
    simulation: *mut WarplineSimulation,
    path: *const c_char,
    html: *mut *const c_char,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { with(simulation, |inner, _| publish(&inner.session.report()?, path, html, &mut inner.page)) }
}

/// Saves a run with plain states to a checkpoint. An older file stays as it is unless the new one is whole.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_save(
    simulation: *mut WarplineSimulation,
    path: *const c_char,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { with(simulation, |inner, _| inner.session.save(&arguments::path(path)?)) }
}

/// Puts the run in a checkpoint in place of this one. The model, the seed and the ties must be those of the saved run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_load(
    simulation: *mut WarplineSimulation,
    path: *const c_char,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { with(simulation, |inner, _| inner.session.load(&arguments::path(path)?)) }
}

/// Asks the run or step that is under way, or else the next, to end soon. Any thread may call it, and a signal handler too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_interrupt(simulation: *const WarplineSimulation) -> WarplineStatus {
    call(|| {
        // SAFETY: the contract.
        unsafe { arguments::reference(simulation, "simulation") }
            .map(|it| it.interrupts.monitor().interrupt())
    })
}

/// Takes back an interrupt that has not ended a run or a step yet, if there is one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_withdraw_interrupt(simulation: *mut WarplineSimulation) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { with(simulation, |inner, _| inner.session.withdraw_interrupt()) }
}

/// Gives a recent time of the run that is under way, and about how many events have run. Any thread may call it, and
/// `time` or `events` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_progress(
    simulation: *const WarplineSimulation,
    time: *mut f64,
    events: *mut u64,
) -> WarplineStatus {
    // SAFETY: the contract.
    call(|| unsafe {
        let monitor = arguments::reference(simulation, "simulation")?.interrupts.monitor();
        Out::optional(time).set(monitor.time());
        Out::optional(events).set(monitor.events());
        Ok(())
    })
}
