//! Tells whether a file has the contents that it had elsewhere, or earlier.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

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
