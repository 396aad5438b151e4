//! The part of the machine that this process may use.

use serde::{Deserialize, Serialize};
use serde_json::json;

/// The names of the fields are keys of `--json`.
#[derive(Default, Serialize, Deserialize)]
pub struct Machine {
    pub processor: Option<String>,
    pub arch: String,
    pub os: String,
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

#[derive(Serialize, Deserialize)]
pub struct Node {
    pub id: usize,
    pub cpus: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct Cache {
    pub level: u32,
    pub kind: String,
    pub bytes: u64,
    pub count: usize,
}

impl Machine {
    pub fn read() -> Self {
        serde_json::from_value(json!(warpline::cli::describe_machine()))
            .expect("the library keeps these keys")
    }

    pub fn is_oversubscribed(&self, threads: usize) -> bool {
        threads > self.usable_cpus
    }

    /// Whether some of so many threads must run on the same physical core.
    pub fn shares_cores(&self, threads: usize) -> Option<bool> {
        self.cores.map(|cores| threads > cores)
    }
}

/// The numbers in rising order, with ranges, as in `0-3,8`.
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
    use super::*;

    #[test]
    fn lists_are_shown_as_ranges() {
        assert_eq!(show_list(&[8, 0, 2, 1, 5, 9]), "0-2,5,8-9");
    }
}
