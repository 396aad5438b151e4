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

use std::rc::Rc;

/// Explores every execution with at most this many preemptions.
fn explore(preemptions: usize, check: impl Fn() + Send + Sync + 'static) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    // A search cut short by one of these, which loom takes from the environment, would look like a pass.
    (model.max_duration, model.max_permutations) = (None, None);
    model.max_branches = 10_000;
    model.check(check);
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
