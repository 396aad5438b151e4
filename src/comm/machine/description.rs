//! The machine as a benchmark describes it beside its figures.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Value, json};

use super::cores::{default_threads, numa_node, physical_core};
use super::files::cgroup_folders;
use super::memory::physical_memory_under;

/// The part of the machine that this process may use, to keep beside measurements. It is an object with the keys that
/// `machine` has in `warpline bench --json`, and keys may be added.
///
/// The facts come from Linux's `/proc` and `/sys`. Elsewhere only `arch`, `os` and `usable_cpus` are known.
pub fn describe_machine() -> impl Serialize {
    let mut machine = facts_under(Path::new("/"));
    machine["arch"] = std::env::consts::ARCH.into();
    machine["os"] = std::env::consts::OS.into();
    machine["usable_cpus"] = default_threads().into();
    machine
}

/// The CPU of each worker of the run that is under way in this process, if it has so many `workers` and each is pinned to a CPU
/// of its own. Only Linux pins.
pub fn pinned_workers(workers: usize) -> Option<Vec<usize>> {
    pinned_workers_under(Path::new("/proc/self/task"), workers)
}

/// A CPU that the process may use.
struct AllowedCpu {
    id: usize,
    /// Its folder in `/sys`.
    directory: PathBuf,
}

/// What is not known is null, or an empty list.
fn facts_under(root: &Path) -> Value {
    let text = |file: &str| read(&root.join(file));
    let labelled = |file, label| Some(field(&text(file)?, label)?.to_owned());
    let online = text("sys/devices/system/cpu/online").and_then(|list| parse_list(&list));
    let mut ids = labelled("proc/self/status", "Cpus_allowed_list")
        .and_then(|list| parse_list(&list))
        .unwrap_or_default();
    // The allowed set may name CPUs that are not plugged in.
    ids.retain(|id| online.as_ref().is_none_or(|online| online.contains(id)));
    let cpu =
        |&id: &usize| AllowedCpu { id, directory: root.join(format!("sys/devices/system/cpu/cpu{id}")) };
    let cpus: Vec<_> = ids.iter().map(cpu).collect();

    let cores = group_by(&cpus, physical_core);
    let sockets = group_by(&cpus, |directory| read(&directory.join("topology/physical_package_id")));
    let nodes = group_by(&cpus, numa_node).unwrap_or_default();
    // The file lists all choices, with brackets round the one in force.
    let huge_pages = text("sys/kernel/mm/transparent_hugepage/enabled");
    json!({
        "processor": labelled("proc/cpuinfo", "model name").or_else(|| labelled("proc/cpuinfo", "cpu")),
        "kernel": text("proc/sys/kernel/osrelease"),
        "online_cpus": online.map(|online| online.len()),
        "allowed_cpus": (!ids.is_empty()).then_some(&ids),
        "cpu_quota": cpu_quota(root),
        "sockets": sockets.map(|sockets| sockets.len()),
        "cores": cores.as_ref().map(BTreeMap::len),
        "threads_per_core": cores.as_ref().and_then(|cores| cores.values().map(Vec::len).max()),
        "numa_nodes": nodes.iter().map(|(id, cpus)| json!({ "id": id, "cpus": cpus })).collect::<Value>(),
        "caches": caches(&cpus),
        "memory": physical_memory_under(root),
        "huge_pages": huge_pages.as_ref().and_then(|choices| choices.split(['[', ']']).nth(1)),
        "frequency_governor": cpus.first().and_then(|cpu| read(&cpu.directory.join("cpufreq/scaling_governor"))),
        "load_average": text("proc/loadavg").and_then(|loads| loads.split(' ').next()?.parse::<f64>().ok()),
    })
}

/// The CPUs that have each `key`, which is read from a CPU's folder. `None` if there is no CPU, or one has no key.
fn group_by<K: Ord>(
    cpus: &[AllowedCpu],
    key: impl Fn(&Path) -> Option<K>,
) -> Option<BTreeMap<K, Vec<usize>>> {
    let mut groups: BTreeMap<K, Vec<usize>> = BTreeMap::new();
    for cpu in cpus {
        groups.entry(key(&cpu.directory)?).or_default().push(cpu.id);
    }
    (!groups.is_empty()).then_some(groups)
}

