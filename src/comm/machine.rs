//! What the machine lets this process have: threads, memory, and cores of its own.
//!
//! The facts come from Linux's `/proc` and `/sys`. Elsewhere there is no memory limit and no pinning.

#[cfg(feature = "cli")]
pub(crate) mod description;

use std::cell::Cell;
use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use core_affinity::CoreId;

/// How many threads can run at once, given the allowed CPU set and any cgroup (v1 or v2) quota.
pub(crate) fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The CPUs that the calling thread may run on, where the system says.
pub(crate) fn allowed_cpus() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

/// The least of physical memory, the cgroup's limit and the address-space limit, in bytes.
///
/// Reading them takes longer than a small run, so a thread keeps its reading for a moment.
pub(crate) fn memory_limit() -> Option<u64> {
    const KEPT_FOR: Duration = Duration::from_millis(50);
    thread_local!(static READING: Cell<Option<(Instant, Option<u64>)>> = const { Cell::new(None) });
    let read = || {
        (Instant::now(), if cfg!(target_os = "linux") { memory_limit_under(Path::new("/")) } else { None })
    };
    let reading = READING.get().filter(|(taken, _)| taken.elapsed() < KEPT_FOR).unwrap_or_else(read);
    READING.set(Some(reading));
    reading.1
}

/// What `ulimit -v` sets, in bytes.
pub(crate) fn address_space_limit() -> Option<u64> {
    address_space_limit_under(Path::new("/"))
}

fn address_space_limit_under(root: &Path) -> Option<u64> {
    number_after(&root.join("proc/self/limits"), "Max address space")
}

fn memory_limit_under(root: &Path) -> Option<u64> {
    let limit_in = |folder: PathBuf| {
        number_after(&folder.join("memory.max"), "")
            .or_else(|| number_after(&folder.join("memory.limit_in_bytes"), ""))
    };
    let cgroup_limits = cgroup_folders(root, "memory").into_iter().filter_map(limit_in);
    cgroup_limits.chain(physical_memory_under(root)).chain(address_space_limit_under(root)).min()
}

/// The whole machine's memory, in bytes.
fn physical_memory_under(root: &Path) -> Option<u64> {
    number_after(&root.join("proc/meminfo"), "MemTotal:").map(|kib| kib.saturating_mul(1024))
}

/// The folders of the cgroups (v1 or v2) in which `controller` may limit this process: its own, and their ancestors.
fn cgroup_folders(root: &Path, controller: &str) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    for line in fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default().lines() {
        // A line is `id:controllers:group`. That of v2 names no controllers, and stands for all.
        let Some((controllers, group)) = line.split_once(':').and_then(|(_, rest)| rest.split_once(':'))
        else {
            continue;
        };
        if controllers.is_empty() || controllers.split(',').any(|name| name == controller) {
            let mount = root.join("sys/fs/cgroup").join(controllers);
            folders
                .extend(Path::new(group.trim_start_matches('/')).ancestors().map(|group| mount.join(group)));
        }
    }
    folders
}

/// The number that follows `label` at the start of a line. Words like "max" and "unlimited" are none.
fn number_after(file: &Path, label: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.trim_start().split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

/// A CPU for each worker, which no other simulation claims until this is dropped.
#[derive(Debug)]
pub(crate) struct Cores(Vec<Claim>);

#[derive(Debug)]
struct Claim {
    cpu: Cpu,
    /// The CPU's directory in `/sys`. Locking it needs no file of our own, and ends with the process.
    directory: File,
}

/// Sorts so that CPUs that share memory, and then those that share a core, are neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Cpu {
    node: u64,
    /// The first of the hardware threads of its physical core.
    core: u64,
    id: usize,
}

impl Cores {
    /// Claims CPUs from the calling thread's allowed set, or none if too few are free.
    pub fn claim(workers: usize) -> Option<Self> {
        if !cfg!(target_os = "linux") {
            return None;
        }
        Self::claim_under(Path::new("/sys/devices/system/cpu"), &allowed_cpus(), workers)
    }

    /// Pins the calling thread to the CPU of `worker`. Returns whether that worked.
    pub fn pin(&self, worker: usize) -> bool {
        self.0.get(worker).is_some_and(|claim| core_affinity::set_for_current(CoreId { id: claim.cpu.id }))
    }

