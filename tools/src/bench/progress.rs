//! Deals the time out to the tasks, and says on stderr how far they are.

use std::fmt::Arguments;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::text::tell;

/// A bar on a terminal, and elsewhere a line for each task. It draws only between runs, so it disturbs none.
pub struct Progress {
    bar: ProgressBar,
    started: Instant,
    time: Duration,
    shares: Vec<f64>,
    begun: usize,
}

impl Progress {
    pub fn start(time: Duration, shares: Vec<f64>) -> Self {
        let style = ProgressStyle::with_template("{bar:24.cyan/blue} {prefix}  {wide_msg}");
        let style = style.expect("the template is valid").progress_chars("━╸─");
        let bar = ProgressBar::new(time.as_millis() as u64).with_style(style);
        Self { bar, started: Instant::now(), time, shares, begun: 0 }
    }

    /// Returns the next task's time: its share of what is left, but at least half of what was planned for it.
    pub fn begin(&mut self, name: &str) -> Duration {
        let (share, later) = (self.shares[self.begun], &self.shares[self.begun..]);
        let planned = self.time.mul_f64(share / self.shares.iter().sum::<f64>());
        let time = self.left().mul_f64(share / later.iter().sum::<f64>()).max(planned / 2);
        self.begun += 1;
        if self.bar.is_hidden() {
            let (begun, tasks, left) = (self.begun, self.shares.len(), self.left().as_secs_f64());
            tell(format_args!("[{begun}/{tasks}] {name} (about {left:.0} s left)"));
        }
        self.show(format_args!("{name}"));
        time
    }

    pub fn show(&self, doing: Arguments) {
        self.bar.set_position(self.started.elapsed().as_millis() as u64);
        self.bar.set_prefix(format!("{} s left", self.left().as_secs()));
        self.bar.set_message(doing.to_string());
    }

    fn left(&self) -> Duration {
        self.time.saturating_sub(self.started.elapsed())
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
