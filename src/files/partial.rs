//! A file that is written beside its target, and takes the target's place once it is whole.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::paths::{fixed_partial_name, follow_links, linked_inode, names_a_folder};

/// A unique name keeps so many characters of the target's. At four bytes each, it stays within the usual limit of 255.
const NAME_CHARS: usize = 50;
/// Among 2^24 random names, this many that are all taken mean that something else is wrong.
const MOST_NAMES_TRIED: u32 = 1000;

/// Whatever happens while it is written, the target stays as it was.
pub(crate) struct PartialFile {
    file: File,
    path: PathBuf,
    /// The file that it is to replace, with all symbolic links followed. It need not exist.
    target: PathBuf,
    on_drop: OnDrop,
}

enum OnDrop {
    Remove,
    /// The file may hold what an earlier run has left.
    RemoveIfEmpty,
    Keep,
}

impl PartialFile {
    /// Creates `NAME.XXXXXX.partial`, so that several runs can write one target. Dropping it removes it.
    pub fn with_unique_name(name: &Path) -> io::Result<Self> {
        let target = find_target(name)?;
        for attempt in 0..MOST_NAMES_TRIED {
            let random = RandomState::new().hash_one(attempt) & 0xff_ffff;
            let path = tagged_name(&target, &format!("{random:06x}"));
            match File::create_new(&path) {
                Ok(file) => {
                    return Self { file, path, target, on_drop: OnDrop::Remove }.with_old_permissions();
                }
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
            }
        }
        Err(io::Error::other("no name is free for its .partial file"))
    }

    /// Fails if no partial file could be made for `name`. It disturbs no run that is writing one.
    ///
    /// It makes and removes an empty file. That always has the same name, so what a crash leaves goes with the next check.
    #[cfg(feature = "cli")]
    pub fn check_place(name: &Path) -> io::Result<()> {
        let path = tagged_name(&find_target(name)?, "check");
        if File::options().append(true).create(true).open(&path)?.metadata()?.len() == 0 {
            // Another run's check may have removed it already.
            let _ = fs::remove_file(&path);
        }
        Ok(())
    }

    /// Opens and locks `NAME.partial`, which a later run can find, and of which crashes leave no more than one.
    ///
    /// It keeps its contents, also when it is dropped, until it is [cleared](Self::clear).
    pub fn with_fixed_name(name: &Path) -> io::Result<Self> {
        let target = find_target(name)?;
        let path = fixed_partial_name(&target);
        let file = File::options().write(true).create(true).truncate(false).open(&path)?;
        // A file system without locks is no reason to refuse. A file that has lost its name since it was opened is
        // another run's finished one.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || !path.exists() {
            return Err(io::Error::other("another run is writing it"));
        }
        Self { file, path, target, on_drop: OnDrop::RemoveIfEmpty }.with_old_permissions()
    }

    fn with_old_permissions(self) -> io::Result<Self> {
        if let Ok(old) = fs::metadata(&self.target) {
            self.file.set_permissions(old.permissions())?;
        }
        Ok(self)
    }

    /// The open file, to write to.
    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    /// Discards what an earlier run has left in the file. From now on, dropping it removes it.
    pub fn clear(&mut self) -> io::Result<()> {
        self.on_drop = OnDrop::Remove;
        self.file.set_len(0)
    }

    /// Waits until all that was written is on the disk.
    pub fn sync(&self) -> io::Result<()> {
        sync(&self.file)
    }

    /// Syncs the file and gives it the target's name, in one step that no crash can split. Any other hard links of the
    /// target keep the old contents. After an error, the new contents are still in the partial file.
    pub fn rename_to_target(&mut self) -> io::Result<()> {
        self.sync()?;
        fs::rename(&self.path, &self.target)?;
        self.on_drop = OnDrop::Keep;
        self.sync_folder();
        Ok(())
    }

    /// Like [`rename_to_target`](Self::rename_to_target), but a target with several hard links is overwritten, so that
    /// all of them get the new contents.
    pub fn replace_target(&mut self) -> io::Result<()> {
        if linked_inode(&self.target).is_none() {
            return self.rename_to_target();
        }
        self.sync()?;
        overwrite(&self.target, &self.path)?;
        let _ = fs::remove_file(&self.path);
        self.on_drop = OnDrop::Keep;
        self.sync_folder();
        Ok(())
    }

    /// Not every system can open a folder, and under one name or the other the contents are safe.
    fn sync_folder(&self) {
        if let Some(Ok(folder)) = self.target.parent().map(File::open) {
            let _ = folder.sync_all();
        }
    }

    /// Leaves the file beside the target. Returns where it is, unless someone has removed it.
    pub fn keep(mut self) -> Option<PathBuf> {
        self.on_drop = OnDrop::Keep;
        self.path.exists().then(|| self.path.clone())
    }
}