    fn claim_under(root: &Path, allowed: &[usize], workers: usize) -> Option<Self> {
        if workers > allowed.len() {
            return None;
        }
        let free = by_preference(root, allowed).into_iter().filter_map(|cpu| {
            let directory = File::open(root.join(format!("cpu{}", cpu.id))).ok()?;
            directory.try_lock().ok()?;
            Some(Claim { cpu, directory })
        });
        let mut claims: Vec<_> = free.take(workers).collect();
        claims.sort_by_key(|claim| claim.cpu);
        (claims.len() == workers).then_some(Self(claims))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // Closing would not be enough while a child between fork and exec has the descriptor too.
        let _ = self.directory.unlock();
    }
}

/// One thread of every physical core before the second of any, and within that, node by node.
fn by_preference(root: &Path, allowed: &[usize]) -> Vec<Cpu> {
    let mut threads_seen = HashMap::new();
    let mut ranked = Vec::new();
    for &id in allowed {
        let directory = root.join(format!("cpu{id}"));
        let core = physical_core(&directory).unwrap_or(id as u64);
        let sibling = *threads_seen.entry(core).and_modify(|seen| *seen += 1).or_insert(0);
        ranked.push((sibling, Cpu { node: numa_node(&directory).unwrap_or(0), core, id }));
    }
    ranked.sort();
    ranked.into_iter().map(|(_, cpu)| cpu).collect()
}

/// The first of the hardware threads of a CPU's core.
fn physical_core(cpu_directory: &Path) -> Option<u64> {
    number_after(&cpu_directory.join("topology/thread_siblings_list"), "")
}

fn numa_node(cpu_directory: &Path) -> Option<u64> {
    let mut entries = fs::read_dir(cpu_directory).ok()?.flatten();
    entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    fn write(root: &Path, file: &str, text: &str) {
        let path = root.join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    #[test]
    fn the_tightest_memory_limit_wins() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(memory_limit_under(root.path()), None);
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
            ("sys/fs/cgroup/memory/other/memory.limit_in_bytes", "1\n", 7000),
            ("sys/fs/cgroup/memory/job/step/memory.limit_in_bytes", "6000\n", 6000),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "5000\n", 5000),
            ("proc/self/limits", "Max address space  4000  4500  bytes\n", 4000),
        ] {
            write(root.path(), file, text);
            assert_eq!(memory_limit_under(root.path()), Some(limit), "after {file}");
        }
    }

    #[test]
    fn claims_take_free_physical_cores_first_and_group_them_by_node() {
        // CPUs n and n + 4 share a core; even CPUs are on node 0, odd ones on node 1.
        let root = tempfile::tempdir().unwrap();
        for id in 0..8 {
            let siblings = format!("{},{}\n", id % 4, id % 4 + 4);
            write(root.path(), &format!("cpu{id}/topology/thread_siblings_list"), &siblings);
            write(root.path(), &format!("cpu{id}/node{}", id % 2), "");
        }
        let claim = |allowed: &[usize], workers| Cores::claim_under(root.path(), allowed, workers);
        let ids =
            |cores: &Option<Cores>| cores.iter().flat_map(|c| &c.0).map(|c| c.cpu.id).collect::<Vec<_>>();
        let all = [0, 1, 2, 3, 4, 5, 6, 7];

        assert_eq!(ids(&claim(&all, 6)), [0, 4, 2, 6, 1, 3]);
        assert_eq!(ids(&claim(&[1, 5, 7], 2)), [1, 7]);
        let first = claim(&all, 2);
        let second = claim(&all, 2);
        assert_eq!((ids(&first), ids(&second)), (vec![0, 2], vec![1, 3]));
        assert!(claim(&all, 5).is_none());
        drop((first, second));
        assert_eq!(ids(&claim(&all, 8)).len(), 8);
    }

    #[test]
    fn pinning_narrows_the_calling_thread_to_its_claim() {
        let id = core_affinity::get_core_ids().unwrap().pop().unwrap().id;
        let root = tempfile::tempdir().unwrap();
        write(root.path(), &format!("cpu{id}/node0"), "");
        let cores = Cores::claim_under(root.path(), &[id], 1).unwrap();
        let worker = std::thread::spawn(move || (cores.pin(1), cores.pin(0), core_affinity::get_core_ids()));
        assert_eq!(worker.join().unwrap(), (false, true, Some(vec![CoreId { id }])));
    }
}
