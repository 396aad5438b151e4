//! The part of the machine that this process may use.
//!
//! The facts come from Linux's `/proc` and `/sys`. Elsewhere, only the number of usable CPUs is known.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use serde::Serialize;

/// The names of the fields are keys of `--json`.
#[derive(Default, Serialize)]
pub struct Machine {
    pub processor: Option<String>,
    pub arch: &'static str,
    pub os: &'static str,
    pub kernel: Option<String>,
    pub online_cpus: Option<usize>,
    pub allowed_cpus: Option<Vec<usize>>,
    /// The cgroup's, in CPUs.
    pub cpu_quota: Option<f64>,
    /// How many threads can run at once, given the allowed CPUs and the quota.
    pub usable_cpus: usize,
    pub sockets: Option<usize>,
    /// Physical cores.
    pub cores: Option<usize>,
    pub threads_per_core: Option<usize>,
    pub numa_nodes: Vec<Node>,
    pub caches: Vec<Cache>,
    /// The whole machine's, in bytes.
    pub memory: Option<u64>,
    pub huge_pages: Option<String>,
    pub frequency_governor: Option<String>,
    /// Over the minute before the bench.
    pub load_average: Option<f64>,
}

#[derive(Serialize)]
pub struct Node {
    pub id: usize,
    pub cpus: Vec<usize>,
}

#[derive(Serialize)]
pub struct Cache {
    pub level: u32,
    pub kind: String,
    pub bytes: u64,
    pub count: usize,
}

impl Machine {
    pub fn read() -> Self {
        Self {
            arch: std::env::consts::ARCH,
            os: std::env::consts::OS,
            usable_cpus: std::thread::available_parallelism().map_or(1, usize::from),
            ..if cfg!(target_os = "linux") { Self::read_under(Path::new("/")) } else { Self::default() }
        }
    }

    pub fn is_oversubscribed(&self, threads: usize) -> bool {
        threads > self.usable_cpus
    }

    /// Whether some of so many threads must run on the same physical core.
    pub fn shares_cores(&self, threads: usize) -> Option<bool> {
        self.cores.map(|cores| threads > cores)
    }

    fn read_under(root: &Path) -> Self {
        let text = |file: &str| read(&root.join(file));
        let labelled = |file, label| Some(field(&text(file)?, label)?.to_owned());
        let system = root.join("sys/devices/system");
        let allowed = labelled("proc/self/status", "Cpus_allowed_list").and_then(|list| parse_list(&list));
        let online = read(&system.join("cpu/online")).and_then(|list| parse_list(&list));
        // The allowed set may name CPUs that are not plugged in.
        let is_online = |cpu: &usize| online.as_ref().is_none_or(|online| online.contains(cpu));
        let cpus: Vec<_> = allowed.into_iter().flatten().filter(is_online).collect();
        let of_cpu = |cpu: usize, file: &str| read(&system.join(format!("cpu/cpu{cpu}/{file}")));
        // How many CPUs have each value in `file`.
        let states = |file| {
            let mut states = BTreeMap::new();
            for &cpu in &cpus {
                *states.entry(of_cpu(cpu, file)?).or_insert(0) += 1;
            }
            (!states.is_empty()).then(|| states.into_values().collect::<Vec<usize>>())
        };
        let cores = states("topology/thread_siblings_list");
        Self {
            processor: ["model name", "cpu"].into_iter().find_map(|label| labelled("proc/cpuinfo", label)),
            kernel: text("proc/sys/kernel/osrelease"),
            online_cpus: online.as_ref().map(Vec::len),
            cpu_quota: text("proc/self/cgroup").and_then(|groups| cpu_quota(root, &groups)),
            sockets: states("topology/physical_package_id").map(|sockets| sockets.len()),
            cores: cores.as_ref().map(Vec::len),
            threads_per_core: cores.into_iter().flatten().max(),
            numa_nodes: numa_nodes(&system.join("node"), &cpus),
            caches: caches(&cpus, of_cpu),
            memory: labelled("proc/meminfo", "MemTotal").and_then(|size| kibibytes(&size)),
            huge_pages: text("sys/kernel/mm/transparent_hugepage/enabled")
                .and_then(|choices| Some(choices.split(['[', ']']).nth(1)?.to_owned())),
            frequency_governor: cpus.first().and_then(|&cpu| of_cpu(cpu, "cpufreq/scaling_governor")),
            load_average: text("proc/loadavg").and_then(|loads| loads.split(' ').next()?.parse().ok()),
            allowed_cpus: (!cpus.is_empty()).then_some(cpus),
            ..Self::default()
        }
    }
}

