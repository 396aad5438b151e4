//! Takes committed output into the digest and into `--output`.

use std::path::PathBuf;

use warpline::Monitor;

use crate::builtin::{Builtin, Clock};
use crate::digest::Digest;
use crate::output::{Extent, Output};
use crate::rows::Row;

/// When a write fails it interrupts the run, which then still has a result to report.
#[derive(Default)]
pub struct Recorder {
    digest: Digest,
    output: Option<Output>,
    row: Row,
    monitor: Monitor,
}

impl Recorder {
    pub fn new(output: Option<Output>, row: Row, monitor: &Monitor) -> Self {
        Self { digest: Digest::default(), output, row, monitor: monitor.clone() }
    }

    pub fn is_on_terminal(&self) -> bool {
        self.output.as_ref().is_some_and(Output::is_terminal)
    }

    #[inline]
    pub fn record<M: Builtin>(&mut self, time: M::Time, lp: u32, value: &M::Output) {
        self.digest.add_output(time.word(), lp, value);
        if let (Some(output), Some(print)) = (&self.output, M::PRINT) {
            print(&mut self.row, time, lp, value);
            self.row.if_whole(|line| {
                if !output.write(line) {
                    self.monitor.interrupt();
                }
            });
        }
    }

    pub fn flush(&self) {
        if self.output.as_ref().is_some_and(|output| !output.flush()) {
            self.monitor.interrupt();
        }
    }

    /// Returns the digest of the output, and what [`Output::close`] does.
    pub fn finish(mut self, extent: Extent) -> (Digest, anyhow::Result<Option<PathBuf>>) {
        // A table without rows has a header too, but a run that was refused leaves no file.
        if let (Some(output), Some(header), true) =
            (&self.output, self.row.take_header(), extent != Extent::Failed)
        {
            output.write(&header);
        }
        (self.digest, self.output.map_or(Ok(None), |output| output.close(extent)))
    }
}
