//! Takes committed output into the digest and into `--output`.

use std::path::PathBuf;

use warpline::Monitor;

use crate::builtin::{Builtin, Clock};
use crate::digest::Digest;
use crate::output::{Extent, Output};

/// When a write fails it interrupts the run, which then still has a result to report.
#[derive(Default)]
pub struct Recorder {
    digest: Digest,
    output: Option<Output>,
    line: String,
    monitor: Monitor,
}

impl Recorder {
    pub fn new(output: Option<Output>, monitor: &Monitor) -> Self {
        Self { output, monitor: monitor.clone(), ..Self::default() }
    }

    pub fn is_on_terminal(&self) -> bool {
        self.output.as_ref().is_some_and(Output::is_terminal)
    }

    #[inline]
    pub fn record<M: Builtin>(&mut self, time: M::Time, lp: u32, value: &M::Output) {
        self.digest.add_output(time.word(), lp, value);
        if let (Some(output), Some(print)) = (&self.output, M::PRINT) {
            print(&mut self.line, time, lp, value);
            if self.line.ends_with('\n') {
                if !output.write(&self.line) {
                    self.monitor.interrupt();
                }
                self.line.clear();
            }
        }
    }

    pub fn flush(&self) {
        if self.output.as_ref().is_some_and(|output| !output.flush()) {
            self.monitor.interrupt();
        }
    }

    /// Returns the digest of the output, and what [`Output::close`] does.
    pub fn finish(self, extent: Extent) -> (Digest, anyhow::Result<Option<PathBuf>>) {
        (self.digest, self.output.map_or(Ok(None), |output| output.close(extent)))
    }
}
