//! Takes committed output into the digest and into `--output`.

use crate::builtin::{Builtin, Clock};
use crate::digest::Digest;
use crate::output::Output;

#[derive(Default)]
pub struct Recorder {
    digest: Digest,
    output: Option<Output>,
    line: String,
    /// The first write that failed. Nothing is written after it.
    error: Option<anyhow::Error>,
}

impl Recorder {
    pub fn new(output: Option<Output>) -> Self {
        Self { output, ..Self::default() }
    }

    pub fn is_on_terminal(&self) -> bool {
        self.output.as_ref().is_some_and(Output::is_terminal)
    }

    #[inline]
    pub fn record<M: Builtin>(&mut self, time: M::Time, lp: u32, value: &M::Output) {
        self.digest.add_output(time.word(), lp, value);
        if let (Some(output), Some(print), None) = (&mut self.output, M::PRINT, &self.error) {
            print(&mut self.line, time, lp, value);
            if self.line.ends_with('\n') {
                self.error = output.write(&self.line).err();
                self.line.clear();
            }
        }
    }

    pub fn flush(&mut self) {
        if let (Some(output), None) = (&mut self.output, &self.error) {
            self.error = output.flush().err();
        }
    }

    #[inline]
    pub fn has_failed(&self) -> bool {
        self.error.is_some()
    }

    pub fn finish(self) -> anyhow::Result<(Digest, Option<Output>)> {
        self.error.map_or(Ok((self.digest, self.output)), Err)
    }
}
