//! Spreads whole runs over threads.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{panic, thread};

use crate::Error;

/// Calls `run` with each number below `runs` and the threads that it may use, until one returns `None`. Returns the rest
/// of what they gave, in order.
///
/// Each of `threads` takes whole runs. Where there are fewer runs, these share the threads out.
pub(super) fn spread<T: Send>(
    runs: u64,
    threads: usize,
    stack_bytes: usize,
    run: &(dyn Fn(u64, usize) -> Option<T> + Sync),
) -> Result<Vec<(u64, T)>, Error> {
    // Relaxed: it only hands out numbers. Joining the threads publishes what they did.
    let (next, takers) = (AtomicU64::new(0), runs.min(threads as u64) as usize);
    let take_runs = |own_threads| {
        let mut done = Vec::new();
        loop {
            let number = next.fetch_add(1, Relaxed);
            let Some(result) = (number < runs).then(|| run(number, own_threads)).flatten() else {
                return done;
            };
            done.push((number, result));
        }
    };
    let mut all = thread::scope(|scope| {
        let start = |taker: usize| {
            let builder =
                thread::Builder::new().name(format!("warpline-study-{taker}")).stack_size(stack_bytes);
            builder.spawn_scoped(scope, move || take_runs((threads + taker) / takers))
        };
        // If the system refuses some threads, the others take their runs.
        let (started, refused): (Vec<_>, Vec<_>) = (0..takers).map(start).partition(Result::is_ok);
        if started.is_empty()
            && let Some(Err(error)) = refused.into_iter().next()
        {
            return Err(Error::System(error));
        }
        let join =
            |taker: thread::ScopedJoinHandle<_>| taker.join().unwrap_or_else(|it| panic::resume_unwind(it));
        Ok(started.into_iter().flatten().flat_map(join).collect::<Vec<_>>())
    })?;
    all.sort_by_key(|(number, _)| *number);
    Ok(all)
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn fewer_runs_than_threads_share_all_of_them() {
        let together = Barrier::new(3);
        let done = spread(3, 8, 1 << 20, &|_, threads| Some((together.wait(), threads).1)).unwrap();
        let mut shares: Vec<_> = done.into_iter().map(|(_, threads)| threads).collect();
        shares.sort_unstable();
        assert_eq!(shares, [2, 3, 3]);
        assert_eq!(
            spread(50, 3, 1 << 20, &|_, threads| Some(threads)).unwrap(),
            (0..50).map(|n| (n, 1)).collect::<Vec<_>>()
        );
    }
}
