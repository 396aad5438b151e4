//! The exchange that ends a window: messages go through the multirouter in whole buffers, and a reduction beside it
//! gives GVT. Both are fuzzy barriers, so a worker can do other work between starting and finishing.

use std::mem;

use crate::comm::{Multirouter, Reduce, Team, out_of_memory, prefetch};
use crate::executor::summary::WindowReport;
use crate::model::order::Key;

/// How far ahead of the reader a buffer is prefetched. It was written on another core.
const AHEAD_BYTES: usize = 1 << 10;
/// An emptied buffer that is larger than this, or finds so many waiting, goes back to the allocator.
const MOST_SPARE: (usize, usize) = (1 << 20, 64);

/// Invariant: the GVT of an exchange is at most the time of every item that it delivers.
pub(crate) struct Exchange<T> {
    /// For each worker of this rank.
    buffers: Vec<Vec<T>>,
    /// Those whose buffers have items.
    partners: Vec<usize>,
    spare: Vec<Vec<T>>,
    router: Multirouter<Vec<T>>,
    reports: Box<dyn Reduce<WindowReport>>,
    /// The least time sent since the last exchange.
    least: u64,
    /// The result of the reduction, while the multirouter is still to finish.
    result: Option<WindowReport>,
}

impl<T: Send> Exchange<T> {
    /// One for each worker, with its end of the reduction.
    pub fn for_team(team: &Team, reports: Vec<Box<dyn Reduce<WindowReport>>>) -> Vec<Self> {
        let end = |(router, reports)| {
            let buffers = (0..team.workers()).map(|_| Vec::new()).collect();
            Self {
                buffers,
                partners: Vec::new(),
                spare: Vec::new(),
                router,
                reports,
                least: u64::MAX,
                result: None,
            }
        };
        team.multirouter().into_iter().zip(reports).map(end).collect()
    }

    /// An item with this time is on its way by another path, which is done by the end of the next exchange.
    #[inline(always)]
    pub fn cover(&mut self, time: u64) {
        self.least = self.least.min(time);
    }

    #[inline(always)]
    pub fn send(&mut self, to: usize, time: u64, item: T) {
        self.cover(time);
        if self.buffers[to].len() == self.buffers[to].capacity() {
            self.make_room(to);
        }
        self.buffers[to].push(item);
    }

    #[inline(never)]
    fn make_room(&mut self, to: usize) {
        if self.buffers[to].is_empty() {
            self.partners.push(to);
            self.buffers[to] = self.spare.pop().unwrap_or_default();
        }
        let buffer = &mut self.buffers[to];
        buffer.try_reserve(1).unwrap_or_else(|_| out_of_memory(2 * size_of_val(&buffer[..])));
    }

    /// Hands over all that was sent, and returns at once with its number. `own` says where this worker stands.
    pub fn nb_start(&mut self, own: WindowReport) -> usize {
        let mut sent = 0;
        for to in self.partners.drain(..) {
            sent += self.buffers[to].len();
            self.router.send(to, mem::take(&mut self.buffers[to]));
        }
        self.router.nb_route();
        self.reports.nb_start(WindowReport {
            next: own.next.min(Key::at(mem::replace(&mut self.least, u64::MAX))),
            ..own
        });
        sent
    }

    /// Once every worker has started, delivers this one's items and returns the merge of all reports.
    #[inline]
    pub fn nb_check(&mut self, mut deliver: impl FnMut(T)) -> Option<WindowReport> {
        let all = self.result.take().or_else(|| self.reports.nb_check())?;
        let has_delivered = self.router.nb_check(|_, mut buffer| {
            let (start, bytes) = (buffer.as_ptr(), size_of_val(&buffer[..]));
            (0..bytes.min(AHEAD_BYTES))
                .step_by(64)
                .for_each(|offset| prefetch(start.wrapping_byte_add(offset)));
            for (at, item) in buffer.drain(..).enumerate() {
                prefetch(start.wrapping_byte_add((at * size_of::<T>() + AHEAD_BYTES).min(bytes - 1)));
                deliver(item);
            }
            if buffer.capacity() * size_of::<T>() <= MOST_SPARE.0 && self.spare.len() < MOST_SPARE.1 {
                self.spare.push(buffer);
            }
        });
        self.result = Some(all).filter(|_| !has_delivered);
        has_delivered.then_some(all)
    }
}
