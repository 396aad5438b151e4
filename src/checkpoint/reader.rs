//! Reads a checkpoint frame by frame, and checks all that can be checked without the model.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use super::frame::{self, HEAD_BYTES, Head, Kind, MAGIC, VERSION};
use super::header::Header;
use crate::kernel::{Error, Moment};
use crate::model::{Conditions, Ties};

pub(super) const DAMAGED: &str = "it is damaged";
const CUT_SHORT: &str = "it is cut short";

pub(super) fn unreadable(path: &Path, cause: impl Display) -> Error {
    Error::Checkpoint(format!("cannot use the checkpoint {}: {cause}", path.display()))
}

/// Invariant: it allocates no more than the file has left.
struct Frames {
    file: BufReader<File>,
    left: u64,
    id: u32,
}

impl Frames {
    fn open(path: &Path) -> Result<Self, String> {
        // Opening a pipe would wait for a writer.
        fs::metadata(path)
            .map_err(|error| error.to_string())?
            .is_file()
            .then_some(())
            .ok_or("it is not a file")?;
        let (left, file) = File::open(path)
            .and_then(|file| Ok((file.metadata()?.len(), file)))
            .map_err(|error| error.to_string())?;
        let mut frames = Self { file: BufReader::new(file), left, id: 0 };
        let magic = frames.take(left.min(MAGIC.len() as u64))?;
        match magic.len() {
            0 => return Err("it is empty".into()),
            _ if !MAGIC.starts_with(&magic) => {
                return Err("it is not a Warpline checkpoint, or is damaged".into());
            }
            _ => {}
        }
        let words = frames.take(8)?;
        match words.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect::<Vec<_>>()[..] {
            [VERSION, check] if check == !VERSION => Ok(frames),
            [version, check] if version > VERSION && check == !version => Err(format!(
                "it has format version {version}, and this release reads up to {VERSION}\n  \
                 help: it is from a newer release of Warpline, so use that"
            )),
            _ => Err(DAMAGED.into()),
        }
    }

    fn take(&mut self, len: u64) -> Result<Vec<u8>, String> {
        self.left = self.left.checked_sub(len).ok_or(CUT_SHORT)?;
        let mut bytes = frame::zeros(len).ok_or("there is not enough memory")?;
        self.file.read_exact(&mut bytes).map_err(|error| error.to_string()).map(|()| bytes)
    }

    fn next(&mut self) -> Result<(Head, Vec<u8>), String> {
        let head = self.take(HEAD_BYTES as u64)?;
        let head = head.first_chunk().and_then(|head| Head::read(head, self.id)).ok_or(DAMAGED)?;
        let stored = self.take(head.stored_bytes)?;
        if crc32fast::hash(&stored) == head.checksum { Ok((head, stored)) } else { Err(DAMAGED.into()) }
    }
}

pub(super) struct Reader {
    pub path: PathBuf,
    pub header: Header,
    frames: Frames,
    /// How many LPs and events are still to come.
    owed: [u64; 2],
    /// Of the checksums of their frames so far.
    sum: u64,
    /// Once the last frame has been read, or reading has been given up.
    attachment: Option<Vec<u8>>,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let open = || {
            let mut frames = Frames::open(path)?;
            let (head, stored) = frames.next()?;
            let raw = head.unpack(&stored).filter(|_| head.kind == Kind::Header);
            let header = raw
                .and_then(|raw| postcard::from_bytes::<Header>(&raw).ok())
                .filter(Header::is_plausible)
                .ok_or(DAMAGED)?;
            frames.id = head.checksum;
            let owed = [header.lps.into(), header.pending];
            Ok(Self { path: path.to_owned(), header, frames, owed, sum: 0, attachment: None })
        };
        open().map_err(|cause: String| unreadable(path, cause))
    }

    /// The next frame of LPs or events, still compressed. After the last, the file is known to be whole.
    pub fn next(&mut self) -> Result<Option<(Head, Vec<u8>)>, Error> {
        let mut next = || {
            if self.attachment.is_some() {
                return Ok(None);
            }
            let (head, stored) = self.frames.next()?;
            let owed = match head.kind {
                Kind::Lps => &mut self.owed[0],
                Kind::Events => &mut self.owed[1],
                Kind::Attachment
                    if self.owed == [0; 2] && self.sum == head.shape && self.frames.left == 0 =>
                {
                    self.attachment = Some(head.unpack(&stored).ok_or(DAMAGED)?);
                    return Ok(None);
                }
                _ => return Err(DAMAGED.into()),
            };
            self.sum += u64::from(head.checksum);
            *owed = owed.checked_sub(head.records).ok_or(DAMAGED)?;
            Ok(Some((head, stored)))
        };
        next().map_err(|cause: String| {
            self.give_up();
            unreadable(&self.path, cause)
        })
    }

    /// There will be no more frames.
    pub fn give_up(&mut self) {
        self.attachment.get_or_insert_default();
    }
}

/// What a checkpoint holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contents {
    /// The version of the file's format.
    pub version: u32,
    /// The [model's name](super::Checkpoint::model).
    pub model: String,
    /// Its [parameters](super::Checkpoint::parameter).
    pub parameters: BTreeMap<String, String>,
    /// The seed.
    pub seed: u64,
    /// The rule for ties.
    pub ties: Ties,
    /// The end of the warm-up.
    pub warm_up: Moment,
    /// The virtual time that the run had reached.
    pub time: Moment,
    /// How many LPs there are.
    pub lps: u32,
    /// The events that have yet to run.
    pub pending: u64,
    /// The events that have.
    pub committed: u64,
    /// The outputs that had been delivered.
    pub outputs: u64,
    /// Whether the run began with [lazy cancellation](crate::Simulation::lazy_cancellation), and must go on with it.
    pub is_lazy: bool,
    /// What the program [attached](super::Checkpoint::attach).
    pub attachment: Vec<u8>,
}

impl Contents {
    /// Reads the whole file, and checks that it is not damaged. It needs no model.
    ///
    /// # Errors
    ///
    /// [`Error::Checkpoint`] if the file cannot be read, is damaged, is no checkpoint, or is from a newer release.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::read_at(path.as_ref())
    }

    fn read_at(path: &Path) -> Result<Self, Error> {
        let mut reader = Reader::open(path)?;
        while reader.next()?.is_some() {}
        let (time, totals) = (reader.header.moment(reader.header.time), reader.header.totals());
        let Conditions { ties, warm_up, .. } = reader.header.conditions();
        let warm_up = reader.header.moment(warm_up);
        let Header { model, parameters, seed, lps, pending, is_lazy, .. } = reader.header;
        let (committed, outputs, attachment) =
            (totals.committed, totals.outputs, reader.attachment.unwrap_or_default());
        Ok(Self {
            version: VERSION,
            model,
            parameters,
            seed,
            ties,
            warm_up,
            time,
            lps,
            pending,
            committed,
            outputs,
            is_lazy,
            attachment,
        })
    }
}
