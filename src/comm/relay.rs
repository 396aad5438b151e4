//! A tree over the workers, along which news reaches all of them while each talks to only a few.
//!
//! A worker's parent is its number with the lowest digit that is not zero cleared, in base 4. So every subtree is a run
//! of consecutive workers, and few edges cross between NUMA nodes or between ranks.

const RADIX: usize = 4;

/// The powers of the radix that divide `worker`, as far as `workers`.
fn strides(worker: usize, workers: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(1), |stride: &usize| stride.checked_mul(RADIX))
        .take_while(move |&stride| stride < workers && worker.is_multiple_of(stride))
}

/// Worker 0 is the root.
pub(crate) fn children(worker: usize, workers: usize) -> impl Iterator<Item = usize> {
    strides(worker, workers)
        .filter(move |stride| worker.is_multiple_of(stride * RADIX))
        .flat_map(move |stride| (1..RADIX).map(move |digit| worker + digit * stride))
        .filter(move |&child| child < workers)
}

/// The parent, if there is one, and then the children.
pub(crate) fn neighbours(worker: usize, workers: usize) -> impl Iterator<Item = usize> {
    let lowest_digit = strides(worker, workers).last().filter(|_| worker > 0);
    let parent = lowest_digit.map(|stride| worker - worker % (stride * RADIX));
    parent.into_iter().chain(children(worker, workers))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn news_from_any_worker_reaches_each_other_once_in_few_hops() {
        for workers in (1..=20).chain([63, 64, 65, 128]) {
            for source in 0..workers {
                let (mut heard, mut under_way) = (vec![0; workers], vec![(source, source, 0)]);
                while let Some((from, worker, hops)) = under_way.pop() {
                    assert!(hops <= 7 && neighbours(worker, workers).count() <= 10);
                    heard[worker] += 1;
                    let onward = neighbours(worker, workers).filter(|&to| to != from);
                    under_way.extend(onward.map(|to| (worker, to, hops + 1)));
                }
                assert_eq!(heard, vec![1; workers], "from {source}");
            }
        }
    }
}
