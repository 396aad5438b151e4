//! The file's framing: a preamble, then frames that are each compressed and checked by themselves.

pub(super) const MAGIC: &[u8; 20] = b"warpline checkpoint\n";
pub(super) const VERSION: u32 = 1;
pub(super) const HEAD_BYTES: usize = 41;

/// LZ4 cannot shrink anything further than this.
const GREATEST_RATIO: u64 = 256;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Header = 1,
    Lps,
    Events,
    Attachment,
}

/// The version comes with its complement, so that damage is not taken for a newer release.
pub(super) fn preamble() -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes(), &(!VERSION).to_le_bytes()].concat()
}

#[derive(Clone, Copy)]
pub(super) struct Head {
    pub kind: Kind,
    pub records: u64,
    /// The sum of the records' [shapes](super::shape); in the last frame, of the checksums of all LPs' and events' data.
    pub shape: u64,
    raw_bytes: u64,
    pub stored_bytes: u64,
    pub checksum: u32,
}

/// The checksum of a head begins from the file's `id`, so that a frame of another save does not pass.
fn seal(fields: &[u8], id: u32) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(id);
    hasher.update(fields);
    hasher.finalize().to_le_bytes()
}

pub(super) fn pack(kind: Kind, records: u64, shape: u64, raw: &[u8], id: u32) -> Vec<u8> {
    let stored = lz4_flex::block::compress(raw);
    let (checksum, mut frame) = (crc32fast::hash(&stored), Vec::with_capacity(HEAD_BYTES + stored.len()));
    frame.push(kind as u8);
    frame.extend(
        [records, shape, raw.len() as u64, stored.len() as u64].into_iter().flat_map(u64::to_le_bytes),
    );
    frame.extend(checksum.to_le_bytes());
    frame.extend(seal(&frame, id));
    frame.extend(stored);
    frame
}

/// That of the data in a whole frame.
pub(super) fn checksum(frame: &[u8]) -> u32 {
    frame.get(HEAD_BYTES - 8..).and_then(<[u8]>::first_chunk).map_or(0, |&bytes| u32::from_le_bytes(bytes))
}

impl Head {
    /// `None` if it is damaged.
    pub fn read(bytes: &[u8; HEAD_BYTES], id: u32) -> Option<Self> {
        let (fields, sealed) = bytes.split_last_chunk::<4>()?;
        let (&kind, rest) = fields.split_first().filter(|_| seal(fields, id) == *sealed)?;
        let (&[records, shape, raw_bytes, stored_bytes], checksum) = rest.as_chunks::<8>() else {
            return None;
        };
        let [records, shape, raw_bytes, stored_bytes] =
            [records, shape, raw_bytes, stored_bytes].map(u64::from_le_bytes);
        let kind = [Kind::Header, Kind::Lps, Kind::Events, Kind::Attachment]
            .into_iter()
            .find(|&it| it as u8 == kind)?;
        let checksum = u32::from_le_bytes(checksum.try_into().ok()?);
        (raw_bytes / GREATEST_RATIO <= stored_bytes).then_some(Self {
            kind,
            records,
            shape,
            raw_bytes,
            stored_bytes,
            checksum,
        })
    }

    /// `None` if it is damaged.
    pub fn unpack(&self, stored: &[u8]) -> Option<Vec<u8>> {
        let mut raw = zeros(self.raw_bytes)?;
        (lz4_flex::block::decompress_into(stored, &mut raw).ok()? == raw.len()).then_some(raw)
    }
}

pub(super) fn zeros(len: u64) -> Option<Vec<u8>> {
    let (mut bytes, len) = (Vec::new(), len.try_into().ok()?);
    bytes.try_reserve_exact(len).ok()?;
    bytes.resize(len, 0);
    Some(bytes)
}
