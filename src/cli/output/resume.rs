//! Finds the output that a run had written before the checkpoint from which it goes on.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::files::paths::fixed_partial_name;
use crate::files::{PartialFile, checksum};

/// How far an output file had got, as a checkpoint keeps it. The default is the start of any file.
#[derive(Default, Serialize, Deserialize)]
pub struct Mark {
    /// The name that the output was to take.
    pub(super) file: String,
    pub(super) bytes: u64,
    /// The CRC-32 of those bytes.
    pub(super) checksum: u32,
}

impl Mark {
    /// Makes `partial` begin with the marked bytes, and stand after them. Returns whether they were found.
    ///
    /// A run that was killed has left them in a partial file, and one that ended in the target. Either may have had
    /// another name than this run's.
    pub(super) fn restore(&self, partial: &PartialFile) -> io::Result<bool> {
        let earlier = Path::new(&self.file);
        let earlier_partial = fixed_partial_name(earlier);
        let places = [partial.path(), partial.target(), &earlier_partial, earlier];
        let has_bytes =
            |place: &&Path| checksum::of_file(place, self.bytes) == Some((self.bytes, self.checksum));
        let Some(source) = places.into_iter().find(has_bytes) else { return Ok(false) };
        let mut file = partial.file();
        if source != partial.path() {
            io::copy(&mut File::open(source)?.take(self.bytes), &mut file)?;
        }
        file.seek(SeekFrom::Start(self.bytes))?;
        Ok(true)
    }
}
