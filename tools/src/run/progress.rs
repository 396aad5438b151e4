//! The progress bar.

use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use warpline::Monitor;

use crate::numbers::figure;

/// Also the wait before the first drawing, so that a short run shows no bar.
const REFRESH: Duration = Duration::from_millis(150);
const STEPS: u64 = 10_000;

/// Shows a run's progress on stderr until it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    /// Starts a bar, or a spinner for a run with no end time. Returns `None` unless stderr is a terminal.
    pub fn start(monitor: &Monitor, end: Option<f64>) -> Option<Self> {
        if !io::stderr().is_terminal() {
            return None;
        }
        let template = match end {
            Some(_) => "{bar:24.cyan/blue} {percent:>3}%  {eta} left  {wide_msg}",
            None => "{spinner:.cyan} {elapsed}  {wide_msg}",
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = ProgressBar::new(STEPS).with_style(style.progress_chars("━╸─"));
        let (shown, monitor, start) = (bar.clone(), monitor.clone(), Instant::now());
        // Nobody joins this thread: a finished bar draws nothing, and the command need not wait out a sleep.
        let thread = thread::Builder::new().name("progress".into()).spawn(move || {
            thread::sleep(REFRESH);
            while !shown.is_finished() {
                let (time, events) = (monitor.time(), monitor.events());
                let rate = events as f64 / start.elapsed().as_secs_f64() / 1e6;
                shown.set_position(end.map_or(0, |end| (time / end * STEPS as f64) as u64));
                shown.set_message(format!(
                    "time {}  {} events  {rate:.1} M/s",
                    figure(time),
                    HumanCount(events)
                ));
                shown.tick();
                thread::sleep(REFRESH);
            }
        });
        thread.ok().map(|_| Self(bar))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