/// A sort of cache, of which a machine may have many.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cache {
    level: u32,
    /// `data`, `instruction` or `unified`.
    kind: String,
    bytes: u64,
}

impl Cache {
    fn read(folder: &Path) -> Option<Self> {
        let kibibytes: u64 = read(&folder.join("size"))?.trim_end_matches('K').parse().ok()?;
        Some(Self {
            level: read(&folder.join("level"))?.parse().ok()?,
            kind: read(&folder.join("type"))?.to_lowercase(),
            bytes: kibibytes.checked_mul(1024)?,
        })
    }
}

/// Each sort of cache that `cpus` use, and how many of it.
fn caches(cpus: &[AllowedCpu]) -> Value {
    // Caches of one sort are told apart by the CPUs that share each.
    let mut instances: BTreeMap<Cache, BTreeSet<String>> = BTreeMap::new();
    for cpu in cpus {
        for index in 0.. {
            let folder = cpu.directory.join(format!("cache/index{index}"));
            let Some((cache, sharers)) = Cache::read(&folder).zip(read(&folder.join("shared_cpu_list")))
            else {
                break;
            };
            instances.entry(cache).or_default().insert(sharers);
        }
    }
    let object = |(cache, all): (&Cache, &BTreeSet<String>)| json!({ "level": cache.level, "kind": cache.kind, "bytes": cache.bytes, "count": all.len() });
    instances.iter().map(object).collect()
}

/// The tightest quota of the process's cgroups, in CPUs.
fn cpu_quota(root: &Path) -> Option<f64> {
    let quota_in = |folder: PathBuf| {
        let v1 = || {
            Some(read(&folder.join("cpu.cfs_quota_us"))? + " " + &read(&folder.join("cpu.cfs_period_us"))?)
        };
        let text = read(&folder.join("cpu.max")).or_else(v1)?;
        // No quota is "max" or -1, and neither parses.
        let (quota, period) = text.split_once(' ')?;
        Some(quota.parse::<u64>().ok()? as f64 / period.parse::<u64>().ok()? as f64)
    };
    cgroup_folders(root, "cpu").into_iter().filter_map(quota_in).reduce(f64::min)
}

/// It knows the workers by the names that the engine gives their threads.
fn pinned_workers_under(tasks: &Path, workers: usize) -> Option<Vec<usize>> {
    let mut pinned = Vec::new();
    for task in fs::read_dir(tasks).ok()?.flatten() {
        let Some(status) = read(&task.path().join("status")) else { continue };
        let worker =
            field(&status, "Name").and_then(|name| name.strip_prefix("warpline-")?.parse::<usize>().ok());
        let only_cpu = field(&status, "Cpus_allowed_list").and_then(|list| list.parse::<usize>().ok());
        pinned.extend(worker.zip(only_cpu));
    }
    pinned.sort_unstable();
    let mut cpus: Vec<_> = pinned.into_iter().map(|(_, cpu)| cpu).collect();
    // In a process that has one CPU, all threads show that one.
    cpus.dedup();
    (cpus.len() == workers).then_some(cpus)
}

fn read(file: &Path) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.trim().to_owned())
}

/// The value in the first line of the form `label: value`.
fn field<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(name, _)| name.trim() == label).map(|(_, value)| value.trim())
}

