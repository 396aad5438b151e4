//! The four operations of the SPEEDES paper's Table 1, timed while a whole team performs them.
//!
//! Built with the `mpi` feature and started under `mpiexec`, it times them between ranks instead.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, criterion_group};
use warpline::comm::{FuzzyBarrier, Team};

/// A small event, and about as many as a worker publishes at a time.
type Message = [u64; 4];
const BATCH: usize = 32;

/// 2, 4, 8 and so on, up to every core.
fn team_sizes() -> Vec<usize> {
    let cores = thread::available_parallelism().map_or(2, usize::from).max(2);
    (1..).map(|power| 1 << power).take_while(|&workers| workers < cores).chain([cores]).collect()
}

/// Times `operation(workers, me, endpoint)` on the slowest worker.
fn bench<E: Send>(
    criterion: &mut Criterion,
    name: &str,
    endpoints: impl Fn(&Team) -> Vec<E>,
    operation: impl Fn(usize, usize, &mut E) + Copy + Send,
) {
    for workers in team_sizes() {
        let time = |iterations: u64| -> Duration {
            let team = Team::new(workers);
            thread::scope(|scope| {
                let spawn = |(me, (mut endpoint, mut start)): (usize, (E, FuzzyBarrier))| {
                    scope.spawn(move || {
                        start.sync();
                        let began = Instant::now();
                        (0..iterations).for_each(|_| operation(workers, me, &mut endpoint));
                        began.elapsed()
                    })
                };
                let ends = endpoints(&team).into_iter().zip(team.fuzzy_barrier());
                let threads: Vec<_> = ends.enumerate().map(spawn).collect();
                threads.into_iter().map(|thread| thread.join().unwrap()).max().unwrap()
            })
        };
        criterion
            .benchmark_group(name)
            .bench_function(BenchmarkId::from_parameter(workers), |b| b.iter_custom(time));
    }
}

fn synchronization(criterion: &mut Criterion) {
    bench(criterion, "barrier", Team::fuzzy_barrier, |_, _, barrier| barrier.sync());
}

fn reduction(criterion: &mut Criterion) {
    bench(criterion, "min", Team::min, |_, me, min| {
        black_box(min.reduce(me as f64));
    });
}

/// Every worker sends a batch, dealt out among the others.
fn multirouter(criterion: &mut Criterion) {
    bench(criterion, "multirouter", Team::multirouter::<Message>, |workers, me, router| {
        (0..BATCH).for_each(|serial| router.send((me + 1 + serial % (workers - 1)) % workers, [0; 4]));
        router.route(|_, message| {
            black_box(message);
        });
    });
}

/// Every worker publishes to the next in a ring, and waits for as much from the one before.
fn asynchronous_send(criterion: &mut Criterion) {
    let endpoints = |team: &Team| {
        let ends = team.lanes::<Message>().into_iter().enumerate();
        ends.map(|(me, lanes)| (lanes, team.waiter(me), 0)).collect()
    };
    for batch in [1, BATCH] {
        bench(criterion, &format!("send-{batch}"), endpoints, |workers, me, (lanes, waiter, received)| {
            (0..batch).for_each(|_| lanes.send((me + 1) % workers, [0; 4]));
            lanes.publish();
            waiter.wait_until(|| {
                *received += lanes.receive(|_, message| {
                    black_box(message);
                });
                *received >= batch
            });
            *received -= batch;
        });
    }
}

/// Rank 0 runs Criterion, and tells the others what to time.
#[cfg(feature = "mpi")]
fn across_ranks(cluster: &warpline::cluster::Cluster) {
    let obey = |order: Option<(String, usize, u64)>| {
        let (operation, messages, iterations) = cluster.share(&order).unwrap().remove(0)?;
        Some(cluster.time(&operation, messages, size_of::<Message>(), iterations).unwrap())
    };
    if cluster.rank() > 0 {
        while obey(None).is_some() {}
        return;
    }
    let mut criterion = Criterion::default().configure_from_args();
    let routers =
        ["multirouter", "crystal"].into_iter().flat_map(|router| [(router, BATCH), (router, 128 * BATCH)]);
    for (operation, messages) in
        [("barrier", 0), ("min", 0), ("send", 1), ("send", BATCH)].into_iter().chain(routers)
    {
        let name =
            if messages == 0 { format!("mpi-{operation}") } else { format!("mpi-{operation}-{messages}") };
        criterion.benchmark_group(name).bench_function(BenchmarkId::from_parameter(cluster.ranks()), |b| {
            b.iter_custom(|iterations| obey(Some((operation.into(), messages, iterations))).unwrap());
        });
    }
    obey(None);
}

criterion_group!(within_a_rank, synchronization, reduction, multirouter, asynchronous_send);

fn main() {
    #[cfg(feature = "mpi")]
    if let Some(cluster) = warpline::cluster::Cluster::join().ok().filter(|cluster| cluster.ranks() > 1) {
        return across_ranks(&cluster);
    }
    within_a_rank();
}
