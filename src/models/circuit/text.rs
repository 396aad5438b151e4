//! Reading text files as people save them.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, Read};
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The largest file read. It also keeps the number of nets below 2^30, which events rely on.
const SIZE_LIMIT: u64 = 1 << 30;

/// An input file cannot be read, or holds a mistake.
#[derive(Clone, Debug)]
pub struct FileError {
    path: PathBuf,
    flaw: Flaw,
    /// Why the system could not read the file, which the flaw says too. The wrappers keep the error `Clone` and `UnwindSafe`.
    source: Option<Arc<AssertUnwindSafe<io::Error>>>,
}

impl FileError {
    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line, counted from 1, unless the file as a whole is at fault.
    pub fn line(&self) -> Option<u32> {
        self.flaw.line
    }
}

impl Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.flaw.line {
            Some(line) => write!(f, "{}:{line}: {}", self.path.display(), self.flaw.message),
            None => write!(f, "{}: {}", self.path.display(), self.flaw.message),
        }
    }
}

impl PartialEq for FileError {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path && self.flaw == other.flaw
    }
}

impl Eq for FileError {}

impl std::error::Error for FileError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.source.as_ref()?.0)
    }
}

/// What is wrong with a text, whichever file it came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Flaw {
    line: Option<u32>,
    message: String,
}

impl Flaw {
    pub fn at(line: u32, message: impl Display) -> Self {
        Self { line: Some(line), message: message.to_string() }
    }

    pub fn overall(message: impl Display) -> Self {
        Self { line: None, message: message.to_string() }
    }
}

/// Reads and decodes the file at `path`, and hands its text to `parse`.
pub(super) fn read<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T, Flaw>) -> Result<T, FileError> {
    let flawed = |flaw| FileError { path: path.to_owned(), flaw, source: None };
    let bytes = load(path).map_err(|error| {
        let flaw = Flaw::overall(format_args!("cannot read it: {error}"));
        FileError { source: Some(Arc::new(AssertUnwindSafe(error))), ..flawed(flaw) }
    })?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(flawed(Flaw::overall("it is larger than the limit of 1 GiB")));
    }
    decode(bytes).and_then(|text| parse(&text)).map_err(flawed)
}

/// Each line with its number, without its comment and the spaces around it.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (u32, &str)> {
    (1..).zip(text.lines().map(|line| line.split_once('#').map_or(line, |(code, _)| code).trim()))
}

/// Quotes a piece of a file in a message: short, and with nothing in it that a terminal would act on.
pub(super) fn quote(piece: &str) -> String {
    const LONGEST: usize = 60;
    let shown = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    let start: String = piece.chars().take(LONGEST).map(shown).collect();
    format!("`{start}{}`", if piece.chars().nth(LONGEST).is_some() { "…" } else { "" })
}

/// It reads one byte beyond the limit, which shows a file that is too large.
fn load(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(SIZE_LIMIT + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Decodes UTF-8, UTF-16 or a one-byte code page, and ends every line with a line feed alone.
fn decode(bytes: Vec<u8>) -> Result<String, Flaw> {
    // Both formats start with an ASCII character, so a zero byte gives away UTF-16 that has no mark.
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(&bytes, u16::from_be_bytes),
        // Only comments and names can be other than ASCII, and any code page keeps names apart.
        _ => Some(String::from_utf8(bytes).unwrap_or_else(|error| latin1(error.as_bytes()))),
    };
    let text = text.ok_or_else(|| Flaw::overall("it starts as UTF-16, but is damaged or cut short"))?;
    // Byte-order marks also turn up where files were joined; the others come with pasting and from DOS.
    let invisible = ['\u{FEFF}', '\u{200B}', '\u{1A}'];
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").replace(invisible, "");
    if let Some((line, _)) = (1..).zip(text.lines()).find(|(_, line)| line.contains('\0')) {
        let help = "unpack the file if it is compressed, or save it as UTF-8";
        return Err(Flaw::at(line, format_args!("a NUL character, which is not text\n  help: {help}")));
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

fn latin1(bytes: &[u8]) -> String {
    bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes).iter().copied().map(char::from).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let plain = "# é\nINPUT(a)\n\nOUTPUT(a)\n";
        for (mark, end) in [("", "\n"), ("", "\r\n"), ("\u{FEFF}", "\r\n"), ("\u{FEFF}", "\r")] {
            let text = format!("{mark}{}", plain.replace('\n', end));
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, text.into_bytes()] {
                assert_eq!(decode(bytes).unwrap(), plain);
            }
        }
        assert_eq!(decode(plain.chars().map(|c| c as u8).collect()).unwrap(), plain);
    }

    #[test]
    fn binary_files_and_cut_utf16_are_refused() {
        assert!(decode(b"\x1F\x8B\x08\0\0\0".to_vec()).is_err());
        assert!(decode(b"\xFF\xFE0\x001".to_vec()).is_err());
    }

    #[test]
    fn quotes_are_short_and_hold_no_control_characters() {
        assert_eq!(quote("a\x1B[2J"), "`a\\u{1b}[2J`");
        assert_eq!(quote(&"é".repeat(1000)), format!("`{}…`", "é".repeat(60)));
    }
}
