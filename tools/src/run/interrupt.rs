//! Ctrl-C.

use std::io::{self, IsTerminal};
use std::process;

use warpline::Monitor;

use crate::console;

/// The exit status after Ctrl-C, as shells report it.
pub const STATUS: u8 = 130;

/// Makes the first Ctrl-C stop the run at a committed time, and the second end the process.
pub fn stop_on_ctrl_c(monitor: &Monitor) {
    let (monitor, mut asked) = (monitor.clone(), false);
    let installed = ctrlc::set_handler(move || {
        if asked {
            process::exit(STATUS.into());
        }
        asked = true;
        monitor.interrupt();
        // The return writes over the terminal's echo of the key.
        let start = if io::stderr().is_terminal() { "\r" } else { "" };
        console::tell(format_args!("{start}stopping at the next committed time; Ctrl-C again quits at once"));
    });
    if let Err(error) = installed {
        console::tell(format_args!("warning: Ctrl-C will end the run without a summary: {error}"));
    }
}
