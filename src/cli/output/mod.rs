//! Every file that the command writes. It takes its name only once it is whole, and whatever goes wrong, the
//! lines written so far are kept.

mod lines;
mod resume;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::{fs, io};

use anyhow::anyhow;

use crate::cli::console;
use crate::files::PartialFile;
use crate::files::paths::{is_stdout, open_unless_replaceable};
use lines::LineBuffer;
pub use resume::Mark;

/// The open outputs, for [`abandon_all`].
static OPEN: Mutex<Vec<Weak<Mutex<State>>>> = Mutex::new(Vec::new());

/// How much of a run's output there is.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    Interrupted,
    Failed,
}

/// An open file, device, pipe or stdout. Dropping it closes it as [`Extent::Failed`].
pub struct Output(Arc<Mutex<State>>);

struct State {
    name: PathBuf,
    lines: LineBuffer,
    /// `None` for stdout, devices and pipes, which are written directly, and after closing.
    partial: Option<PartialFile>,
    /// The first write that failed. Nothing is written after it.
    error: Option<io::Error>,
}

impl Output {
    /// Opens `name` before the run, so that a bad path costs no time.
    pub fn open(name: &Path) -> anyhow::Result<Self> {
        Self::open_at(name, None)
    }

    /// With a `mark`, a file begins with what it had there, and can be [marked](Self::marker) again.
    pub fn open_at(name: &Path, mark: Option<&Mark>) -> anyhow::Result<Self> {
        if is_stdout(name) {
            return Ok(Self::new(name, LineBuffer::stdout(), None));
        }
        let explain = |error| explain(name, error);
        if let Some(device) = open_unless_replaceable(name).map_err(explain)? {
            return Ok(Self::new(name, LineBuffer::new(device), None));
        }
        let Some(mark) = mark else {
            let partial = PartialFile::with_unique_name(name).map_err(explain)?;
            let lines = LineBuffer::new(partial.file().try_clone().map_err(explain)?);
            return Ok(Self::new(name, lines, Some(partial)));
        };
        let partial = PartialFile::with_fixed_name(name).map_err(explain)?;
        if mark.restore(&partial).map_err(explain)? {
            let lines = LineBuffer::continuing(partial.file().try_clone().map_err(explain)?, mark);
            return Ok(Self::new(name, lines, Some(partial)));
        }
        Err(anyhow!(
            "the output from before the checkpoint, {} bytes, is no longer in {} or its .partial file\n  \
             help: put it back, or get only the rest with `--output -`",
            mark.bytes,
            mark.file
        ))
    }

    fn new(name: &Path, lines: LineBuffer, partial: Option<PartialFile>) -> Self {
        // Files come first, since a pipe may keep `abandon_all` waiting.
        let is_file = partial.is_some();
        let state = Arc::new(Mutex::new(State { name: name.to_owned(), lines, partial, error: None }));
        let mut open = lock(&OPEN);
        let place = if is_file { 0 } else { open.len() };
        open.insert(place, Arc::downgrade(&state));
        Self(state)
    }

    /// Whether it is a file, and not a device or a pipe.
    pub fn is_file(&self) -> bool {
        lock(&self.0).partial.is_some()
    }

    /// Each call brings the output to the disk, and says how far a file has got.
    pub fn marker(&self) -> impl Fn() -> io::Result<Option<Mark>> + use<> {
        let state = self.0.clone();
        move || lock(&state).mark()
    }

    pub fn is_terminal(&self) -> bool {
        lock(&self.0).lines.is_terminal()
    }

    /// Takes whole lines. Returns false once a write has failed; [`Self::close`] then says why.
    pub fn write(&self, lines: &str) -> bool {
        lock(&self.0).attempt(|buffer| buffer.write(lines))
    }

    /// Returns what [`Self::write`] does.
    pub fn flush(&self) -> bool {
        lock(&self.0).attempt(LineBuffer::flush)
    }

    /// Returns the file that holds the output, if it had to be kept beside the one that was asked for. An error
    /// names that file too.
    pub fn close(&self, extent: Extent) -> anyhow::Result<Option<PathBuf>> {
        lock(&self.0).close(extent)
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        lock(&self.0).abandon();
    }
}

impl State {
    /// Takes `step` unless an earlier one has failed. Returns whether all have succeeded.
    fn attempt(&mut self, step: impl FnOnce(&mut LineBuffer) -> io::Result<()>) -> bool {
        if self.error.is_none() {
            self.error = step(&mut self.lines).err();
        }
        self.error.is_none()
    }

    /// Brings the output to the disk, and says how far a file has got.
    fn mark(&mut self) -> io::Result<Option<Mark>> {
        if self.attempt(LineBuffer::flush)
            && let Some(partial) = &self.partial
        {
            self.error = self.lines.drop_tail().and_then(|()| partial.sync()).err();
        }
        if self.error.is_some() {
            return Err(io::Error::other(format!("not all output before it is in {}", self.name.display())));
        }
        Ok(self.partial.as_ref().and_then(|partial| self.lines.mark(partial.target())))
    }

    fn close(&mut self, extent: Extent) -> anyhow::Result<Option<PathBuf>> {
        self.attempt(LineBuffer::flush);
        let mut kept = None;
        if let Some(mut partial) = self.partial.take() {
            let may_replace = match extent {
                Extent::Whole => true,
                Extent::Interrupted => !fs::metadata(partial.target()).is_ok_and(|old| old.len() > 0),
                Extent::Failed => false,
            };
            if may_replace && self.attempt(|lines| lines.drop_tail().and_then(|()| partial.replace_target()))
            {
                return Ok(None);
            }
            if self.lines.has_written() {
                kept = partial.keep();
            }
        }
        match (self.error.take().map(|error| explain(&self.name, error)), kept) {
            (Some(error), Some(kept)) => Err(anyhow!("{}\n  {}", console::with_causes(&error), note(&kept))),
            (Some(error), None) => Err(error),
            (None, kept) => Ok(kept),
        }
    }

    fn abandon(&mut self) {
        match self.close(Extent::Failed) {
            Ok(kept) => tell_of(kept),
            Err(error) => drop(console::fail(&error)),
        }
    }
}

/// For a process that is about to exit while its other threads run: keeps each output as far as it has got, and
/// says where. Whoever writes to one afterwards waits for ever.
pub fn abandon_all() {
    let open: Vec<_> = lock(&OPEN).iter().filter_map(Weak::upgrade).collect();
    for state in open {
        let mut state = lock(&state);
        state.abandon();
        std::mem::forget(state);
    }
}

/// Tells the user of the file that [`Output::close`] has kept, if there is one.
pub fn tell_of(kept: Option<PathBuf>) {
    if let Some(kept) = kept {
        console::tell(note(&kept));
    }
}

/// What [`tell_of`] says.
pub fn note(kept: &Path) -> String {
    format!("note: the output so far is in {}", kept.display())
}

fn explain(name: &Path, error: io::Error) -> anyhow::Error {
    if is_stdout(name) {
        console::stdout_error(error)
    } else {
        anyhow::Error::new(error).context(format!("cannot write to {}", name.display()))
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
