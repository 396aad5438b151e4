//! The communication primitives on real threads.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use warpline::comm::Team;

/// One counter, a full one, and trees that are even and uneven.
const TEAM_SIZES: [usize; 7] = [1, 2, 3, 4, 5, 17, 64];

/// Gives each endpoint a thread. Fails as soon as one panics, or if one hangs.
fn on_threads<E: Send + 'static>(endpoints: Vec<E>, work: impl Fn(usize, E) + Send + Sync + 'static) {
    let (work, workers) = (Arc::new(work), endpoints.len());
    let (finished, results) = mpsc::channel();
    for (me, endpoint) in endpoints.into_iter().enumerate() {
        let (work, finished) = (work.clone(), finished.clone());
        thread::spawn(move || finished.send(panic::catch_unwind(AssertUnwindSafe(|| work(me, endpoint)))));
    }
    for _ in 0..workers {
        let result = results.recv_timeout(Duration::from_secs(120)).expect("a worker hangs");
        result.unwrap_or_else(|panic| panic::resume_unwind(panic));
    }
}

fn panic_message<R>(action: impl FnOnce() -> R) -> String {
    let panic = panic::catch_unwind(AssertUnwindSafe(action)).err().expect("a panic");
    panic
        .downcast_ref::<&str>()
        .map_or_else(|| panic.downcast_ref::<String>().unwrap().clone(), |&s| s.into())
}

#[test]
fn nobody_leaves_a_barrier_before_all_have_entered() {
    for workers in TEAM_SIZES {
        let entered = AtomicUsize::new(0);
        on_threads(Team::new(workers).fuzzy_barrier(), move |_, mut barrier| {
            for generation in 1..=100 {
                entered.fetch_add(1, Relaxed);
                barrier.sync();
                assert_eq!(entered.load(Relaxed) / workers, generation);
            }
        });
    }
}

#[test]
fn a_slow_worker_sees_its_generation_end_after_others_enter_the_next() {
    let mut barriers = Team::new(4096).fuzzy_barrier();
    let (slow, fast) = barriers.split_last_mut().unwrap();
    fast.iter_mut().for_each(|barrier| barrier.nb_sync());
    for _ in 0..3 {
        assert!(fast.iter_mut().all(|barrier| !barrier.nb_check()));
        slow.nb_sync();
        for barrier in &mut *fast {
            assert!(barrier.nb_check());
            barrier.nb_sync();
        }
        assert!(slow.nb_check());
    }
}

#[test]
fn reductions_match_their_formulas_back_to_back() {
    for workers in TEAM_SIZES {
        let team = Team::new(workers);
        let ends = team.min().into_iter().zip(team.max()).zip(team.sum()).collect();
        on_threads(ends, move |me, ((mut min, mut max), mut sum)| {
            for round in 0..40 {
                let value = (me + round) % workers + round;
                sum.nb_start(value);
                assert_eq!(min.reduce(value as f64), round as f64);
                assert_eq!(sum.nb_check(), Some(workers * (workers - 1) / 2 + workers * round));
                assert_eq!(max.reduce(value as i32), (workers - 1 + round) as i32);
            }
        });
    }
}

#[test]
fn a_reduction_combines_in_worker_order() {
    let join = |left: (usize, usize), right: (usize, usize)| {
        assert_eq!(left.1, right.0);
        (left.0, right.1)
    };
    on_threads(Team::new(23).reduction(join), |me, mut spans| {
        assert_eq!(spans.reduce((me, me + 1)), (0, 23))
    });
}

#[test]
fn min_and_max_pass_over_nan() {
    let team = Team::new(4);
    on_threads(team.min().into_iter().zip(team.max()).collect(), |me, (mut min, mut max)| {
        let value = [f64::NAN, 2.0, 1.0, f64::NAN][me];
        assert_eq!((min.reduce(value), max.reduce(value)), (1.0, 2.0));
    });
}

#[test]
fn the_multirouter_delivers_each_round_whole_and_in_order() {
    for workers in TEAM_SIZES {
        // Every fifth round outgrows the segment, and some pairs have nothing to say.
        let count = move |from: usize, to: usize, round: usize| {
            (from + 2 * to + round) % 3 * if round % 5 == 4 { 1 + 200 * round / workers } else { 1 }
        };
        on_threads(Team::new(workers).multirouter(), move |me, mut router| {
            for round in 0..16 {
                for to in 0..workers {
                    (0..count(me, to, round)).for_each(|serial| router.send(to, (me, to, round, serial)));
                }
                let mut next = vec![0; workers];
                router.route(|from, message| {
                    assert_eq!(message, (from, me, round, next[from]));
                    next[from] += 1;
                });
                assert!((0..workers).all(|from| next[from] == count(from, me, round)));
            }
        });
    }
}

