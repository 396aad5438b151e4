//! Keeps the panics that the engine catches from being printed, and leaves all others to the host's hook.

use std::alloc::Layout;
use std::any::Any;
use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::Cell;
use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::Error;
use crate::comm::stack;

type Hook = Box<dyn Fn(&PanicHookInfo<'_>) + Sync + Send>;

thread_local! {
    static QUIET: Cell<bool> = const { Cell::new(false) };
    static LOCATION: Cell<Option<String>> = const { Cell::new(None) };
    static BACKTRACE: Cell<Option<Backtrace>> = const { Cell::new(None) };
}

struct Installed {
    /// Where our hook is, while `alive` says that it still exists.
    address: usize,
    alive: Weak<()>,
    runs: usize,
}

static INSTALLED: Mutex<Installed> = Mutex::new(Installed { address: 0, alive: Weak::new(), runs: 0 });

/// Held for the length of a run.
struct Filter(());

impl Filter {
    /// Wraps the current hook, unless it is ours already.
    pub fn install() -> Self {
        let mut installed = INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
        // The default hook stands in between the two calls below, so they must not disturb another run.
        if (installed.runs == 0 || installed.alive.strong_count() == 0) && !std::thread::panicking() {
            let address = |hook: &Hook| (&raw const **hook).addr();
            let mut hook = panic::take_hook();
            if installed.alive.strong_count() == 0 || address(&hook) != installed.address {
                let alive = Arc::new(());
                installed.alive = Arc::downgrade(&alive);
                hook = filtered(hook, alive);
                installed.address = address(&hook);
            }
            panic::set_hook(hook);
        }
        installed.runs += 1;
        Self(())
    }
}

impl Drop for Filter {
    fn drop(&mut self) {
        INSTALLED.lock().unwrap_or_else(PoisonError::into_inner).runs -= 1;
    }
}

fn filtered(host: Hook, alive: Arc<()>) -> Hook {
    Box::new(move |info| {
        let _ = &alive;
        // Where a panic aborts the process, nobody would be left to report it.
        if !QUIET.get() || !cfg!(panic = "unwind") {
            return host(info);
        }
        LOCATION.set(info.location().map(ToString::to_string));
        BACKTRACE.set(Some(Backtrace::capture()).filter(|trace| trace.status() == BacktraceStatus::Captured));
    })
}

/// Decides whether this thread's panics are printed, until it is dropped.
pub(crate) struct Quiet(bool);

impl Quiet {
    #[inline]
    pub fn set(quiet: bool) -> Self {
        Self(QUIET.replace(quiet))
    }
}

impl Drop for Quiet {
    #[inline]
    fn drop(&mut self) {
        QUIET.set(self.0);
    }
}

/// The message of the panic that this thread has just caught, and its backtrace if `RUST_BACKTRACE` asks for one.
#[cold]
pub(crate) fn describe(payload: Box<dyn Any + Send>) -> (String, Option<Backtrace>) {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("(no message)");
    let place = LOCATION.take().map(|location| format!(" (at {location})")).unwrap_or_default();
    (format!("{message}{place}"), BACKTRACE.take())
}

pub(crate) fn print_backtrace(backtrace: &Backtrace) {
    let _ = write!(io::stderr(), "stack backtrace of the panic that ended the run:\n{backtrace}");
}

/// The engine's containers unwind with a `Layout` when the system refuses them memory. It is the size that was refused.
pub(crate) fn refused_bytes(payload: &(dyn Any + Send)) -> Option<usize> {
    payload.downcast_ref().map(Layout::size)
}

/// Turns a panic that this thread has just caught into the run's error.
fn to_error<T>(caught: std::thread::Result<T>) -> Result<T, Error> {
    caught.map_err(|panic| {
        refused_bytes(&*panic).map(Error::refused).unwrap_or_else(|| {
            let (message, backtrace) = describe(panic);
            if let Some(backtrace) = &backtrace {
                print_backtrace(backtrace);
            }
            Error::Panic(message)
        })
    })
}

/// Runs `work`, whose panic becomes its error.
pub(crate) fn contain<T, E: From<Error>>(work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    to_error(panic::catch_unwind(AssertUnwindSafe(work)))?
}

/// Like [`contain`], on the caller's own thread, which becomes like a worker's: the panic is not printed, and the stack has
/// `stack_bytes`.
pub(crate) fn contain_on_caller<T>(
    stack_bytes: usize,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let (mut work, mut value) = (Some(work), None);
    run_on_caller(stack_bytes, &mut || {
        value = Some(work.take().expect("it is called once")()?);
        Ok(())
    })?;
    Ok(value.expect("it has succeeded"))
}

/// The part of [`contain_on_caller`] that is compiled once.
pub(crate) fn run_on_caller(
    stack_bytes: usize,
    work: &mut dyn FnMut() -> Result<(), Error>,
) -> Result<(), Error> {
    let (_filter, _quiet) = (Filter::install(), Quiet::set(true));
    stack::with_room(stack_bytes, || contain(work)).map_err(|_| Error::refused(stack_bytes))?
}
