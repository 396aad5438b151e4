//! Where `--output` goes. A file takes its name only once it is whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{self, Path, PathBuf};

use anyhow::Context;
use tempfile::TempPath;

use crate::console;

/// How much of a run's output there is.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    Interrupted,
    Failed,
}

/// An open `--output`.
pub struct Output {
    name: PathBuf,
    writer: BufWriter<Box<dyn Write + Send>>,
    is_terminal: bool,
    is_empty: bool,
    /// `None` for stdout, devices and pipes, which are written directly.
    partial: Option<PartialFile>,
}

impl Output {
    /// Opens `name` before the run, so that a bad path costs no time.
    pub fn open(name: &Path) -> anyhow::Result<Self> {
        let (writer, is_terminal, partial): (Box<dyn Write + Send>, _, _) = if is_stdout(name) {
            (Box::new(io::stdout()), io::stdout().is_terminal(), None)
        } else {
            let (file, partial) = create(name).map_err(|error| explain(name, error))?;
            let is_terminal = file.is_terminal();
            (Box::new(file), is_terminal, partial)
        };
        let writer = BufWriter::with_capacity(if is_terminal { 0 } else { 1 << 16 }, writer);
        Ok(Self { name: name.to_owned(), writer, is_terminal, is_empty: true, partial })
    }

    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    pub fn write(&mut self, text: &str) -> anyhow::Result<()> {
        self.is_empty = false;
        self.writer.write_all(text.as_bytes()).map_err(|error| explain(&self.name, error))
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        self.writer.flush().map_err(|error| explain(&self.name, error))
    }

    /// Returns the file that holds the output, if it had to be kept beside the one that was asked for.
    pub fn close(mut self, extent: Extent) -> anyhow::Result<Option<PathBuf>> {
        self.flush()?;
        let Some(PartialFile { path, target }) = self.partial else { return Ok(None) };
        let nothing_to_lose = || fs::metadata(&target).map_or(true, |old| old.len() == 0);
        if extent == Extent::Whole || (extent == Extent::Interrupted && nothing_to_lose()) {
            path.persist(&target).map_err(|failure| explain(&self.name, failure.error))?;
            Ok(None)
        } else if self.is_empty {
            Ok(None)
        } else {
            path.keep().map(Some).context("cannot keep the output so far")
        }
    }
}

/// Whether `name` stands for stdout.
pub fn is_stdout(name: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1"].iter().any(|stdout| name == Path::new(stdout))
}

fn explain(name: &Path, error: io::Error) -> anyhow::Error {
    if is_stdout(name) {
        console::stdout_error(error)
    } else {
        anyhow::Error::new(error).context(format!("cannot write to {}", name.display()))
    }
}

/// A file that is being written beside its target. Dropping it deletes it.
struct PartialFile {
    path: TempPath,
    target: PathBuf,
}

fn create(name: &Path) -> io::Result<(File, Option<PartialFile>)> {
    // Opening without truncating refuses folders and read-only files, which a rename would not.
    let old = match File::options().append(true).open(name) {
        Ok(file) if !file.metadata()?.is_file() || is_descriptor(name) => return Ok((file, None)),
        Ok(file) => Some(file.metadata()?),
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let target = follow_links(name)?;
    let names_a_file = !name.to_string_lossy().ends_with(path::is_separator);
    let (Some(folder), Some(file_name), true) = (target.parent(), target.file_name(), names_a_file) else {
        return Err(io::Error::other("it does not name a file"));
    };
    // Cut short, so that its name is not too long where the target's is not.
    let prefix: String = file_name.to_string_lossy().chars().take(50).chain(['.']).collect();
    // The crate's own way of opening would make the file private to its owner.
    let (file, path) = tempfile::Builder::new()
        .prefix(&prefix)
        .suffix(".partial")
        .make_in(folder, |path| File::create_new(path))?
        .into_parts();
    if let Some(old) = old {
        file.set_permissions(old.permissions())?;
    }
    Ok((file, Some(PartialFile { path, target })))
}

/// Whether `name` is a file that the caller holds open, and would lose sight of after a rename.
fn is_descriptor(name: &Path) -> bool {
    ["/dev/stderr", "/dev/fd", "/proc"].iter().any(|place| name.starts_with(place))
}

/// The file that `name` leads to, which need not exist. Opening `name` has already ruled out a loop of links.
pub fn follow_links(name: &Path) -> io::Result<PathBuf> {
    let mut target = path::absolute(name)?;
    while let Ok(link) = fs::read_link(&target) {
        target.pop();
        target.push(link);
    }
    Ok(target)
}
