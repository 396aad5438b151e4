//! A buffered writer that leaves only whole lines in a file, even when a write fails.

use std::fs::File;
use std::io::{self, IsTerminal, Seek, SeekFrom, Write};

use crate::files::sync;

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
        Self {
            is_terminal: file.is_terminal(),
            file: Some(file),
            buffer: Vec::new(),
            length: 0,
            checksum: None,
            has_tail: false,
        }
    }

    /// The file has lines with this length and checksum already, and stands after them.
    pub fn continuing(file: File, (length, checksum): (u64, u32)) -> Self {
        Self {
            length,
            checksum: Some(crc32fast::Hasher::new_with_initial(checksum)),
            has_tail: true,
            ..Self::new(file)
        }
    }

    /// The length and checksum of what has been flushed, if it is [`continuing`](Self::continuing).
    pub fn written(&self) -> Option<(u64, u32)> {
        Some((self.length, self.checksum.clone()?.finalize()))
    }

    pub fn stdout() -> Self {
        // The standard library's own buffer would hide how much of a failed write went through.
        #[cfg(unix)]
        if let Ok(descriptor) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
            return Self::new(descriptor.into());
        }
        Self {
            is_terminal: io::stdout().is_terminal(),
            file: None,
            buffer: Vec::new(),
            length: 0,
            checksum: None,
            has_tail: false,
        }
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
        self.checksum.iter_mut().for_each(|checksum| checksum.update(&self.buffer[..whole]));
        self.buffer.clear();
        result
    }

    /// Waits until all that was flushed is on the disk.
    pub fn sync(&mut self) -> io::Result<()> {
        self.drop_tail()?;
        self.file.as_ref().map_or(Ok(()), sync)
    }

    fn drop_tail(&mut self) -> io::Result<()> {
        self.file
            .as_ref()
            .filter(|_| std::mem::take(&mut self.has_tail))
            .map_or(Ok(()), |file| file.set_len(self.length))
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
