//! A file that is written beside its target, and takes the target's place once it is whole.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{self, Path, PathBuf};

use super::checksum;
use super::paths::{follow_links, is_descriptor, linked_inode, resumable_name};

pub(crate) struct PartialFile {
    path: PathBuf,
    target: PathBuf,
}

impl PartialFile {
    /// Opens the file to write for `name`. Devices and pipes are written directly, and have no partial file.
    ///
    /// One that a later run is to find, and go on with, is `FILE.partial`. It keeps what it has.
    pub fn create(name: &Path, is_resumable: bool) -> io::Result<(File, Option<Self>)> {
        // Opening without truncating refuses folders and read-only files, which a rename would not.
        let old = match File::options().append(true).open(name) {
            Ok(file) if !file.metadata()?.is_file() || is_descriptor(name) => return Ok((file, None)),
            Ok(file) => Some(file.metadata()?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        let target = follow_links(name)?;
        let names_a_file = !name.to_string_lossy().ends_with(path::is_separator);
        let (Some(folder), Some(file_name), true) = (target.parent(), target.file_name(), names_a_file)
        else {
            return Err(io::Error::other("it does not name a file"));
        };
        let (file, path) = if is_resumable {
            let path = resumable_name(&target);
            let file = File::options().write(true).create(true).truncate(false).open(&path)?;
            if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || !path.exists() {
                return Err(io::Error::other("another run is writing it"));
            }
            (file, path)
        } else {
            // Cut short, so that its name is not too long where the target's is not.
            let prefix: String = file_name.to_string_lossy().chars().take(50).chain(['.']).collect();
            // The crate's own way of opening would make the file private to its owner.
            let mut builder = tempfile::Builder::new();
            let (file, path) = builder
                .prefix(&prefix)
                .suffix(".partial")
                .make_in(folder, |path| File::create_new(path))?
                .into_parts();
            (file, path.keep()?)
        };
        if let Some(old) = old {
            file.set_permissions(old.permissions())?;
        }
        Ok((file, Some(Self { path, target })))
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    /// Makes `file`, which is this one, begin with the `start` that has this length and checksum. A run that was killed has left it
    /// here, and one that ended in the target, perhaps under the `earlier` name. Returns whether it was found.
    pub fn restore(&self, mut file: &File, start: (u64, u32), earlier: &Path) -> io::Result<bool> {
        let places = [self.path.clone(), self.target.clone(), resumable_name(earlier), earlier.to_owned()];
        let Some(source) = places.iter().find(|place| checksum::of_file(place, start.0) == Some(start))
        else {
            return Ok(false);
        };
        if *source != self.path {
            io::copy(&mut File::open(source)?.take(start.0), &mut file)?;
        }
        file.seek(SeekFrom::Start(start.0)).map(|_| true)
    }

    pub fn would_replace_contents(&self) -> bool {
        fs::metadata(&self.target).is_ok_and(|old| old.len() > 0)
    }

    /// The contents must have been synced. After an error they are still in the partial file.
    pub fn replace_target(&self) -> io::Result<()> {
        if linked_inode(&self.target).is_some() {
            // A rename would leave the target's other names with the old contents.
            overwrite(&self.target, &self.path)?;
            let _ = fs::remove_file(&self.path);
        } else {
            fs::rename(&self.path, &self.target)?;
        }
        // Not every system can open a folder, and under one name or the other the contents are safe.
        let _ = self.target.parent().map(|folder| File::open(folder)?.sync_all());
        Ok(())
    }

    /// Returns where it is, unless someone has removed it.
    pub fn keep(self) -> Option<PathBuf> {
        self.path.exists().then_some(self.path)
    }

    /// This run has written nothing. What an earlier one has left stays.
    pub fn remove(self) {
        if self.path != resumable_name(&self.target)
            || fs::metadata(&self.path).is_ok_and(|file| file.len() == 0)
        {
            let _ = fs::remove_file(self.path);
        }
    }
}

/// Claims the extra space first, so that a full disk leaves the old contents as they were.
fn overwrite(target: &Path, source: &Path) -> io::Result<()> {
    let (mut source, mut target) = (File::open(source)?, File::options().write(true).open(target)?);
    let (length, old_length) = (source.metadata()?.len(), target.seek(SeekFrom::End(0))?);
    source.seek(SeekFrom::Start(old_length))?;
    if let Err(error) = io::copy(&mut source, &mut target).and_then(|_| sync(&target)) {
        let _ = target.set_len(old_length);
        return Err(error);
    }
    source.rewind()?;
    target.rewind()?;
    io::copy(&mut source.take(old_length), &mut target)?;
    target.set_len(length)?;
    sync(&target)
}

/// Some file systems cannot sync, which is no reason to refuse them.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| match error.kind() {
        io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    })
}