impl Drop for PartialFile {
    fn drop(&mut self) {
        let is_unwanted = match self.on_drop {
            OnDrop::Remove => true,
            OnDrop::RemoveIfEmpty => fs::metadata(&self.path).is_ok_and(|file| file.len() == 0),
            OnDrop::Keep => false,
        };
        if is_unwanted {
            let _ = fs::remove_file(&self.path);
        }
        // Closing would not be enough while a child between fork and exec has the descriptor too.
        let _ = self.file.unlock();
    }
}

/// `NAME.TAG.partial`, beside `target`.
fn tagged_name(target: &Path, tag: &str) -> PathBuf {
    let start: String =
        target.file_name().unwrap_or_default().to_string_lossy().chars().take(NAME_CHARS).collect();
    target.with_file_name(format!("{start}.{tag}.partial"))
}

/// The regular file that `name` leads to, or would once it exists.
fn find_target(name: &Path) -> io::Result<PathBuf> {
    let target = follow_links(name)?;
    if fs::symlink_metadata(&target).is_ok_and(|old| !old.is_file()) {
        Err(io::Error::other("it is not a file"))
    } else if names_a_folder(name) || target.file_name().is_none() {
        Err(io::Error::other("it does not name a file"))
    } else {
        Ok(target)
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
fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| match error.kind() {
        io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    })
}

#[cfg(all(test, unix))]
mod tests {
    use std::io::Write;

    use super::*;

    fn written(partial: io::Result<PartialFile>, text: &str) -> PartialFile {
        let partial = partial.unwrap();
        partial.file().write_all(text.as_bytes()).unwrap();
        partial
    }

    #[test]
    fn dropping_removes_all_but_what_a_later_run_may_go_on_with() {
        let folder = tempfile::tempdir().unwrap();
        let (name, files) = (folder.path().join("out"), || fs::read_dir(&folder).unwrap().count());
        drop([1, 2].map(|_| written(PartialFile::with_unique_name(&name), "new")));
        drop(written(PartialFile::with_fixed_name(&name), ""));
        assert_eq!(files(), 0);

        drop(written(PartialFile::with_fixed_name(&name), "earlier"));
        let mut later = PartialFile::with_fixed_name(&name).unwrap();
        assert!(PartialFile::with_fixed_name(&name).is_err(), "it is locked");
        assert_eq!(fs::read_to_string(later.path()).unwrap(), "earlier");
        later.clear().unwrap();
        drop(written(Ok(later), "new"));
        assert_eq!(files(), 0);
    }

    #[test]
    fn other_hard_links_follow_a_replacement_but_not_a_rename() {
        let folder = tempfile::tempdir().unwrap();
        let [name, link] = ["out", "link"].map(|name| folder.path().join(name));
        let contents = || [&name, &link].map(|path| fs::read_to_string(path).unwrap());
        fs::write(&name, "old").unwrap();
        fs::hard_link(&name, &link).unwrap();
        written(PartialFile::with_unique_name(&name), "replaced").replace_target().unwrap();
        assert_eq!(contents(), ["replaced", "replaced"]);
        written(PartialFile::with_fixed_name(&name), "renamed").rename_to_target().unwrap();
        assert_eq!(contents(), ["renamed", "replaced"]);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    }

    #[test]
    fn a_check_clears_up_after_one_that_was_killed() {
        let folder = tempfile::tempdir().unwrap();
        File::create(folder.path().join("out.check.partial")).unwrap();
        PartialFile::check_place(&folder.path().join("out")).unwrap();
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
        assert!(PartialFile::check_place(&folder.path().join("missing/out")).is_err());
    }

    #[test]
    fn a_loop_of_links_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let name = folder.path().join("loop");
        std::os::unix::fs::symlink(&name, &name).unwrap();
        assert!(PartialFile::with_fixed_name(&name).is_err());
    }
}
