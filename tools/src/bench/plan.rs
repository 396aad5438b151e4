//! What is measured, in which order, and with what share of the time.

use std::iter::successors;
use std::time::Duration;

use clap::ValueEnum;
use warpline::{Gvt, Mode};

use super::flags::Flags;
use super::machine::Machine;
use super::study::Study;
use super::workload::{Setup, Workload};

const LPS_PER_THREAD: u32 = 4096;
const GRAINS: [(&str, u64); 4] = [("0 ns", 0), ("100 ns", 100), ("1 µs", 1000), ("10 µs", 10_000)];

pub enum Task {
    Primitives,
    Runs(Group),
}

/// Parallel runs that are sized together, and compared with one sequential run.
pub struct Group {
    pub study: Study,
    /// With the most LPs that it may have; in weak scaling, for one thread.
    pub workload: Workload,
    pub setups: Vec<Setup>,
}

pub struct Plan {
    pub is_quick: bool,
    /// In rising order, and never empty.
    pub threads: Vec<usize>,
    pub time: Duration,
    pub repeats: u32,
    studies: Vec<Study>,
    usable_cpus: usize,
}

impl Plan {
    pub fn new(flags: &Flags, machine: &Machine) -> Self {
        let (mut threads, cpus) = (flags.threads.clone(), machine.usable_cpus);
        if threads.is_empty() {
            let powers = successors(Some(1), |count| Some(2 * count)).take_while(|&count| count < cpus);
            threads.extend(powers.chain(machine.cores.filter(|&cores| cores < cpus)).chain([cpus]));
        }
        threads.sort_unstable();
        threads.dedup();
        let (seconds, repeats) = if flags.quick { (15, 2) } else { (120, 3) };
        let is_wanted = |study: &Study| flags.only.is_empty() || flags.only.contains(study);
        let studies: Vec<_> = Study::value_variants().iter().copied().filter(is_wanted).collect();
        let share: f64 = studies.iter().map(|study| study.share()).sum();
        let usual_time = Duration::from_secs(((seconds * threads.len()) as f64 * share).round() as u64);
        Self {
            is_quick: flags.quick,
            time: flags.seconds.unwrap_or(usual_time),
            repeats: flags.repeats.unwrap_or(repeats),
            threads,
            studies,
            usable_cpus: cpus,
        }
    }

    /// The thread counts above one, or one if there is no other.
    pub fn teams(&self) -> Vec<usize> {
        self.threads.iter().copied().filter(|&threads| threads > 1 || self.threads.len() == 1).collect()
    }

    /// Each task, with its share of the time.
    pub fn tasks(&self) -> Vec<(Task, f64)> {
        let of_study = |&study: &Study| {
            let tasks = self.tasks_of(study);
            let share = study.share() / tasks.len() as f64;
            tasks.into_iter().map(move |task| (task, share))
        };
        self.studies.iter().flat_map(of_study).collect()
    }

    fn tasks_of(&self, study: Study) -> Vec<Task> {
        let task = |workload, ways: &[(Mode, Option<Gvt>)], counts: &[usize]| {
            let at_each_count =
                |&(mode, gvt)| counts.iter().map(move |&threads| Setup { mode, gvt, threads });
            // On one thread, `auto` is the sequential run.
            let is_parallel = |setup: &Setup| setup.mode != Mode::Auto || setup.threads > 1;
            let setups = ways.iter().flat_map(at_each_count).filter(is_parallel).collect();
            Task::Runs(Group { study, workload, setups })
        };
        let in_auto = |workload| task(workload, &[(Mode::Auto, None)], &self.threads);
        match study {
            Study::Primitives => vec![Task::Primitives],
            Study::Strong => [Workload::DENSE, Workload::SPARSE, Workload::LARGE].map(in_auto).into(),
            Study::Models => Workload::MODELS.map(in_auto).into(),
            Study::Weak => [Workload::RANDOM, Workload::GRID].map(in_auto).into(),
            Study::Grain => GRAINS
                .map(|(name, work_ns)| in_auto(Workload { name, ..Workload::SPARSE.with_work(work_ns) }))
                .into(),
            Study::Modes => {
                let modes = Mode::ALL.iter().filter(|&&mode| mode != Mode::Sequential);
                let ways: Vec<_> = modes.map(|&mode| (mode, None)).collect();
                vec![task(self.widened(Workload::DENSE), &ways, &self.compared_teams())]
            }
            Study::Gvt => {
                let ways: Vec<_> = Gvt::ALL.iter().map(|&gvt| (Mode::TimeWarp, Some(gvt))).collect();
                vec![task(self.widened(Workload::SPARSE), &ways, &self.compared_teams())]
            }
        }
    }

    /// With enough LPs for the largest team. On too few, every mode that does not tune itself would only thrash.
    fn widened(&self, workload: Workload) -> Workload {
        let threads = self.threads[self.threads.len() - 1].min(self.usable_cpus) as u32;
        Workload { lps: workload.lps.max(LPS_PER_THREAD * threads.next_power_of_two()), ..workload }
    }

    /// All teams, or in a quick bench the largest that has enough CPUs, or failing that the smallest.
    fn compared_teams(&self) -> Vec<usize> {
        let teams = self.teams();
        let largest = teams.iter().copied().rfind(|&threads| threads <= self.usable_cpus);
        if self.is_quick { vec![largest.unwrap_or(teams[0])] } else { teams }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(flags: &Flags, usable_cpus: usize, cores: Option<usize>) -> Plan {
        Plan::new(flags, &Machine { usable_cpus, cores, ..Machine::default() })
    }

    #[test]
    fn thread_counts_double_and_take_in_the_physical_cores_and_all_cpus() {
        let threads = |cpus, cores| plan(&Flags::default(), cpus, cores).threads;
        assert_eq!(threads(192, Some(96)), [1, 2, 4, 8, 16, 32, 64, 96, 128, 192]);
        assert_eq!(threads(8, Some(4)), [1, 2, 4, 8]);
        assert_eq!(threads(6, Some(64)), [1, 2, 4, 6], "a quota binds");
        assert_eq!(threads(1, None), [1]);
    }

    #[test]
    fn a_quick_bench_compares_at_the_largest_team_that_has_its_cpus() {
        let flags = Flags { quick: true, threads: vec![64, 1, 8, 4, 8], ..Flags::default() };
        assert_eq!([2, 16, 64].map(|cpus| plan(&flags, cpus, None).compared_teams()), [[4], [8], [64]]);
    }
}