fn numa_nodes(folder: &Path, allowed: &[usize]) -> Vec<Node> {
    let node = |id| {
        let mut cpus = parse_list(&read(&folder.join(format!("node{id}/cpulist")))?)?;
        cpus.retain(|cpu| allowed.contains(cpu));
        (!cpus.is_empty()).then_some(Node { id, cpus })
    };
    let ids = read(&folder.join("online")).and_then(|list| parse_list(&list));
    ids.into_iter().flatten().filter_map(node).collect()
}

fn caches(cpus: &[usize], of_cpu: impl Fn(usize, &str) -> Option<String>) -> Vec<Cache> {
    let cache = |cpu, index: usize| {
        let [level, kind, size, sharers] = ["level", "type", "size", "shared_cpu_list"]
            .map(|file| of_cpu(cpu, &format!("cache/index{index}/{file}")));
        Some(((level?.parse().ok()?, kind?.to_lowercase(), kibibytes(&size?)?), sharers?))
    };
    let mut instances: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for &cpu in cpus {
        for (sort, sharers) in (0..).map_while(|index| cache(cpu, index)) {
            instances.entry(sort).or_default().insert(sharers);
        }
    }
    instances
        .into_iter()
        .map(|((level, kind, bytes), all)| Cache { level, kind, bytes, count: all.len() })
        .collect()
}

/// The tightest quota of the groups in `/proc/self/cgroup` (v1 or v2) and their ancestors.
fn cpu_quota(root: &Path, groups: &str) -> Option<f64> {
    let quota_in = |folder: &Path| {
        let v1 = || {
            Some(read(&folder.join("cpu.cfs_quota_us"))? + " " + &read(&folder.join("cpu.cfs_period_us"))?)
        };
        let text = read(&folder.join("cpu.max")).or_else(v1)?;
        // No quota is "max" or -1, and neither parses.
        let (quota, period) = text.split_once(' ')?;
        Some(quota.parse::<u64>().ok()? as f64 / period.parse::<u64>().ok()? as f64)
    };
    let quota_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let mount = root.join("sys/fs/cgroup").join(controllers);
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups.filter_map(|group| quota_in(&mount.join(group))).reduce(f64::min)
    };
    groups.lines().filter_map(quota_of).reduce(f64::min)
}

fn read(file: &Path) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.trim().to_owned())
}

/// The value in the first line of the form `label: value`.
pub fn field<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(name, _)| name.trim() == label).map(|(_, value)| value.trim())
}

/// The bytes in `32K` or `8000 kB`.
fn kibibytes(text: &str) -> Option<u64> {
    text.trim_end_matches(['K', 'k', 'B', ' ']).parse::<u64>().ok()?.checked_mul(1024)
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

/// The reverse of `parse_list`, in rising order.
pub fn show_list(numbers: &[usize]) -> String {
    let mut numbers = numbers.to_vec();
    numbers.sort_unstable();
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|one, next| one + 1 == *next).map(range).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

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
            system(&format!("node/node{socket}/cpulist"), sockets[socket]);
            let caches = [["1", "Data", "48K", &siblings], ["3", "Unified", "2048K", sockets[socket]]];
            for (index, values) in caches.into_iter().enumerate() {
                for (file, value) in ["level", "type", "size", "shared_cpu_list"].into_iter().zip(values) {
                    system(&format!("cpu/cpu{cpu}/cache/index{index}/{file}"), value);
                }
            }
        }
        system("cpu/online", "0-7");
        system("node/online", "0-2");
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
        let machine = json!(Machine::read_under(root));
        expected
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(key, value)| assert_eq!(&machine[key], value, "{key}"));
    }

    #[test]
    fn without_proc_and_sys_nothing_is_made_up() {
        let empty = tempfile::tempdir().unwrap();
        assert_eq!(json!(Machine::read_under(empty.path())), json!(Machine::default()));
    }

    #[test]
    fn the_tightest_quota_wins() {
        let root = tempfile::tempdir().unwrap();
        write(root.path(), "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "1000");
        for (file, text, quota) in [
            ("slice/unit/cpu.max", "max 100000", None),
            ("cpu,cpuacct/job/cpu.cfs_quota_us", "-1", None),
            ("slice/cpu.max", "450000 100000", Some(4.5)),
            ("cpu,cpuacct/job/cpu.cfs_quota_us", "2000", Some(2.0)),
        ] {
            write(root.path(), &format!("sys/fs/cgroup/{file}"), text);
            assert_eq!(cpu_quota(root.path(), "3:cpu,cpuacct:/job\n0::/slice/unit"), quota, "after {file}");
        }
    }

    #[test]
    fn lists_are_shown_as_ranges() {
        assert_eq!(show_list(&[8, 0, 2, 1, 5, 9]), "0-2,5,8-9");
    }
}
