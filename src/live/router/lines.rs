//! Cuts what a client sends into lines, in bounded memory.

use std::io::{self, BufRead, BufReader, Read};

/// The longest request, in bytes.
pub(super) const MAX_LINE: usize = 1 << 20;

pub(super) enum Input {
    Line(Vec<u8>),
    /// The start of a line that is too long. The rest of it will be skipped.
    Oversized(Vec<u8>),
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
            Input::Oversized(std::mem::take(&mut self.line))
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

/// Whether a connection's first line belongs to a protocol that a web page can make a browser speak, and hide
/// requests in: HTTP, or a binary one such as TLS.
pub(super) fn is_foreign(first_line: &[u8]) -> bool {
    let method = first_line.iter().take_while(|byte| byte.is_ascii_uppercase()).count();
    let is_http = method > 0 && first_line.get(method) == Some(&b' ');
    is_http || first_line.first().is_some_and(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
}
