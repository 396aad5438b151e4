//! UCX, which MPI libraries link to, takes SIGHUP for itself as it is loaded, to turn on its debugging log.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::ignored::is_ignored;

// Relaxed: it is set before any other thread starts.
static WAS_IGNORED: AtomicBool = AtomicBool::new(false);

// SAFETY: the loader calls this before any library's constructor, and it needs only a system call and an atomic.
#[unsafe(link_section = ".preinit_array")]
#[used]
static RECORD: extern "C" fn() = record;

extern "C" fn record() {
    WAS_IGNORED.store(is_ignored(libc::SIGHUP), Relaxed);
}

/// Gives SIGHUP the action that the process started with.
pub fn restore() {
    let action = if WAS_IGNORED.load(Relaxed) { libc::SIG_IGN } else { libc::SIG_DFL };
    // SAFETY: neither action runs any code.
    unsafe { libc::signal(libc::SIGHUP, action) };
}
