//! The signals that ask the command to stop, as each system delivers them.

use std::ffi::c_int;
use std::io;

use signal_hook::consts::{SIGINT, SIGTERM};

/// Catches them from now on, and returns a function that waits for the next.
#[cfg(unix)]
pub fn catch() -> io::Result<impl FnMut() -> Option<c_int> + Send> {
    use signal_hook::consts::{SIGHUP, SIGXFSZ};

    use crate::comm::signal::is_ignored;

    // With a handler, a write past `ulimit -f` is an error like any other, and does not kill the process.
    signal_hook::flag::register(SIGXFSZ, std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false)))?;
    #[cfg(all(target_os = "linux", feature = "mpi"))]
    crate::comm::signal::hang_up::restore();
    // `nohup` must keep its effect. A shell has its background jobs ignore SIGINT without being asked.
    let wanted = [SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal)).chain([SIGINT]);
    let mut signals = signal_hook::iterator::Signals::new(wanted)?;
    Ok(move || signals.forever().next())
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
