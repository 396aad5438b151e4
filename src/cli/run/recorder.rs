//! Takes committed output into the digest and into `--output`.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::checkpoint::Contents;
use crate::cli::program::Print;
use crate::{Model, Monitor};
use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use crate::cli::digest::Digest;
use crate::cli::output::{Extent, Mark, Output};
use crate::cli::rows::{Format, Row};

type HashOutput<M> = fn(&mut Digest, <M as Model>::Time, u32, &<M as Model>::Output);

/// When a write fails it interrupts the run, which then still has a result to report.
pub struct Recorder<M: Model> {
    hash: Option<HashOutput<M>>,
    print: Option<Print<M>>,
    digest: Digest,
    /// The digest again, for checkpoints. Relaxed: they are saved on the thread that records, or after it has ended.
    digest_word: Arc<AtomicU64>,
    output: Option<Output>,
    format: Format,
    row: Row,
    monitor: Monitor,
}

/// What a checkpoint keeps of it, as JSON. The outputs of one row have one time, so no row is half written.
#[derive(Serialize, Deserialize)]
struct Attachment {
    digest: u64,
    format: Format,
    output: Option<Mark>,
}

/// What `--output` and its like ask for.
pub(super) struct Destination<'a, M: Model> {
    pub hash: Option<HashOutput<M>>,
    pub print: Option<Print<M>>,
    pub file: Option<&'a Path>,
    pub format: Format,
    pub columns: Vec<String>,
    pub is_resumable: bool,
}

impl<M: Model> Default for Recorder<M> {
    fn default() -> Self {
        let (digest, digest_word, format, monitor) = Default::default();
        Self {
            hash: None,
            print: None,
            digest,
            digest_word,
            output: None,
            format,
            row: Row::new(format, Vec::new()),
            monitor,
        }
    }
}

impl<M: Model> Recorder<M> {
    /// It goes on from where it was at the checkpoint that is `resumed`, if one is.
    pub(super) fn open(
        to: Destination<M>,
        resumed: Option<&Contents>,
        monitor: &Monitor,
    ) -> anyhow::Result<Self> {
        let earlier = resumed
            .filter(|resumed| resumed.outputs > 0)
            .map(|resumed| serde_json::from_slice(&resumed.attachment));
        let earlier: Option<Attachment> =
            earlier.transpose().ok().context("the checkpoint was not saved by this command")?;
        let (start, mark) = (Mark::default(), earlier.as_ref().and_then(|earlier| earlier.output.as_ref()));
        let (mut row, mut digest) = (Row::new(to.format, to.columns), Digest::default());
        if let Some(earlier) = &earlier {
            ensure!(
                to.file.is_none() || mark.is_none() || earlier.format == to.format,
                "the output from before the checkpoint has another --output-format"
            );
            digest = Digest::after_output(earlier.digest);
            row.take_header();
        }
        let output = to
            .file
            .map(|file| Output::open_at(file, to.is_resumable.then(|| mark.unwrap_or(&start))))
            .transpose()?;
        ensure!(
            earlier.is_none() || mark.is_some() || !output.as_ref().is_some_and(Output::is_file),
            "the output from before the checkpoint was not written to a file, so --output would lack it\n  \
             help: get only the rest with `--output -`"
        );
        let digest_word = Arc::new(AtomicU64::new(digest.output_word()));
        Ok(Self {
            hash: to.hash,
            print: to.print,
            digest,
            digest_word,
            output,
            format: to.format,
            row,
            monitor: monitor.clone(),
        })
    }

    /// Each call brings the output to the disk, and gives what a checkpoint is to keep.
    pub fn attacher(&self) -> impl Fn() -> io::Result<Vec<u8>> + use<M> {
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

    #[inline]
    pub fn record(&mut self, time: M::Time, lp: u32, value: &M::Output) {
        if let Some(hash) = self.hash {
            hash(&mut self.digest, time, lp, value);
            self.digest_word.store(self.digest.output_word(), Relaxed);
        }
        if let (Some(output), Some(print)) = (&self.output, self.print) {
            print(&mut self.row, time, lp, value);
            self.row.take_whole(|line| {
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
