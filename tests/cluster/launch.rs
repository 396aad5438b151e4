//! Runs the body of a test on several ranks.

use std::fmt::Debug;
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::cluster::Cluster;
use warpline::{Model, Simulation, Statistics};

use crate::harness::{End, Record, RecordOf, deadline};

const INSIDE: &str = "WARPLINE_TEST_RANK";
const DONE: &str = "this rank is done";

pub fn on_ranks(ranks: usize, body: impl FnOnce(&Cluster)) {
    on_ranks_with_limit(ranks, 1 << 20, body);
}

/// No call of MPI moves more than `most_bytes`. Each rank's deadlines end the job if it hangs.
pub fn on_ranks_with_limit(ranks: usize, most_bytes: usize, body: impl FnOnce(&Cluster)) {
    if std::env::var_os(INSIDE).is_some() {
        // A rank that fails must not wait for the others to leave.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            std::process::exit(1);
        }));
        let cluster = (deadline("joining"), Cluster::join_with_limit(most_bytes).unwrap()).1;
        assert_eq!(cluster.ranks(), ranks);
        body(&cluster);
        let _deadline = deadline("leaving");
        drop(cluster);
        return println!("{DONE}");
    }
    static ONE_JOB: Mutex<()> = Mutex::new(());
    let _turn = ONE_JOB.lock().unwrap_or_else(PoisonError::into_inner);
    let mut mpiexec = Command::new("mpiexec");
    mpiexec.args(["-n", &ranks.to_string()]).arg(std::env::current_exe().unwrap()).stdin(Stdio::null());
    mpiexec.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]).env(INSIDE, "1");
    let job = mpiexec.output().expect("mpiexec must be installed");
    let said = String::from_utf8_lossy(&job.stdout) + String::from_utf8_lossy(&job.stderr);
    assert!(job.status.success() && said.matches(DONE).count() == ranks, "{said}");
    said.lines().filter(|line| line.contains("cases")).for_each(|line| println!("{line}"));
}

/// Runs `simulation` across the ranks. Rank 0 must get all of the `expected` record, and the others its end.
#[track_caller]
pub fn agrees_across<M>(
    cluster: &Cluster,
    simulation: Simulation<M>,
    expected: &RecordOf<M>,
    how: impl Debug,
) -> Statistics
where
    M: Model<State: PartialEq + Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>,
    M::Output: PartialEq + Serialize + DeserializeOwned,
{
    let (_deadline, mut output) = (deadline(&how), Vec::new());
    let outcome = simulation.across(cluster).run_with(|time, lp, value| output.push((time, lp, value)));
    let statistics = outcome.as_ref().map(|outcome| outcome.statistics().clone()).unwrap_or_default();
    let end = outcome.map_err(|error| error.to_string()).map(|outcome| {
        let all = cluster.gather(&outcome, |states| states.map(|(_, state)| state).collect()).unwrap();
        assert_eq!(all.is_some(), cluster.rank() == 0);
        let states = all.or(expected.end.as_ref().ok().map(|end| end.states.clone())).unwrap_or_default();
        End { stop: outcome.stop(), time: outcome.time(), committed: statistics.committed, states }
    });
    let found = Record { output, end };
    let has_its_output =
        if cluster.rank() == 0 { found.output == expected.output } else { found.output.is_empty() };
    let brief = |record: &RecordOf<M>| {
        let end = record.end.as_ref().map(|end| (end.stop, end.time, end.committed));
        format!("{} outputs, {end:?}", record.output.len())
    };
    assert!(
        has_its_output && found.end == expected.end,
        "{how:?}\n   found {}\nexpected {}",
        brief(&found),
        brief(expected)
    );
    statistics
}
