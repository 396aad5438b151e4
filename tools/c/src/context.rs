//! What a handler can call.

use std::any::Any;
use std::ffi::{c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use warpline::rand::RngExt;
use warpline::rand_distr::{Exp1, StandardNormal};
use warpline::{Random, Timer};

use crate::arguments::{self, null};
use crate::status::{Failure, Result, WarplineStatus, invalid};

/// A handler's view of the run. The engine owns it: pass on the pointer, never a copy, and only until the handler returns.
#[repr(C)]
pub struct WarplineContext {
    /// The model's constant data.
    pub data: *const c_void,
    /// The time of the event; 0 in `init`.
    pub now: f64,
    /// The LP that is running.
    pub lp: u32,
    /// The LP that sent the event. It is `UINT32_MAX` in `init`, and for an event that the host injected.
    pub sender: u32,
}

/// An event that can be cancelled. Keep it in the LP's state. All zeros is a timer that is not set.
#[repr(C)]
pub struct WarplineTimer {
    /// For Warpline alone.
    pub opaque: [u8; 48],
}

/// The engine's own context, without the model's types. Pointers are null, or to structs of the model's sizes.
pub trait Engine {
    unsafe fn send(&mut self, to: u32, delay: f64, priority: i8, event: *const c_void) -> Result;
    unsafe fn reschedule(&mut self, timer: &mut Timer<f64>, delay: f64, event: *const c_void) -> Result;
    unsafe fn emit(&mut self, output: *const c_void) -> Result;
    fn cancel(&mut self, timer: Timer<f64>);
    fn fail(&mut self, message: &str);
    fn stop(&mut self);
    fn is_doomed(&mut self) -> bool;
    fn rng(&mut self) -> &mut Random;
}

/// What a handler's context pointer really points to.
#[repr(C)]
pub struct Frame<'a> {
    pub context: WarplineContext,
    pub engine: &'a mut dyn Engine,
    /// A panic of the engine, which waits until the handler has returned.
    pub panic: Option<Box<dyn Any + Send>>,
}

/// Safe to call under the contract, by which a context is the start of the frame of the handler that is running.
#[inline(always)]
unsafe fn frame<'a>(cx: *mut WarplineContext) -> Option<&'a mut Frame<'a>> {
    #[cold]
    #[inline(never)]
    fn complain() {
        null("cx").report();
    }
    // SAFETY: the contract.
    let frame = unsafe { cx.cast::<Frame>().as_mut() };
    if frame.is_none() {
        complain();
    }
    frame
}

/// Does the work of a call from a handler. If it fails, so does the event.
#[inline(always)]
unsafe fn call(cx: *mut WarplineContext, work: impl FnOnce(&mut dyn Engine) -> Result) -> WarplineStatus {
    // SAFETY: the contract.
    let Some(frame) = (unsafe { frame(cx) }) else { return WarplineStatus::WarplineInvalid };
    match catch_unwind(AssertUnwindSafe(|| work(frame.engine))) {
        Ok(Ok(())) => WarplineStatus::WarplineOk,
        Ok(Err(failure)) => frame.fail(failure),
        Err(panic) => frame.defer(panic),
    }
}

/// The same for a draw, which cannot panic.
#[inline(always)]
unsafe fn draw<T>(cx: *mut WarplineContext, draw: impl FnOnce(&mut Random) -> T) -> Option<T> {
    // SAFETY: the contract.
    unsafe { frame(cx) }.map(|frame| draw(frame.engine.rng()))
}

impl Frame<'_> {
    #[cold]
    #[inline(never)]
    fn fail(&mut self, failure: Failure) -> WarplineStatus {
        self.engine.fail(failure.message());
        failure.report()
    }

    #[cold]
    #[inline(never)]
    fn defer(&mut self, panic: Box<dyn Any + Send>) -> WarplineStatus {
        self.panic = Some(panic);
        Failure::new(WarplineStatus::WarplineMemory, "the system refused memory".into()).report()
    }
}

/// Sends the LP `to` a copy of `event`, `delay` from now. The event may be NULL if its size is 0.
///
/// A send that breaks a rule, such as one with a negative delay or to no LP, fails the event once its handler returns. So
/// does every call with a context that returns an error. A handler therefore need not look at what they return.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_send(
    cx: *mut WarplineContext,
    to: u32,
    delay: f64,
    event: *const c_void,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { call(cx, |engine| engine.send(to, delay, 0, event)) }
}

