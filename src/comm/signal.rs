//! What the process does on a signal.

use std::ffi::c_int;

pub fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only writes the current one there.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0 && current.sa_sigaction == libc::SIG_IGN
    }
}

/// UCX, which MPI libraries link to, takes SIGHUP for itself as it is loaded, to turn on its debugging log.
#[cfg(all(target_os = "linux", feature = "mpi"))]
pub mod hang_up {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    use super::is_ignored;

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
}
