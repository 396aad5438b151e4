//! The progress bar.

use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use crate::Monitor;
use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use super::standstill::Standstill;
use crate::text::numbers::figure;

/// Also the wait before the first drawing, so that a short run shows no bar.
const REFRESH: Duration = Duration::from_millis(150);
/// No estimate of the time left makes sense while the clock stands still.
const STILL: &str = "{spinner:.yellow} {wide_msg}";
const STEPS: u64 = 10_000;

/// Shows a run's progress on stderr until it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    /// Starts a bar, or a spinner for a run with no end time. Returns `None` unless stderr is a terminal.
    ///
    /// So many events were committed before the checkpoint from which the run is `resumed`.
    pub fn start(monitor: &Monitor, end: Option<f64>, resumed: u64) -> Option<Self> {
        if !io::stderr().is_terminal() {
            return None;
        }
        let usual = match end {
            Some(_) => "{bar:24.cyan/blue} {percent:>3}%  {eta} left  {wide_msg}",
            None => "{spinner:.cyan} {elapsed}  {wide_msg}",
        };
        let bar = ProgressBar::new(STEPS).with_style(style(usual));
        let (shown, monitor, start) = (bar.clone(), monitor.clone(), Instant::now());
        // Nobody joins this thread: a finished bar draws nothing, and the command need not wait out a sleep.
        let thread = thread::Builder::new().name("progress".into()).spawn(move || {
            thread::sleep(REFRESH);
            let mut standstill = Standstill::default();
            while !shown.is_finished() {
                let (time, events) = (monitor.time(), monitor.events());
                let rate = events.saturating_sub(resumed) as f64 / start.elapsed().as_secs_f64() / 1e6;
                shown.set_position(end.map_or(0, |end| (time / end * STEPS as f64) as u64));
                let notice = standstill.observe(start.elapsed(), time, events);
                shown.set_style(style(if notice.is_some() { STILL } else { usual }));
                let state = notice.unwrap_or_else(|| format!("{} events  {rate:.1} M/s", HumanCount(events)));
                shown.set_message(format!("time {}  {state}", figure(time)));
                shown.tick();
                thread::sleep(REFRESH);
            }
        });
        thread.ok().map(|_| Self(bar))
    }
}

pub fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid").progress_chars("━╸─")
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
