//! What the name of an output leads to.

use std::fs::{self, File};
use std::io;
use std::path::{self, Path, PathBuf};

/// No more symbolic links are followed than Linux itself would, so that a loop of them ends.
const MOST_LINKS: usize = 40;

/// Whether `name` stands for stdout.
pub fn is_stdout(name: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1"].iter().any(|stdout| name == Path::new(stdout))
}

/// Opens `name` if it is a device, a pipe or a descriptor, which cannot be replaced and so are written directly.
///
/// It fails for a folder or a read-only file, which a rename would not refuse.
pub fn open_unless_replaceable(name: &Path) -> io::Result<Option<File>> {
    match File::options().append(true).open(name) {
        Ok(file) if !file.metadata()?.is_file() || is_descriptor(name) => Ok(Some(file)),
        Ok(_) => Ok(None),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Whether `name` is a file that the caller holds open, and would lose sight of after a rename.
fn is_descriptor(name: &Path) -> bool {
    ["/dev/stderr", "/dev/fd", "/proc"].iter().any(|place| name.starts_with(place))
}

/// Whether `name` ends in a separator.
pub(super) fn names_a_folder(name: &Path) -> bool {
    name.to_string_lossy().ends_with(path::is_separator)
}

/// The file that `name` leads to, which need not exist. In a loop of links, it is one of them.
pub(super) fn follow_links(name: &Path) -> io::Result<PathBuf> {
    let mut target = path::absolute(name)?;
    for _ in 0..MOST_LINKS {
        let Ok(link) = fs::read_link(&target) else { break };
        target.pop();
        target.push(link);
    }
    Ok(target)
}

/// The name under which a checkpoint, or the output that goes with one, is written until it is whole.
pub fn fixed_partial_name(target: &Path) -> PathBuf {
    let mut name = target.as_os_str().to_owned();
    name.push(".partial");
    name.into()
}

/// Whether both paths lead to one regular file, which need not exist yet.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let place = |path: &Path| match fs::canonicalize(path) {
        Ok(real) => real.is_file().then_some(real),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let target = follow_links(path).ok()?;
            Some(fs::canonicalize(target.parent()?).ok()?.join(target.file_name()?))
        }
        Err(_) => None,
    };
    place(one).is_some_and(|one| Some(one) == place(other)) || are_hard_links(one, other)
}

fn are_hard_links(one: &Path, other: &Path) -> bool {
    linked_inode(one).is_some_and(|one| Some(one) == linked_inode(other))
}

/// The device and inode of a regular file that has several names.
#[cfg(unix)]
pub(super) fn linked_inode(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    let file = fs::metadata(path).ok().filter(|file| file.is_file() && file.nlink() > 1)?;
    Some((file.dev(), file.ino()))
}

#[cfg(not(unix))]
pub(super) fn linked_inode(_: &Path) -> Option<(u64, u64)> {
    None
}
