//! How much memory this process may use, and how much it does.

use std::cell::Cell;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use std::time::{Duration, Instant};

use super::files::{cgroup_folders, number_after};

/// Reading the limits takes longer than a small run, so a thread keeps its reading for this long.
const KEPT_FOR: Duration = Duration::from_millis(50);
/// The files in which a cgroup limits memory. Beyond `memory.high` a process is not killed, but slowed almost to a standstill.
const CGROUP_LIMITS: [&str; 3] = ["memory.max", "memory.high", "memory.limit_in_bytes"];

/// In bytes. Each is `u64::MAX` where there is no such limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MemoryLimits {
    /// The least of physical memory and the cgroup's limits. It counts resident pages, of all processes together.
    pub resident: u64,
    /// What `ulimit -v` sets. It counts every mapped page, for each process by itself.
    pub address_space: u64,
    /// What `ulimit -d` sets. It counts every page that is mapped for writing, for each process by itself.
    pub data: u64,
}

impl MemoryLimits {
    pub const NONE: Self = Self { resident: u64::MAX, address_space: u64::MAX, data: u64::MAX };

    pub fn read() -> Self {
        thread_local!(static READING: Cell<Option<(Instant, MemoryLimits)>> = const { Cell::new(None) });
        if let Some((taken, limits)) = READING.get()
            && taken.elapsed() < KEPT_FOR
        {
            return limits;
        }
        let limits = if cfg!(target_os = "linux") { Self::read_under(Path::new("/")) } else { Self::NONE };
        READING.set(Some((Instant::now(), limits)));
        limits
    }

    fn read_under(root: &Path) -> Self {
        let folders = cgroup_folders(root, "memory");
        let files = folders.iter().flat_map(|folder| CGROUP_LIMITS.map(|name| folder.join(name)));
        let (cgroup_limits, physical) =
            (files.filter_map(|file| number_after(&file, "")), physical_memory_under(root));
        let ulimit = |name| number_after(&root.join("proc/self/limits"), name).unwrap_or(u64::MAX);
        Self {
            resident: cgroup_limits.chain(physical).min().unwrap_or(u64::MAX),
            address_space: ulimit("Max address space"),
            data: ulimit("Max data size"),
        }
    }

    /// The limits of one of so many `processes` that divide the machine.
    pub fn shared_by(self, processes: u64) -> Self {
        Self { resident: self.resident / processes, ..self }
    }

    pub fn least(self) -> u64 {
        self.resident.min(self.address_space).min(self.data)
    }

    /// How much more a process of this size may take.
    pub fn room(self, size: ProcessSize) -> u64 {
        let resident = self.resident.saturating_sub(size.resident);
        resident.min(self.address_space.saturating_sub(size.mapped)).min(self.data.saturating_sub(size.data))
    }
}

/// The whole machine's memory, in bytes.
pub(super) fn physical_memory_under(root: &Path) -> Option<u64> {
    number_after(&root.join("proc/meminfo"), "MemTotal:").map(|kib| kib.saturating_mul(1024))
}

/// What counts against each of the [`MemoryLimits`], in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProcessSize {
    pub resident: u64,
    pub mapped: u64,
    pub data: u64,
}

/// Reads the size of this process, in a few microseconds.
pub(crate) struct SizeReader {
    statm: File,
    page_bytes: u64,
}

impl SizeReader {
    /// Only Linux has one.
    pub fn open() -> Option<Self> {
        Some(Self { page_bytes: page_bytes()?, statm: File::open("/proc/self/statm").ok()? })
    }

    pub fn read(&mut self) -> Option<ProcessSize> {
        // Seven numbers of up to 20 digits.
        let mut text = [0; 160];
        let len = self.statm.rewind().and_then(|()| self.statm.read(&mut text)).ok()?;
        let text = str::from_utf8(&text[..len]).ok()?;
        let field = |place| text.split(' ').nth(place)?.parse::<u64>().ok()?.checked_mul(self.page_bytes);
        Some(ProcessSize { mapped: field(0)?, resident: field(1)?, data: field(5)? })
    }
}

fn page_bytes() -> Option<u64> {
    // SAFETY: it only reads a constant of the system.
    #[cfg(target_os = "linux")]
    return unsafe { libc::sysconf(libc::_SC_PAGESIZE) }.try_into().ok();
    #[cfg(not(target_os = "linux"))]
    None
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::comm::machine::files::write;

    #[test]
    fn the_tightest_memory_limit_wins() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(MemoryLimits::read_under(root.path()), MemoryLimits::NONE);
        write(root.path(), "proc/self/cgroup", "5:cpu:/other\n4:memory:/job/step\n0::/slice/unit\n");
        for (file, text, limit) in [
            ("proc/meminfo", "MemTotal:       8 kB\nMemFree:        1 kB\n", 8192),
            (
                "proc/self/limits",
                "Max stack size  9  9  bytes\nMax address space  unlimited  unlimited\n",
                8192,
            ),
            ("sys/fs/cgroup/slice/unit/memory.max", "max\n", 8192),
            ("sys/fs/cgroup/slice/memory.max", "7000\n", 7000),
            ("sys/fs/cgroup/slice/unit/memory.high", "6500\n", 6500),
            ("sys/fs/cgroup/memory/other/memory.limit_in_bytes", "1\n", 6500),
            ("sys/fs/cgroup/memory/job/step/memory.limit_in_bytes", "6000\n", 6000),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "5000\n", 5000),
            ("proc/self/limits", "Max address space  4000  4500  bytes\n", 4000),
            (
                "proc/self/limits",
                "Max data size  3000  3500  bytes\nMax address space  4000  4500  bytes\n",
                3000,
            ),
        ] {
            write(root.path(), file, text);
            assert_eq!(MemoryLimits::read_under(root.path()).least(), limit, "after {file}");
        }
    }

    #[test]
    fn processes_divide_the_machines_memory_but_not_their_own_limits() {
        let limits = MemoryLimits { resident: 8000, address_space: 3000, data: u64::MAX };
        assert_eq!([1, 2, 4].map(|processes| limits.shared_by(processes).least()), [3000, 3000, 2000]);
    }

    #[test]
    fn each_limit_is_held_against_what_it_counts() {
        let size = ProcessSize { resident: 100, mapped: 900, data: 500 };
        let room = |resident, address_space, data| MemoryLimits { resident, address_space, data }.room(size);
        assert_eq!([room(1000, 9000, 9000), room(9000, 1000, 9000), room(9000, 9000, 1000)], [900, 100, 500]);
    }
}
