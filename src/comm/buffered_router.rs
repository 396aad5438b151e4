//! A multirouter that hands over whole buffers, one for each partner, and uses them again.

use std::mem;

use super::{Multirouter, Team, out_of_memory, prefetch};

/// How far ahead of the reader a buffer is prefetched. It was written on another core.
const AHEAD_BYTES: usize = 1 << 10;
const CACHE_LINE: usize = 64;
/// An emptied buffer that is larger than this goes back to the allocator, so that one burst keeps no memory for good.
const LARGEST_SPARE_BYTES: usize = 1 << 20;
/// So does one that finds this many waiting, as on a worker that only receives.
const MOST_SPARES: usize = 64;

/// One worker's end. A round is `send`s, `nb_route`, `nb_check` until it is true, and `deliver`.
pub(crate) struct BufferedRouter<T> {
    /// What this round has for each worker.
    buffers: Vec<Vec<T>>,
    /// The workers whose buffers have items.
    partners: Vec<usize>,
    /// The buffers that the last round brought, until they are delivered.
    arrived: Vec<Vec<T>>,
    spares: Vec<Vec<T>>,
    router: Multirouter<Vec<T>>,
}

impl<T: Send> BufferedRouter<T> {
    /// Builds on a worker's end of a multirouter of `team`.
    pub fn new(team: &Team, router: Multirouter<Vec<T>>) -> Self {
        let mut buffers = Vec::new();
        buffers.resize_with(team.workers(), Vec::new);
        Self { buffers, partners: Vec::new(), arrived: Vec::new(), spares: Vec::new(), router }
    }

    #[inline(always)]
    pub fn send(&mut self, to: usize, item: T) {
        if self.buffers[to].len() == self.buffers[to].capacity() {
            self.make_room(to);
        }
        self.buffers[to].push(item);
    }

    #[inline(never)]
    fn make_room(&mut self, to: usize) {
        if self.buffers[to].is_empty() {
            self.partners.push(to);
            self.buffers[to] = self.spares.pop().unwrap_or_default();
        }
        let buffer = &mut self.buffers[to];
        if buffer.try_reserve(1).is_err() {
            out_of_memory(2 * size_of_val(&buffer[..]));
        }
    }

    /// Hands over all that was sent, and returns at once with the number of items.
    pub fn nb_route(&mut self) -> usize {
        let mut items = 0;
        while let Some(to) = self.partners.pop() {
            items += self.buffers[to].len();
            self.router.send(to, mem::take(&mut self.buffers[to]));
        }
        self.router.nb_route();
        items
    }

    /// Returns true, which ends the round, once every worker has called [`nb_route`](Self::nb_route).
    pub fn nb_check(&mut self) -> bool {
        self.router.nb_check(|_, buffer| self.arrived.push(buffer))
    }

    /// Adds an item that has come another way to those that have arrived.
    #[cfg(feature = "mpi")]
    pub fn add_arrival(&mut self, item: T) {
        if self.arrived.is_empty() {
            self.arrived.push(self.spares.pop().unwrap_or_default());
        }
        self.arrived[0].push(item);
    }

    /// Hands `deliver` each item that has arrived. One sender's items come in order.
    #[inline(always)]
    pub fn deliver(&mut self, mut deliver: impl FnMut(T)) {
        while let Some(mut buffer) = self.arrived.pop() {
            let (start, bytes) = (buffer.as_ptr(), size_of_val(&buffer[..]));
            for line in 0..bytes.min(AHEAD_BYTES).div_ceil(CACHE_LINE) {
                prefetch(start.wrapping_byte_add(line * CACHE_LINE));
            }
            let mut ahead = AHEAD_BYTES;
            for item in buffer.drain(..) {
                prefetch(start.wrapping_byte_add(ahead.min(bytes - 1)));
                ahead += size_of::<T>();
                deliver(item);
            }
            if buffer.capacity() * size_of::<T>() <= LARGEST_SPARE_BYTES && self.spares.len() < MOST_SPARES {
                self.spares.push(buffer);
            }
        }
    }
}
