//! Ctrl-C.

use std::io::{self, IsTerminal};
use std::process;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use warpline::Monitor;

use crate::console;

/// The exit status after Ctrl-C, as shells report it.
pub const STATUS: u8 = 130;

// Relaxed: it publishes nothing else, and is set before the interrupt that ends the run.
static PRESSED: AtomicBool = AtomicBool::new(false);

/// Whether Ctrl-C has been pressed.
pub fn was_pressed() -> bool {
    PRESSED.load(Relaxed)
}

/// Makes the first Ctrl-C stop the run at a committed time, and the second end the process.
pub fn stop_on_ctrl_c(monitor: &Monitor) {
    let monitor = monitor.clone();
    let installed = ctrlc::set_handler(move || {
        if PRESSED.swap(true, Relaxed) {
            process::exit(STATUS.into());
        }
        monitor.interrupt();
        // The return writes over the terminal's echo of the key.
        let start = if io::stderr().is_terminal() { "\r" } else { "" };
        console::tell(format_args!("{start}stopping at the next committed time; Ctrl-C again quits at once"));
    });
    if let Err(error) = installed {
        console::tell(format_args!("warning: Ctrl-C will end the run without a summary: {error}"));
    }
}
