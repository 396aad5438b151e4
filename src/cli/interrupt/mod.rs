//! Ctrl-C, SIGTERM and SIGHUP. The first stops the run at a committed time. If that takes too long, or another
//! comes, the process keeps its output so far and exits.

mod signals;

use std::ffi::c_int;
use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::Monitor;
use signal_hook::consts::SIGINT;

use crate::cli::{console, output};

/// Signals this close together are one request: `timeout` sends two, and so does a terminal that closes.
const SAME_REQUEST: Duration = Duration::from_millis(300);
/// How long a run may take to stop. Docker kills a process after ten seconds.
const GRACE: Duration = Duration::from_secs(5);
/// How much longer it may take to add up and save the results of a run that has stopped.
const SAVING: Duration = Duration::from_secs(60);
/// How long a forced exit waits for its last writes, which a full pipe would hold up for ever.
const LAST_WRITES: Duration = Duration::from_secs(1);

static FIRST_SIGNAL: OnceLock<c_int> = OnceLock::new();
// Relaxed: it publishes nothing else.
static RUN_HAS_STOPPED: AtomicBool = AtomicBool::new(false);

/// What a forced exit allows for.
#[derive(Clone, Copy, Default)]
pub struct Allowance {
    /// How long a client may hold the run back before it is dropped.
    pub clients: Duration,
    /// Whether another rank writes the files. That must exit first, since a launcher then kills the rest.
    pub is_other_rank: bool,
}

/// Makes a signal interrupt `monitor`. Call it once, before any output is opened.
pub fn stop_on_signal(monitor: &Monitor, allowance: Allowance) {
    let monitor = monitor.clone();
    let listening = signals::catch().and_then(|next| {
        thread::Builder::new().name("signals".into()).spawn(move || listen(next, &monitor, allowance))
    });
    if let Err(error) = listening {
        console::tell(format_args!("warning: a signal will not stop the run cleanly: {error}"));
    }
}

/// From now on the process only reports and saves, and gets longer for that.
pub fn run_has_stopped() {
    RUN_HAS_STOPPED.store(true, Relaxed);
}

/// The status of a command that was cut short, and then reported with this `result`: 128 + the signal, if there
/// was one. The same signal often ends the reader of stdout, which changes nothing.
pub fn exit_status(result: anyhow::Result<()>) -> anyhow::Result<ExitCode> {
    match (result, FIRST_SIGNAL.get()) {
        (Err(error), _) if !error.is::<console::StdoutClosed>() => Err(error),
        (_, Some(&signal)) => Ok(ExitCode::from(128 + signal as u8)),
        (result, None) => result.map(|()| ExitCode::SUCCESS),
    }
}

fn listen(mut next: impl FnMut() -> Option<c_int>, monitor: &Monitor, allowance: Allowance) {
    let Some(signal) = next() else { return };
    // Set first, so that whoever sees the run stop knows why.
    FIRST_SIGNAL.get_or_init(|| signal);
    monitor.interrupt();
    let first = Instant::now();
    // Without a thread, a second signal still ends the process.
    let _ = thread::Builder::new().name("grace-period".into()).spawn(move || {
        let grace = GRACE + allowance.clients;
        thread::sleep(grace);
        if !RUN_HAS_STOPPED.load(Relaxed) {
            let cause = "an event may never end, or nobody may be reading the output";
            force_exit(
                signal,
                allowance,
                format!("the run has not stopped {grace:?} after the signal: {cause}"),
            );
        }
        thread::sleep(SAVING);
        force_exit(signal, allowance, format!("the results were not written {SAVING:?} after the signal"));
    });
    // The return writes over the terminal's echo of the key.
    let start = if io::stderr().is_terminal() { "\r" } else { "" };
    let again = if signal == SIGINT { "Ctrl-C again" } else { "another signal" };
    console::tell(format_args!("{start}stopping at the next committed time; {again} quits at once"));
    while let Some(signal) = next() {
        if first.elapsed() >= SAME_REQUEST {
            force_exit(signal, allowance, "a second signal came before the command had finished".into());
        }
    }
}

fn force_exit(signal: c_int, allowance: Allowance, reason: String) -> ! {
    within(LAST_WRITES, move || console::tell(format_args!("error: {reason}")));
    within(LAST_WRITES, output::abandon_all);
    if allowance.is_other_rank {
        thread::sleep(3 * LAST_WRITES);
    }
    // Not `process::exit`, whose handlers would run under the feet of the other threads.
    signal_hook::low_level::exit(128 + signal)
}

/// Does `work` on another thread, and waits for it no longer than `limit`.
fn within(limit: Duration, work: impl FnOnce() + Send + 'static) {
    let (done, is_done) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || {
        work();
        done.send(())
    });
    let _ = is_done.recv_timeout(limit);
}