#[test]
fn lanes_deliver_everything_in_each_senders_order() {
    for workers in TEAM_SIZES {
        let (team, each) = (Team::new(workers), 40_000 / workers);
        on_threads(team.lanes(), move |me, mut lanes| {
            let mut next = vec![0; workers];
            let mut take = |from: usize, message| {
                assert_eq!(message, (from, next[from]));
                next[from] += 1;
            };
            let mut received = 0;
            for serial in 0..each {
                lanes.broadcast((me, serial));
                lanes.send(me, (me, serial));
                if serial % (1 + 37 * me) == 0 {
                    lanes.publish();
                    received += lanes.receive(&mut take);
                }
            }
            lanes.publish();
            team.waiter(me).wait_until(|| {
                received += lanes.receive(&mut take);
                received == workers * each
            });
            assert_eq!(next, vec![each; workers]);
        });
    }
}

#[test]
fn a_token_wakes_each_worker_of_a_ring() {
    for workers in TEAM_SIZES {
        let team = Team::new(workers);
        let mut ends = team.lanes();
        ends[0].send(0, 0);
        ends[0].publish();
        on_threads(ends, move |me, mut lanes| {
            let mut waiter = team.waiter(me);
            for hop in (me..1000).step_by(workers) {
                waiter.wait_until(|| lanes.receive(|_, token| assert_eq!(token, hop)) == 1);
                lanes.send((me + 1) % workers, hop + 1);
                lanes.publish();
            }
        });
    }
}

#[test]
fn nothing_is_visible_before_publish_however_long_the_lane_was_quiet() {
    let mut ends = Team::new(4096).lanes();
    for (quiet_polls, count) in (250..265).zip([1, 510, 5000].into_iter().cycle()) {
        (0..count).for_each(|serial| ends[77].send(4095, serial));
        assert!((0..quiet_polls).all(|_| ends[4095].receive(|_, _| {}) == 0));
        assert_eq!((ends[77].publish(), ends[77].publish()), (count, 0));
        let mut received = Vec::new();
        assert_eq!(ends[4095].receive(|from, serial| received.push((from, serial))), count);
        assert!(received.into_iter().eq((0..count).map(|serial| (77, serial))));
    }
}

#[test]
fn a_parked_worker_wakes_for_a_flag_and_for_its_timeout() {
    let (team, parked, flag) = (Team::new(2), AtomicBool::new(false), AtomicBool::new(false));
    on_threads(vec![(); 2], move |me, ()| {
        let mut waiter = team.waiter(me);
        if me == 0 {
            // Far more calls than spin and yield, with nobody to wake us.
            (0..2000).for_each(|_| waiter.idle(Some(Duration::from_micros(10))));
            parked.store(true, Release);
            team.wake(1);
            waiter.wait_until(|| flag.load(Acquire));
        } else {
            waiter.wait_until(|| parked.load(Acquire));
            flag.store(true, Release);
            team.wake_all();
        }
    });
}

/// Takes messages through every way of ending up: delivered, lost to a panicking callback, left with a dropped
/// receiver, and never published or routed. Returns how many were made.
fn every_fate<T: Send>(batch: usize, make: impl Fn() -> T) -> usize {
    let team = Team::new(2);
    let [mut sender, mut receiver] = team.lanes().try_into().unwrap();
    let [mut left, mut right] = team.multirouter().try_into().unwrap();
    for round in 0..3 {
        for _ in 0..batch {
            sender.send(1, make());
            left.send(1, make());
            right.send(0, make());
        }
        sender.publish();
        left.nb_route();
        assert!(!left.nb_check(|_, _| unreachable!()));
        right.nb_route();
        assert_eq!(panic_message(|| receiver.receive(|_, _| panic!("refused"))), "refused");
        assert_eq!(panic_message(|| right.nb_check(|_, _| panic!("refused"))), "refused");
        if round < 2 {
            let mut routed = 0;
            assert!(right.nb_check(|_, _| routed += 1) && left.nb_check(|_, _| routed += 1));
            assert_eq!((receiver.receive(|_, _| {}), routed), (batch - 1, 2 * batch - 1));
        }
    }
    let mut unrouted = team.multirouter();
    for _ in 0..batch {
        sender.send(1, make());
        unrouted[0].send(1, make());
    }
    drop((sender, left));
    11 * batch
}

