//! A buffered writer that leaves only whole lines in a file, even when a write fails.

use std::fs::File;
use std::io::{self, IsTerminal, Seek, SeekFrom, Write};
use std::path::Path;

use super::resume::Mark;

/// Lines are written once they have so many bytes, which is what a pipe holds on Linux.
const BUFFER: usize = 1 << 16;

pub(super) struct LineBuffer {
    /// `None` for a stdout that cannot be had as a file.
    file: Option<File>,
    buffer: Vec<u8>,
    is_terminal: bool,
    /// The bytes that have been written, in whole lines.
    length: u64,
    /// Their CRC-32, if it is wanted.
    checksum: Option<crc32fast::Hasher>,
    /// Whether an earlier run's lines may follow. They stay until this run is under way.
    has_tail: bool,
}

impl LineBuffer {
    pub fn new(file: File) -> Self {
        Self::over(file.is_terminal(), Some(file))
    }

    fn over(is_terminal: bool, file: Option<File>) -> Self {
        Self { file, buffer: Vec::new(), is_terminal, length: 0, checksum: None, has_tail: false }
    }

    /// The file has the lines up to `mark` already, and stands after them.
    pub fn continuing(file: File, mark: &Mark) -> Self {
        Self {
            length: mark.bytes,
            checksum: Some(crc32fast::Hasher::new_with_initial(mark.checksum)),
            has_tail: true,
            ..Self::new(file)
        }
    }

    /// Marks what has been flushed for `target`, if the buffer is [`continuing`](Self::continuing).
    pub fn mark(&self, target: &Path) -> Option<Mark> {
        let checksum = self.checksum.clone()?.finalize();
        Some(Mark { file: target.to_string_lossy().into_owned(), bytes: self.length, checksum })
    }

    pub fn stdout() -> Self {
        // The standard library's own buffer would hide how much of a failed write went through.
        #[cfg(unix)]
        if let Ok(descriptor) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
            return Self::new(descriptor.into());
        }
        Self::over(io::stdout().is_terminal(), None)
    }

    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    pub fn has_written(&self) -> bool {
        self.length > 0
    }

    pub fn write(&mut self, lines: &str) -> io::Result<()> {
        self.buffer.extend_from_slice(lines.as_bytes());
        if self.is_terminal || self.buffer.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    /// What cannot be written is dropped, so nothing may be written after an error.
    pub fn flush(&mut self) -> io::Result<()> {
        if !self.buffer.is_empty() {
            self.drop_tail()?;
        }
        let (written, result) = match &self.file {
            Some(file) => write_counting(file, &self.buffer),
            None => write_counting(io::stdout(), &self.buffer),
        };
        let whole = self.buffer[..written].iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        if let (Some(file), Err(_)) = (&self.file, &result) {
            // A pipe or a device cannot take anything back.
            let _ = take_back(file, (written - whole) as u64);
        }
        self.length += whole as u64;
        if let Some(checksum) = &mut self.checksum {
            checksum.update(&self.buffer[..whole]);
        }
        self.buffer.clear();
        result
    }

    /// Cuts off the lines of an earlier run that follow this run's.
    pub fn drop_tail(&mut self) -> io::Result<()> {
        match &self.file {
            Some(file) if std::mem::take(&mut self.has_tail) => file.set_len(self.length),
            _ => Ok(()),
        }
    }
}

/// Like `write_all`, but also says how far it got.
fn write_counting(mut writer: impl Write, bytes: &[u8]) -> (usize, io::Result<()>) {
    let mut written = 0;
    while written < bytes.len() {
        match writer.write(&bytes[written..]) {
            Ok(0) => return (written, Err(io::ErrorKind::WriteZero.into())),
            Ok(length) => written += length,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return (written, Err(error)),
        }
    }
    (written, Ok(()))
}

/// Removes the last `bytes` that were written, unless something else follows them.
fn take_back(mut file: &File, bytes: u64) -> io::Result<()> {
    let end = file.stream_position()?;
    if (1..=end).contains(&bytes) && end == file.metadata()?.len() {
        file.set_len(end - bytes)?;
        file.seek(SeekFrom::Start(end - bytes))?;
    }
    Ok(())
}
