use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::marker::PhantomData;
use std::rc::Rc;

use rand::RngExt;

use super::{Item, Queue};
use crate::model::{Encoding, Random};

/// Time, rank, serial number, and a share in a counter of live items.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Probe<C>(u64, u64, u64, Rc<()>, PhantomData<C>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Real;
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Ticks;

macro_rules! probe {
    ($clock:ty, $time:ty) => {
        impl Item for Probe<$clock> {
            type Time = $time;
            const OWNS_MEMORY: bool = true;

            fn time(&self) -> u64 {
                self.0
            }

            fn rank(&self) -> u64 {
                self.1
            }

            fn count(&self) -> u128 {
                self.2.into()
            }
        }
    };
}
probe!(Real, f64);
probe!(Ticks, u64);

/// Grows and shrinks the population 1000-fold while holding every pop against a binary heap.
fn agrees_with_heap<C>(seed: u64, next_time: impl Fn(u64, &mut Random) -> u64)
where
    Probe<C>: Item,
{
    let (mut queue, mut heap) = (Queue::with_capacity(0), BinaryHeap::new());
    let (mut random, live, mut now, mut serial) = (Random::resume(seed, 0), Rc::new(()), 0, 0);
    for population in [3, 40, 5_000, 5, 300, 20_000, 100] {
        for _ in 0..3 * population + heap.len() + 500 {
            for _ in 0..if heap.len() < population { 2 } else { usize::from(heap.len() == population) } {
                let rank = random.random_range(0..3u64) << 40 | random.random_range(0..50);
                let time = next_time(now, &mut random);
                serial += 1;
                queue.push(Probe(time, rank, serial, live.clone(), PhantomData));
                heap.push(Reverse((time, rank, serial)));
            }
            let Reverse(expected) = heap.pop().unwrap();
            if serial % 7 == 0 {
                assert_eq!(queue.peek().map(|item| item.2), Some(expected.2));
                assert!(queue.pop_before(expected.0, |_| ()).is_none());
            }
            let item = queue.pop_before(u64::MAX, |_| ()).unwrap();
            assert_eq!((item.0, item.1, item.2), expected);
            assert_eq!(queue.len(), heap.len());
            now = item.0;
        }
        let mut sum = 0;
        queue.for_each(&mut |item| sum += item.2);
        assert_eq!(sum, heap.iter().map(|item| item.0.2).sum::<u64>());
    }
    assert_eq!(Rc::strong_count(&live), heap.len() + 1);
    drop(queue);
    assert_eq!(Rc::strong_count(&live), 1);
}

const DELAYS: [fn(f64) -> f64; 8] = [
    |u| -(1.0 - u).ln(),
    |_| 0.0,
    |_| 1.0,
    |u| (u * 3.0).floor(),
    |u| if u < 0.9 { u * 1e-3 } else { u * 1e3 },
    |u| if u < 0.01 { 1e12 } else { u },
    |u| (1.0 - u).powi(-2).min(1e9),
    |u| u * 1e-310,
];

#[test]
fn real_times_come_out_in_order_for_every_kind_of_delay() {
    for (seed, delay) in (0..).zip(DELAYS) {
        agrees_with_heap::<Real>(seed, |now, random| f64::after(now, delay(random.random())));
    }
}

#[test]
fn ticks_come_out_in_order_for_every_kind_of_delay() {
    for (seed, delay) in (0..).zip(DELAYS) {
        for start in [0, 1 << 62] {
            agrees_with_heap::<Ticks>(seed, |now, random| {
                now.max(start) + (delay(random.random()) * 100.0) as u64
            });
        }
    }
}

#[test]
fn stragglers_come_out_first() {
    agrees_with_heap::<Real>(1, |now, random| {
        (f64::decode(now) + random.random::<f64>() - 0.05).abs().encode()
    });
    agrees_with_heap::<Ticks>(2, |_, random| random.random::<u64>() >> random.random_range(1..64));
}
