//! The checks. Each waits by parking, so loom reports a lost wake-up or a stall as a deadlock.

mod barrier;
mod gvt;
mod handshakes;
mod lanes;
mod multirouter;
mod reduction;
mod sleep;
mod thread_pool;
mod windows;

use std::cell::Cell;
use std::process::Command;
use std::rc::Rc;
use std::{env, thread};

/// Where this variable is set, a test explores in the process that it is in.
const IN_PROCESS: &str = "WARPLINE_LOOM_IN_PROCESS";

/// Explores every execution with at most this many preemptions.
fn explore(preemptions: usize, check: impl Fn() + Send + Sync + 'static) {
    if env::var_os(IN_PROCESS).is_none() {
        return run_this_test_in_a_child();
    }
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    // A search cut short by one of these, which loom takes from the environment, would look like a pass.
    (model.max_duration, model.max_permutations) = (None, None);
    model.max_branches = 10_000;
    model.check(check);
}

/// Loom maps new stacks for every execution, and the threads of one process take turns at that. So tests that run side by
/// side take less than half the time if each has a process.
fn run_this_test_in_a_child() {
    thread_local!(static HAS_RUN: Cell<bool> = const { Cell::new(false) });
    // A test may explore several times, and one child does them all.
    if HAS_RUN.replace(true) {
        return;
    }
    let test = thread::current().name().expect("a test's thread has its name").to_owned();
    let mut child = Command::new(env::current_exe().unwrap());
    let output = child.args(["--exact", "--nocapture", &test]).env(IN_PROCESS, "1").output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && printed.contains(" 1 passed;"), "{printed}");
}

/// Gives each endpoint a thread, and hands them back, so that dropping them adds no interleavings.
fn on_threads<E: 'static>(endpoints: Vec<E>, work: impl Fn(usize, &mut E) + 'static) -> Vec<E> {
    let work = Rc::new(move |(worker, mut endpoint)| {
        work(worker, &mut endpoint);
        endpoint
    });
    let mut endpoints = endpoints.into_iter().enumerate();
    let first = endpoints.next().unwrap();
    let spawn = |endpoint| {
        let work = work.clone();
        loom::thread::spawn(move || work(endpoint))
    };
    let others: Vec<_> = endpoints.map(spawn).collect();
    [work(first)].into_iter().chain(others.into_iter().map(|thread| thread.join().unwrap())).collect()
}
