//! What every call returns, and the message that goes with it.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use warpline::Error;
use warpline::live::Refusal;

/// How a call went. For any but `WARPLINE_OK`, `warpline_message` says why.
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
pub enum WarplineStatus {
    /// It did what it says.
    WarplineOk = 0,
    /// A pointer is NULL, or a size, a time or a setting is wrong.
    WarplineInvalid = 1,
    /// An event failed: the first that fails in the sequential run.
    WarplineFault = 2,
    /// The pending events exceed the memory bound, or the system refused memory.
    WarplineMemory = 3,
    /// A file cannot be read or written, or a checkpoint is of another run.
    WarplineFile = 4,
    /// Another call is using the handle, or the run has failed and cannot go on.
    WarplineUnavailable = 5,
    /// The system refused a thread, or Warpline has a bug.
    WarplineInternal = 6,
}

/// Boxed, so that a handler's calls return it in a register.
pub struct Failure(Box<(WarplineStatus, String)>);

pub type Result<T = ()> = std::result::Result<T, Failure>;

pub fn invalid(message: impl Display) -> Failure {
    Failure::new(WarplineStatus::WarplineInvalid, message.to_string())
}

pub fn unavailable(message: impl Display) -> Failure {
    Failure::new(WarplineStatus::WarplineUnavailable, message.to_string())
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Settings(_) => WarplineStatus::WarplineInvalid,
            Error::Event { .. } => WarplineStatus::WarplineFault,
            Error::Memory { .. } => WarplineStatus::WarplineMemory,
            Error::Checkpoint(_) => WarplineStatus::WarplineFile,
            _ => WarplineStatus::WarplineInternal,
        };
        Self::new(status, error.to_string())
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Full => Self::new(WarplineStatus::WarplineMemory, refusal.to_string()),
            Refusal::Ended | Refusal::InCallback => unavailable(refusal),
            Refusal::Committed { time, now, .. } => {
                invalid(format_args!("time {time} has passed: the run is at {now}"))
            }
            _ => invalid(refusal),
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::new(WarplineStatus::WarplineFile, error.to_string())
    }
}

thread_local!(static MESSAGE: RefCell<CString> = RefCell::default());

pub fn c_string(text: impl Display) -> CString {
    CString::new(text.to_string().replace('\0', "\u{fffd}")).unwrap_or_default()
}

impl Failure {
    pub fn new(status: WarplineStatus, message: String) -> Self {
        Self(Box::new((status, message)))
    }

    pub fn message(&self) -> &str {
        &self.0.1
    }

    /// Leaves the message for this thread.
    #[cold]
    pub fn report(self) -> WarplineStatus {
        let _ = MESSAGE.try_with(|message| message.replace(c_string(self.message())));
        self.0.0
    }
}

/// Does the work of a call. No panic leaves it.
pub fn call(work: impl FnOnce() -> Result) -> WarplineStatus {
    let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Failure::new(
            WarplineStatus::WarplineInternal,
            format!("Warpline panicked: {}", text.unwrap_or("(no message)")),
        ))
    });
    result.map_or_else(Failure::report, |()| WarplineStatus::WarplineOk)
}

/// Why this thread's last failed call failed, in UTF-8. It is never NULL, and is valid until another of its calls fails.
#[unsafe(no_mangle)]
pub extern "C" fn warpline_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn warpline_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