#[test]
fn messages_of_any_shape_are_dropped_exactly_once() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Counted;
    impl Drop for Counted {
        fn drop(&mut self) {
            DROPS.fetch_add(1, Relaxed);
        }
    }
    #[repr(align(8192))]
    struct Aligned(#[expect(dead_code, reason = "it gives the type a size")] u8, Counted);

    assert_eq!(every_fate(5000, || Counted), DROPS.swap(0, Relaxed));
    assert_eq!(every_fate(3000, || ([1u8; 3], Counted)), DROPS.swap(0, Relaxed));
    assert_eq!(every_fate(1000, || Box::new((1u64, Counted))), DROPS.swap(0, Relaxed));
    assert_eq!(every_fate(5, || ([1u8; 50_000], Counted)), DROPS.swap(0, Relaxed));
    assert_eq!(every_fate(9, || Aligned(1, Counted)), DROPS.swap(0, Relaxed));
}

#[test]
fn messages_outlive_their_senders_endpoint() {
    let team = Team::new(2);
    let [mut sender, mut receiver] = team.lanes().try_into().unwrap();
    let [mut left, mut right] = team.multirouter().try_into().unwrap();
    sender.send(1, String::from("published"));
    sender.publish();
    sender.send(1, String::from("unpublished"));
    left.send(1, String::from("routed"));
    left.nb_route();
    drop((sender, left));

    let mut received = Vec::new();
    receiver.receive(|_, text| received.push(text));
    right.route(|_, text| received.push(text));
    assert_eq!(received, ["published", "routed"]);
}

#[test]
fn waiting_for_a_dropped_endpoint_panics_instead_of_hanging() {
    on_threads(Team::new(6).fuzzy_barrier(), |me, mut barrier| {
        barrier.sync();
        if me != 3 {
            assert!(panic_message(|| barrier.sync()).contains("endpoint was dropped"));
        }
    });
    on_threads(Team::new(6).reduction(|(), ()| panic!("cannot combine")), |_, mut reduction| {
        let message = panic_message(|| reduction.reduce(()));
        assert!(message == "cannot combine" || message.contains("endpoint was dropped"));
    });
}

#[test]
fn misuse_panics_with_its_cause() {
    let team = Team::new(2);
    let (mut barrier, mut sum, mut router) = (team.fuzzy_barrier(), team.sum(), team.multirouter());
    assert!(panic_message(|| Team::new(0)).contains("at least one worker"));
    assert!(panic_message(|| team.waiter(2)).contains("no worker 2"));
    assert!(panic_message(|| team.lanes()[0].send(usize::MAX, ())).contains("in a team of 2"));
    assert!(panic_message(|| router[0].send(2, ())).contains("no worker 2"));
    assert!(panic_message(|| barrier[0].nb_check()).contains("without nb_sync"));
    assert!(panic_message(|| sum[0].nb_check()).contains("without nb_start"));
    assert!(panic_message(|| router[0].nb_check(|_, ()| {})).contains("without nb_route"));
    barrier[0].nb_sync();
    sum[0].nb_start(1);
    router[0].nb_route();
    assert!(panic_message(|| barrier[0].nb_sync()).contains("called again"));
    assert!(panic_message(|| sum[0].nb_start(1)).contains("called again"));
    assert!(panic_message(|| router[0].nb_route()).contains("called again"));
    assert!(panic_message(|| router[0].send(1, ())).contains("after nb_route"));
}

thread_local! {
    /// Bytes that this thread has allocated, less those it has freed.
    static HEAP: Cell<isize> = const { Cell::new(0) };
}

struct Metered;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP.set(HEAP.get() + layout.size() as isize);
        // SAFETY: the contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP.set(HEAP.get() - layout.size() as isize);
        // SAFETY: the contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn lanes_give_memory_back_after_a_burst() {
    let team = Team::new(2);
    let before = HEAP.get();
    let mut ends = team.lanes();
    (0..1 << 20).for_each(|serial: u64| ends[0].send(1, serial));
    ends[0].publish();
    assert!(HEAP.get() - before > 8 << 20);
    ends[1].receive(|_, _| {});
    assert!(HEAP.get() - before < 300 << 10);
    drop(ends);
    assert_eq!(HEAP.get(), before);
}

#[test]
fn a_ring_of_4096_takes_memory_by_its_traffic() {
    let (workers, before) = (4096, HEAP.get());
    let mut ends = Team::new(workers).lanes();
    for (me, lanes) in ends.iter_mut().enumerate() {
        lanes.send((me + 1) % workers, me);
        lanes.publish();
    }
    // A single pointer for each pair would be 32 KiB a worker.
    assert!((HEAP.get() - before) as usize / workers < 8 << 10);
}