/// The same with a priority from -128 to 127, in place of 0. Among events of one time, the lower runs first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_send_with_priority(
    cx: *mut WarplineContext,
    to: u32,
    delay: f64,
    priority: i64,
    event: *const c_void,
) -> WarplineStatus {
    let priority = i8::try_from(priority)
        .map_err(|_| invalid(format_args!("a priority must be from -128 to 127, not {priority}")));
    // SAFETY: the contract.
    unsafe { call(cx, |engine| engine.send(to, delay, priority?, event)) }
}

impl WarplineTimer {
    /// Its first byte says whether it is set.
    fn read(&self) -> Result<Timer<f64>> {
        let timer = postcard::from_bytes::<Option<_>>(&self.opaque);
        timer
            .map(Option::unwrap_or_default)
            .map_err(|_| invalid("the timer is damaged\n  help: a new one must be all zeros"))
    }

    fn write(&mut self, timer: Option<Timer<f64>>) {
        self.opaque.fill(0);
        postcard::to_slice(&timer, &mut self.opaque).expect("a timer takes 46 bytes at most");
    }
}

/// Sends this LP a copy of `event`, `delay` from now, in place of any that `timer` was set for.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_set_timer(
    cx: *mut WarplineContext,
    timer: *mut WarplineTimer,
    delay: f64,
    event: *const c_void,
) -> WarplineStatus {
    // SAFETY: the contract. The timer is borrowed only before and after the event is read, which it may be a part of.
    unsafe {
        call(cx, |engine| {
            let mut handle = arguments::reference(timer, "timer")?.read()?;
            engine.reschedule(&mut handle, delay, event).map(|()| (*timer).write(Some(handle)))
        })
    }
}

/// Takes a timer's event back. Nothing happens if that has run, or the timer is not set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_cancel(
    cx: *mut WarplineContext,
    timer: *mut WarplineTimer,
) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        call(cx, |engine| {
            let timer = timer.as_mut().ok_or_else(|| null("timer"))?;
            engine.cancel(timer.read()?);
            timer.write(None);
            Ok(())
        })
    }
}

/// Emits a copy of `output`, which may be NULL if its size is 0. The host gets it once the event is final.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_emit(cx: *mut WarplineContext, output: *const c_void) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe { call(cx, |engine| engine.emit(output)) }
}

/// Fails the event. If it is final, the run ends with this message. If it is undone, nobody hears of it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_fail(cx: *mut WarplineContext, message: *const c_char) -> WarplineStatus {
    // SAFETY: the contract.
    unsafe {
        call(cx, |engine| {
            arguments::text(message).map(|message| engine.fail(&message)).ok_or_else(|| null("message"))
        })
    }
}

/// Ends the run one lookahead from now. Without a lookahead, this event is the last.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_stop(cx: *mut WarplineContext) -> WarplineStatus {
    let stop = |engine: &mut dyn Engine| {
        engine.stop();
        Ok(())
    };
    // SAFETY: the contract.
    unsafe { call(cx, stop) }
}

/// Whether this call of the handler will be undone, so that it should return at once. Ask in any loop that might not end on
/// a state which the sequential run never has.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_is_doomed(cx: *mut WarplineContext) -> bool {
    // SAFETY: the contract.
    unsafe { frame(cx) }.is_none_or(|frame| frame.engine.is_doomed())
}

/// A number from 0 up to, but not including, 1, from this LP's random stream.
///
/// The draws return their numbers, not a status. After an error they return NaN or 0, and leave a message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_uniform(cx: *mut WarplineContext) -> f64 {
    // SAFETY: the contract.
    unsafe { draw(cx, |random| random.random()) }.unwrap_or(f64::NAN)
}

/// A whole number from 0 to `count` - 1, each as likely.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_integer(cx: *mut WarplineContext, count: i64) -> i64 {
    #[cold]
    #[inline(never)]
    fn refuse(frame: &mut Frame, count: i64) {
        frame.fail(invalid(format_args!("it drew one of {count} whole numbers")));
    }
    // SAFETY: the contract.
    match unsafe { frame(cx) } {
        Some(frame) if count > 0 => return frame.engine.rng().random_range(0..count as u64) as i64,
        Some(frame) => refuse(frame, count),
        None => {}
    }
    0
}

/// A number from the exponential distribution with this mean.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_exponential(cx: *mut WarplineContext, mean: f64) -> f64 {
    // SAFETY: the contract.
    unsafe { draw(cx, |random| mean * random.sample::<f64, _>(Exp1)) }.unwrap_or(f64::NAN)
}

/// A number from the normal distribution with this mean and standard deviation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn warpline_normal(cx: *mut WarplineContext, mean: f64, deviation: f64) -> f64 {
    // SAFETY: the contract.
    unsafe { draw(cx, |random| mean + deviation * random.sample::<f64, _>(StandardNormal)) }
        .unwrap_or(f64::NAN)
}
