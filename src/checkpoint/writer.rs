//! Writes a checkpoint beside its target, so that a crash or a full disk never harms the last good one.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use super::Checkpoint;
use super::frame::{self, Kind};
use super::header::Header;
use crate::files::PartialFile;
use crate::kernel::Error;
use crate::run::saving::CutWriter;

pub(super) fn unwritable(path: &Path, cause: impl Display) -> Error {
    Error::Checkpoint(format!("cannot save the checkpoint {}: {cause}", path.display()))
}

/// Dropping it before it is finished removes what it has written.
pub(super) struct Writer {
    checkpoint: Checkpoint,
    partial: PartialFile,
    /// The checksum of the header's frame, by which every later frame shows that it belongs to this file.
    id: u32,
    /// The sum of the checksums of the frames of LPs and events so far.
    checksum_sum: u64,
}

impl Writer {
    pub fn create(checkpoint: &Checkpoint, header: &Header) -> Result<Self, Error> {
        Self::write_header(checkpoint, header).map_err(|error| unwritable(checkpoint.path(), error))
    }

    fn write_header(checkpoint: &Checkpoint, header: &Header) -> io::Result<Self> {
        let raw = postcard::to_stdvec(header).map_err(io::Error::other)?;
        let frame = frame::pack(Kind::Header, 1, 0, &raw, 0);
        let id = frame::checksum(&frame);
        // Where the file system has no locks, the checksums still show a mixture of two runs' frames.
        let mut partial = PartialFile::with_fixed_name(checkpoint.path())?;
        partial.clear()?;
        partial.file().write_all(&[frame::preamble(), frame].concat())?;
        Ok(Self { checkpoint: checkpoint.clone(), partial, id, checksum_sum: 0 })
    }

    fn write_attachment(&self) -> io::Result<()> {
        let attachment = self.checkpoint.attachment()?;
        self.partial.file().write_all(&frame::pack(
            Kind::Attachment,
            1,
            self.checksum_sum,
            &attachment,
            self.id,
        ))
    }
}

impl CutWriter for Writer {
    fn id(&self) -> u32 {
        self.id
    }

    fn write(&mut self, frame: &[u8]) -> Result<(), Error> {
        self.checksum_sum += u64::from(frame::checksum(frame));
        self.partial.file().write_all(frame).map_err(|error| unwritable(self.checkpoint.path(), error))
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        // A rename, even where the target has hard links: a crash while it was overwritten would leave no checkpoint.
        let finished = self.write_attachment().and_then(|()| self.partial.rename_to_target());
        finished.map_err(|error| unwritable(self.checkpoint.path(), error))
    }
}
