//! Keeps the panics that the engine catches from being printed, and leaves all others to the host's hook.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::Error;

type Hook = Box<dyn Fn(&PanicHookInfo<'_>) + Sync + Send>;

thread_local! {
    static QUIET: Cell<bool> = const { Cell::new(false) };
    static LOCATION: Cell<Option<String>> = const { Cell::new(None) };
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
        if QUIET.get() { LOCATION.set(info.location().map(ToString::to_string)) } else { host(info) }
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

/// The message of the panic that this thread has just caught.
#[cold]
pub(crate) fn describe(payload: Box<dyn Any + Send>) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("(no message)");
    match LOCATION.take() {
        Some(location) => format!("{message} (at {location})"),
        None => message.to_owned(),
    }
}

/// Turns a panic that this thread has just caught into the run's error.
pub(crate) fn to_error<T>(caught: std::thread::Result<T>) -> Result<T, Error> {
    caught.map_err(|panic| Error::Panic(describe(panic)))
}

/// Runs `work`, whose panic becomes its error.
pub(crate) fn contain<T, E: From<Error>>(work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    to_error(panic::catch_unwind(AssertUnwindSafe(work)))?
}

/// Like [`contain`], on the caller's own thread: the panic is not printed.
pub(crate) fn contain_quietly<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    let (_filter, _quiet) = (Filter::install(), Quiet::set(true));
    contain(work)
}
