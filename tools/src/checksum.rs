//! Tells whether a file has the contents that it had elsewhere, or earlier.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::Serializer;
use serde::ser::Error;

/// The length and CRC-32 of a file, or of its first `most` bytes. A pipe has none, since it can be read only once.
pub fn of_file(path: &Path, most: u64) -> Option<(u64, u32)> {
    let read = || {
        let (mut file, mut hasher, mut len) =
            (BufReader::with_capacity(1 << 16, File::open(path)?.take(most)), crc32fast::Hasher::new(), 0);
        while let bytes @ [_, ..] = file.fill_buf()? {
            hasher.update(bytes);
            let read = bytes.len();
            file.consume(read);
            len += read as u64;
        }
        io::Result::Ok((len, hasher.finalize()))
    };
    path.is_file().then(read)?.ok()
}

/// An input file stands for its contents, wherever it lies.
pub fn of_input<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    match of_file(path, u64::MAX) {
        Some((len, sum)) => {
            serializer.collect_str(&format_args!("a file of {len} bytes with checksum {sum:08x}"))
        }
        None if path.exists() && !path.is_file() => Err(S::Error::custom(format_args!(
            "{} is not a file, so a checkpoint could not tell whether it has changed",
            path.display()
        ))),
        // The model's reader says why it cannot be read.
        None => serializer.serialize_none(),
    }
}

pub fn of_optional_input<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    match path {
        Some(path) => of_input(path, serializer),
        None => serializer.serialize_none(),
    }
}
