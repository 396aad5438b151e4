//! Cuts what a client sends into lines, in bounded memory.

use std::io::{self, BufRead, BufReader, Read};

/// The longest request, in bytes.
pub(super) const MAX_LINE: usize = 1 << 20;

pub(super) enum Input {
    Line(Vec<u8>),
    /// A line is too long. The rest of it will be skipped.
    Oversized,
    /// No line is whole yet.
    Pending,
    Closed,
}

pub(super) struct Lines<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    skipping: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(reader: R) -> Self {
        Self { reader: BufReader::new(reader), line: Vec::new(), skipping: false }
    }

    /// What has come of the next line.
    pub fn unfinished(&self) -> &[u8] {
        &self.line
    }

    /// Reads once at most, so that a trickle of bytes cannot keep the caller from its deadlines.
    pub fn poll(&mut self) -> Input {
        let bytes = match self.reader.fill_buf() {
            Ok([]) if !self.line.is_empty() => return Input::Line(std::mem::take(&mut self.line)),
            Err(error) if is_transient(&error) => return Input::Pending,
            Ok([]) | Err(_) => return Input::Closed,
            Ok(bytes) => bytes,
        };
        let end = bytes.iter().position(|&byte| byte == b'\n');
        let length = end.unwrap_or(bytes.len());
        if !self.skipping {
            self.line.extend_from_slice(&bytes[..length]);
        }
        self.reader.consume(length + usize::from(end.is_some()));
        if self.line.len() > MAX_LINE {
            self.skipping = end.is_none();
            self.line = Vec::new();
            Input::Oversized
        } else if end.is_none() || std::mem::take(&mut self.skipping) {
            Input::Pending
        } else {
            Input::Line(std::mem::take(&mut self.line))
        }
    }
}

/// Whether a read or write has only timed out, or met a signal.
pub(super) fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut | io::ErrorKind::Interrupted)
}

/// Whether a line that starts with these bytes could be blank, or a JSON object.
pub(super) fn may_be_object(start: &[u8]) -> bool {
    start.trim_ascii_start().first().is_none_or(|&byte| byte == b'{')
}
