//! The CPUs that this process may use, and claiming some of them for one run's workers.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::Path;

use core_affinity::CoreId;

use super::files::number_after;

/// How many threads can run at once, given the calling thread's CPU set and any cgroup (v1 or v2) quota.
pub(crate) fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The CPUs that the calling thread may run on, where the system says.
pub(crate) fn allowed_cpus() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

/// Lets the calling thread run on any of these CPUs again.
pub(crate) fn unpin(cpus: &[usize]) {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeros is the empty set, `CPU_SET` checks its index, and the system reads only the size that it is given.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        for &cpu in cpus {
            libc::CPU_SET(cpu, &mut set);
        }
        libc::sched_setaffinity(0, size_of_val(&set), &set);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = cpus;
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
    /// Claims CPUs from those that are `allowed`, or none if too few are free.
    pub fn claim(allowed: &[usize], workers: usize) -> Option<Self> {
        if !cfg!(target_os = "linux") {
            return None;
        }
        Self::claim_under(Path::new("/sys/devices/system/cpu"), allowed, workers)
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
pub(super) fn physical_core(cpu_directory: &Path) -> Option<u64> {
    number_after(&cpu_directory.join("topology/thread_siblings_list"), "")
}

pub(super) fn numa_node(cpu_directory: &Path) -> Option<u64> {
    let mut entries = fs::read_dir(cpu_directory).ok()?.flatten();
    entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::comm::machine::files::write;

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
