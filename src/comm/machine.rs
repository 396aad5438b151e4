//! What the machine lets this process have: threads, memory, and cores of its own.
//!
//! The facts come from Linux's `/proc` and `/sys`. Elsewhere there is no memory limit and no pinning.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::Path;

use core_affinity::CoreId;

/// How many threads can run at once, given the allowed CPU set and any cgroup (v1 or v2) quota.
pub(crate) fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The least of physical memory, the cgroup's limit and the address-space limit, in bytes.
pub(crate) fn memory_limit() -> Option<u64> {
    if cfg!(target_os = "linux") { memory_limit_under(Path::new("/")) } else { None }
}

fn memory_limit_under(root: &Path) -> Option<u64> {
    let physical = number_after(&root.join("proc/meminfo"), "MemTotal:").map(|kib| kib.saturating_mul(1024));
    let address_space = number_after(&root.join("proc/self/limits"), "Max address space");
    let cgroups = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let cgroup_limits = cgroups.lines().filter_map(|line| cgroup_memory_limit(root, line));
    cgroup_limits.chain(physical).chain(address_space).min()
}

/// The limit that one line of `/proc/self/cgroup` leads to. Those of a group's ancestors bind it too.
fn cgroup_memory_limit(root: &Path, line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    let file = match controllers {
        "" => "memory.max",
        _ if controllers.split(',').any(|name| name == "memory") => "memory.limit_in_bytes",
        _ => return None,
    };
    let mount = root.join("sys/fs/cgroup").join(controllers);
    let groups = Path::new(group.trim_start_matches('/')).ancestors();
    groups.filter_map(|group| number_after(&mount.join(group).join(file), "")).min()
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
        let allowed: Vec<_> = core_affinity::get_core_ids()?.iter().map(|core| core.id).collect();
        Self::claim_under(Path::new("/sys/devices/system/cpu"), &allowed, workers)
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
        let core = number_after(&directory.join("topology/thread_siblings_list"), "").unwrap_or(id as u64);
        let sibling = *threads_seen.entry(core).and_modify(|seen| *seen += 1).or_insert(0);
        ranked.push((sibling, Cpu { node: numa_node(&directory).unwrap_or(0), core, id }));
    }
    ranked.sort();
    ranked.into_iter().map(|(_, cpu)| cpu).collect()
}

fn numa_node(cpu_directory: &Path) -> Option<u64> {
    let mut entries = fs::read_dir(cpu_directory).ok()?.flatten();
    entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}
