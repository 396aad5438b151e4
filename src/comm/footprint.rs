//! How much memory the process really uses, which no hint of the model's need tell.

use std::fs::File;
use std::io::{Read, Seek};

use super::machine;

pub(crate) struct Footprint {
    statm: File,
    limit: usize,
    /// Whether that limit counts pages that were never touched, as `ulimit -v` does.
    counts_addresses: bool,
}

impl Footprint {
    /// Only Linux has one.
    pub fn open() -> Option<Self> {
        let limit = machine::memory_limit()?;
        Some(Self {
            statm: File::open("/proc/self/statm").ok()?,
            limit: limit.try_into().unwrap_or(usize::MAX),
            counts_addresses: machine::address_space_limit() == Some(limit),
        })
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// In bytes: a size that grows whenever the process takes more of anything that counts, and what the limit leaves.
    pub fn read(&mut self) -> Option<(usize, usize)> {
        let mut text = [0; 48];
        let len = self.statm.rewind().and_then(|()| self.statm.read(&mut text)).ok()?;
        let mut fields = str::from_utf8(&text[..len]).ok()?.split(' ');
        let mut next = || fields.next()?.parse::<usize>().ok()?.checked_mul(page_size()?);
        let (mapped, resident) = (next()?, next()?);
        let (size, counted) =
            if self.counts_addresses { (resident + mapped, mapped) } else { (resident, resident) };
        Some((size, self.limit.saturating_sub(counted)))
    }
}

fn page_size() -> Option<usize> {
    // SAFETY: it only reads a constant of the system.
    #[cfg(target_os = "linux")]
    return unsafe { libc::sysconf(libc::_SC_PAGESIZE) }.try_into().ok();
    #[cfg(not(target_os = "linux"))]
    None
}
