//! Takes committed output into the digest and into `--output`.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use crate::Monitor;
use crate::checkpoint::Contents;
use crate::cli::digest::Digest;
use crate::cli::output::{Extent, Mark, Output};
use crate::cli::rows::{Format, Row};

/// When a write fails it interrupts the run, which then still has a result to report.
pub struct Recorder {
    digest: Digest,
    /// The digest again, for checkpoints. Relaxed: they are saved on the thread that records, or after it has ended.
    digest_word: Arc<AtomicU64>,
    output: Option<Output>,
    format: Format,
    row: Row,
    monitor: Monitor,
}

/// What a checkpoint keeps of a recorder, as JSON. The outputs of one row have one time, so no row is half written.
#[derive(Serialize, Deserialize)]
struct Attachment {
    digest: u64,
    format: Format,
    output: Option<Mark>,
}

/// What `--output` and its like ask for.
pub(super) struct Destination<'a> {
    pub file: Option<&'a Path>,
    pub format: Format,
    /// Empty if the model's output cannot be printed.
    pub columns: Vec<String>,
    /// Whether a later run may go on with the file.
    pub is_resumable: bool,
}

impl Recorder {
    /// One that only keeps the digest.
    pub fn without_output(monitor: &Monitor) -> Self {
        Self::new(Digest::default(), None, Format::default(), Vec::new(), monitor)
    }

    fn new(
        digest: Digest,
        output: Option<Output>,
        format: Format,
        columns: Vec<String>,
        monitor: &Monitor,
    ) -> Self {
        let digest_word = Arc::new(AtomicU64::new(digest.output_word()));
        Self { digest, digest_word, output, format, row: Row::new(format, columns), monitor: monitor.clone() }
    }

    /// It goes on from where it was at the checkpoint that is `resumed`, if one is.
    pub(super) fn open(
        to: Destination,
        resumed: Option<&Contents>,
        monitor: &Monitor,
    ) -> anyhow::Result<Self> {
        let open_at = |mark: &Mark| {
            to.file.map(|file| Output::open_at(file, to.is_resumable.then_some(mark))).transpose()
        };
        let Some(resumed) = resumed.filter(|resumed| resumed.outputs > 0) else {
            return Ok(Self::new(
                Digest::default(),
                open_at(&Mark::default())?,
                to.format,
                to.columns,
                monitor,
            ));
        };
        let earlier: Attachment = serde_json::from_slice(&resumed.attachment)
            .ok()
            .context("the checkpoint was not saved by this command")?;
        let had_file = earlier.output.is_some();
        ensure!(
            to.file.is_none() || !had_file || earlier.format == to.format,
            "the output from before the checkpoint has another --output-format"
        );
        let output = open_at(&earlier.output.unwrap_or_default())?;
        ensure!(
            had_file || !output.as_ref().is_some_and(Output::is_file),
            "the output from before the checkpoint was not written to a file, so --output would lack it\n  \
             help: get only the rest with `--output -`"
        );
        let mut recorder =
            Self::new(Digest::after_output(earlier.digest), output, to.format, to.columns, monitor);
        // The earlier run has written it.
        recorder.row.take_header();
        Ok(recorder)
    }

    /// Each call brings the output to the disk, and gives what a checkpoint is to keep.
    pub fn attacher(&self) -> impl Fn() -> io::Result<Vec<u8>> + use<> {
        let (digest, format, marker) =
            (self.digest_word.clone(), self.format, self.output.as_ref().map(Output::marker));
        move || {
            let output = marker.as_ref().map_or(Ok(None), |mark| mark())?;
            Ok(serde_json::to_vec(&Attachment { digest: digest.load(Relaxed), format, output })?)
        }
    }

    pub fn is_on_terminal(&self) -> bool {
        self.output.as_ref().is_some_and(Output::is_terminal)
    }

    /// Lets `add_output` add to the digest.
    #[inline]
    pub fn hash(&mut self, add_output: impl FnOnce(&mut Digest)) {
        add_output(&mut self.digest);
        self.digest_word.store(self.digest.output_word(), Relaxed);
    }

    /// If there is a file, lets `add_cells` add to the row, and writes each row that has ended.
    #[inline]
    pub fn print(&mut self, add_cells: impl FnOnce(&mut Row)) {
        if self.output.is_some() {
            add_cells(&mut self.row);
            self.write_ended_rows();
        }
    }

    fn write_ended_rows(&mut self) {
        self.row.take_whole(|lines| {
            if self.output.as_ref().is_some_and(|output| !output.write(lines)) {
                self.monitor.interrupt();
            }
        });
    }

    /// Closes the file. Returns the digest of the output, and what [`Output::close`] does.
    pub fn finish(&mut self, extent: Extent) -> (Digest, anyhow::Result<Option<PathBuf>>) {
        let digest = std::mem::take(&mut self.digest);
        let Some(output) = self.output.take() else { return (digest, Ok(None)) };
        // A table without rows has a header too, but a run that was refused leaves no file.
        if extent != Extent::Failed
            && let Some(header) = self.row.take_header()
        {
            output.write(&header);
        }
        (digest, output.close(extent))
    }
}

/// A recorder that a live run can use from a thread of its own. Any other run locks it once.
#[derive(Clone)]
pub struct SharedRecorder(Arc<Mutex<Recorder>>);

impl SharedRecorder {
    pub fn new(recorder: Recorder) -> Self {
        Self(Arc::new(Mutex::new(recorder)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Recorder> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Writes the rows that wait in the buffer.
    pub fn flush(&self) {
        let recorder = self.lock();
        if recorder.output.as_ref().is_some_and(|output| !output.flush()) {
            recorder.monitor.interrupt();
        }
    }
}
