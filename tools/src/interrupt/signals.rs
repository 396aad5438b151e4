//! The signals that ask the command to stop, as each system delivers them.

use std::ffi::c_int;
use std::io;

use signal_hook::consts::{SIGINT, SIGTERM};

/// Catches them from now on, and returns a function that waits for the next.
#[cfg(unix)]
pub fn catch() -> io::Result<impl FnMut() -> Option<c_int> + Send> {
    use signal_hook::consts::{SIGHUP, SIGXFSZ};

    // With a handler, a write past `ulimit -f` is an error like any other, and does not kill the process.
    signal_hook::flag::register(SIGXFSZ, std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false)))?;
    #[cfg(all(target_os = "linux", feature = "mpi"))]
    hang_up::restore();
    // `nohup` must keep its effect. A shell has its background jobs ignore SIGINT without being asked.
    let wanted = [SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal)).chain([SIGINT]);
    let mut signals = signal_hook::iterator::Signals::new(wanted)?;
    Ok(move || signals.forever().next())
}

#[cfg(unix)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only writes the current one there.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0 && current.sa_sigaction == libc::SIG_IGN
    }
}

/// Catches them from now on, and returns a function that waits for the next.
#[cfg(not(unix))]
pub fn catch() -> io::Result<impl FnMut() -> Option<c_int> + Send> {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    let latest = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_usize(signal, Arc::clone(&latest), signal as usize)?;
    }
    Ok(move || {
        loop {
            // Relaxed: the number publishes nothing else.
            match latest.swap(0, Ordering::Relaxed) {
                0 => std::thread::sleep(std::time::Duration::from_millis(20)),
                signal => return Some(signal as c_int),
            }
        }
    })
}

/// UCX, which MPI libraries link to, takes SIGHUP for itself as it is loaded, to turn on its debugging log.
#[cfg(all(target_os = "linux", feature = "mpi"))]
mod hang_up {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    // Relaxed: it is set before any other thread starts.
    static WAS_IGNORED: AtomicBool = AtomicBool::new(false);

    // SAFETY: the loader calls this before any library's constructor, and it needs only a system call and an atomic.
    #[unsafe(link_section = ".preinit_array")]
    #[used]
    static RECORD: extern "C" fn() = record;

    extern "C" fn record() {
        WAS_IGNORED.store(super::is_ignored(libc::SIGHUP), Relaxed);
    }

    /// Gives SIGHUP the action that the process started with.
    pub fn restore() {
        let action = if WAS_IGNORED.load(Relaxed) { libc::SIG_IGN } else { libc::SIG_DFL };
        // SAFETY: neither action runs any code.
        unsafe { libc::signal(libc::SIGHUP, action) };
    }
}