/// The numbers in a list such as `0-3,8`.
fn parse_list(text: &str) -> Option<Vec<usize>> {
    let mut numbers = Vec::new();
    for range in text.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        numbers.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(root: &Path, file: &str, text: &str) {
        let path = root.join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    #[test]
    fn only_the_allowed_part_of_a_machine_with_two_sockets_is_counted() {
        // CPUs n and n + 4 share a core. Cores 0 and 1 are on the first socket, and 2 and 3 on the second.
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path();
        let system = |file: &str, text: &str| write(root, &format!("sys/devices/system/{file}"), text);
        let sockets = ["0-1,4-5", "2-3,6-7"];
        for cpu in 0..8 {
            let (siblings, socket) = (format!("{},{}", cpu % 4, cpu % 4 + 4), cpu % 4 / 2);
            system(&format!("cpu/cpu{cpu}/topology/thread_siblings_list"), &siblings);
            system(&format!("cpu/cpu{cpu}/topology/physical_package_id"), &socket.to_string());
            system(&format!("cpu/cpu{cpu}/node{socket}/cpulist"), sockets[socket]);
            let caches = [["1", "Data", "48K", &siblings], ["3", "Unified", "2048K", sockets[socket]]];
            for (index, values) in caches.into_iter().enumerate() {
                for (file, value) in ["level", "type", "size", "shared_cpu_list"].into_iter().zip(values) {
                    system(&format!("cpu/cpu{cpu}/cache/index{index}/{file}"), value);
                }
            }
        }
        system("cpu/online", "0-7");
        write(root, "proc/self/status", "Cpus_allowed:\tf17\nCpus_allowed_list:\t0-2,4,8-11");
        write(root, "proc/cpuinfo", "cpu family\t: 6\nmodel\t\t: 1\nmodel name\t: Acme: 9000");
        write(root, "proc/meminfo", "MemTotal:       8 kB");
        write(root, "sys/kernel/mm/transparent_hugepage/enabled", "always [madvise] never");

        let expected = json!({
            "processor": "Acme: 9000", "online_cpus": 8, "allowed_cpus": [0, 1, 2, 4], "sockets": 2, "cores": 3,
            "threads_per_core": 2, "memory": 8192, "huge_pages": "madvise", "cpu_quota": null,
            "numa_nodes": [{"id": 0, "cpus": [0, 1, 4]}, {"id": 1, "cpus": [2]}],
            "caches": [
                {"level": 1, "kind": "data", "bytes": 48 << 10, "count": 3},
                {"level": 3, "kind": "unified", "bytes": 2 << 20, "count": 2},
            ],
        });
        let machine = facts_under(root);
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(&machine[key], value, "{key}");
        }
    }

    #[test]
    fn without_proc_and_sys_nothing_is_made_up() {
        let empty = tempfile::tempdir().unwrap();
        let nothing = json!({
            "processor": null, "kernel": null, "online_cpus": null, "allowed_cpus": null, "cpu_quota": null,
            "sockets": null, "cores": null, "threads_per_core": null, "numa_nodes": [], "caches": [],
            "memory": null, "huge_pages": null, "frequency_governor": null, "load_average": null,
        });
        assert_eq!(facts_under(empty.path()), nothing);
    }

    #[test]
    fn the_tightest_quota_wins() {
        let root = tempfile::tempdir().unwrap();
        write(root.path(), "proc/self/cgroup", "3:cpu,cpuacct:/job\n0::/slice/unit");
        write(root.path(), "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "1000");
        for (file, text, quota) in [
            ("slice/unit/cpu.max", "max 100000", None),
            ("cpu,cpuacct/job/cpu.cfs_quota_us", "-1", None),
            ("slice/cpu.max", "450000 100000", Some(4.5)),
            ("cpu,cpuacct/job/cpu.cfs_quota_us", "2000", Some(2.0)),
        ] {
            write(root.path(), &format!("sys/fs/cgroup/{file}"), text);
            assert_eq!(cpu_quota(root.path()), quota, "after {file}");
        }
    }

    #[test]
    fn workers_are_pinned_only_if_each_has_one_cpu_of_its_own() {
        for (second, expected) in [("3", Some(vec![7, 3])), ("0-7", None), ("7", None)] {
            let tasks = tempfile::tempdir().unwrap();
            for (id, name, cpus) in [(1, "warpline", "5"), (2, "warpline-1", second), (3, "warpline-0", "7")]
            {
                let task = tasks.path().join(id.to_string());
                fs::create_dir(&task).unwrap();
                let status = format!("Name:\t{name}\nCpus_allowed:\tff\nCpus_allowed_list:\t{cpus}\n");
                fs::write(task.join("status"), status).unwrap();
            }
            assert_eq!(pinned_workers_under(tasks.path(), 2), expected);
        }
    }
}
