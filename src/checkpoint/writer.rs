//! Writes a checkpoint beside its target, so that a crash or a full disk never harms the last good one.

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};

use super::Checkpoint;
use super::frame::{self, Kind};
use super::header::Header;
use crate::kernel::Error;

/// No more links than this are followed, so that a loop of them ends.
const MOST_LINKS: usize = 40;

pub(super) fn unwritable(path: &Path, cause: impl Display) -> Error {
    Error::Checkpoint(format!("cannot save the checkpoint {}: {cause}", path.display()))
}

/// Dropping it before it is finished removes what it has written.
pub(crate) struct Writer {
    checkpoint: Checkpoint,
    file: File,
    target: PathBuf,
    /// `None` once it has taken the target's name.
    partial: Option<PathBuf>,
    pub id: u32,
    /// Of the checksums of the frames so far.
    sum: u64,
}

impl Writer {
    pub(super) fn create(checkpoint: &Checkpoint, header: &Header) -> Result<Self, Error> {
        let create = || {
            let mut target = path::absolute(checkpoint.path())?;
            for _ in 0..MOST_LINKS {
                let Ok(link) = fs::read_link(&target) else { break };
                target.pop();
                target.push(link);
            }
            let old = fs::symlink_metadata(&target).ok();
            if old.as_ref().is_some_and(|old| !old.is_file()) {
                return Err(io::Error::other("it is not a file"));
            }
            // Always the same name, so that crashes leave no more than one behind.
            let mut partial = target.clone().into_os_string();
            partial.push(".partial");
            let file = File::options().write(true).create(true).truncate(false).open(&partial)?;
            // Where the file system has no locks, the checksums still show a mixture.
            // One that has lost its name meanwhile is another run's finished checkpoint.
            if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || !Path::new(&partial).exists() {
                return Err(io::Error::other("another run is saving it"));
            }
            let raw = postcard::to_stdvec(header).map_err(io::Error::other)?;
            let frame = frame::pack(Kind::Header, 1, 0, &raw, 0);
            let id = frame::checksum(&frame);
            let mut writer = Self {
                checkpoint: checkpoint.clone(),
                file,
                target,
                partial: Some(partial.into()),
                id,
                sum: 0,
            };
            old.into_iter().try_for_each(|old| writer.file.set_permissions(old.permissions()))?;
            writer.file.set_len(0)?;
            writer.file.write_all(&[frame::preamble(), frame].concat()).map(|()| writer)
        };
        create().map_err(|error| unwritable(checkpoint.path(), error))
    }

    pub fn write(&mut self, frame: &[u8]) -> Result<(), Error> {
        self.sum += u64::from(frame::checksum(frame));
        self.file.write_all(frame).map_err(|error| unwritable(self.checkpoint.path(), error))
    }

    /// All output before the cut must have been delivered.
    pub fn finish(mut self) -> Result<(), Error> {
        let mut finish = || {
            self.file.write_all(&frame::pack(
                Kind::Attachment,
                1,
                self.sum,
                &self.checkpoint.attachment()?,
                self.id,
            ))?;
            // Some file systems cannot sync, which is no reason to refuse them.
            self.file.sync_all().or_else(|error| match error.kind() {
                io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => Ok(()),
                _ => Err(error),
            })?;
            self.partial.iter().try_for_each(|partial| fs::rename(partial, &self.target))?;
            self.partial = None;
            // Not every system can open a folder, and a crash before this leaves the last checkpoint.
            let _ = self.target.parent().map(|folder| File::open(folder)?.sync_all());
            Ok(())
        };
        finish().map_err(|error: io::Error| unwritable(self.checkpoint.path(), error))
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.partial.as_ref().map(fs::remove_file);
        // Closing would not be enough while a child between fork and exec has the descriptor too.
        let _ = self.file.unlock();
    }
}
