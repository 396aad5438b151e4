//! Merges the workers' committed output into the sequential order. One thread does it for all, so it must be fast.

use std::collections::VecDeque;
use std::hint::select_unpredictable;
use std::{mem, vec};

use crate::comm::prefetch;
use crate::executor::Amount;
use crate::kernel::{Error, Notice};
use crate::model::order::Key;

/// How many notices ahead a stream is prefetched. They were written on another core.
const AHEAD: usize = 16;

/// One worker's notices, in order.
pub(super) struct Stream {
    /// Empty only if `later` is.
    first: vec::IntoIter<Notice>,
    later: VecDeque<Vec<Notice>>,
    delivered: Amount,
}

impl Stream {
    pub fn new() -> Self {
        Self { first: Vec::new().into_iter(), later: VecDeque::new(), delivered: Amount::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.first.as_slice().is_empty()
    }

    /// `batch` is not empty.
    pub fn append(&mut self, batch: Vec<Notice>) {
        if self.is_empty() { self.first = batch.into_iter() } else { self.later.push_back(batch) }
    }

    /// How many notices and bytes have been delivered since the last call.
    pub fn take_delivered(&mut self) -> Amount {
        mem::take(&mut self.delivered)
    }

    #[inline(always)]
    fn front(&self) -> Key {
        self.first.as_slice().first().map_or(Key::MAX, |notice| notice.key)
    }

    #[inline(always)]
    fn pop_before(&mut self, watermark: Key) -> Option<Notice> {
        if self.front() >= watermark {
            return None;
        }
        let notice = self.first.next()?;
        prefetch(self.first.as_slice().as_ptr().wrapping_add(AHEAD));
        if self.is_empty() {
            self.open_next_batch();
        }
        self.delivered.notices += 1;
        self.delivered.bytes += notice.bytes();
        Some(notice)
    }

    #[inline(never)]
    fn open_next_batch(&mut self) {
        self.first = self.later.pop_front().unwrap_or_default().into_iter();
    }
}

/// A stream in the tournament, with the time and rank of its front.
#[derive(Clone, Copy)]
struct Player {
    time: u64,
    rank: u64,
    stream: usize,
}

impl Player {
    #[inline(always)]
    fn of(streams: &[Stream], stream: usize) -> Self {
        let Key { time, rank, .. } = streams[stream].front();
        Self { time, rank, stream }
    }

    /// Returns the one whose front comes first, then the other. Which that is cannot be predicted, so no branch
    /// depends on it.
    #[inline(always)]
    fn play(self, rival: Self, streams: &[Stream]) -> (Self, Self) {
        let prefix = |player: Self| u128::from(player.time) << 64 | u128::from(player.rank);
        let wins = if prefix(self) == prefix(rival) {
            streams[self.stream].front() < streams[rival.stream].front()
        } else {
            prefix(self) < prefix(rival)
        };
        (Self::select(wins, self, rival), Self::select(wins, rival, self))
    }

    #[inline(always)]
    fn select(condition: bool, yes: Self, no: Self) -> Self {
        Self {
            time: select_unpredictable(condition, yes.time, no.time),
            rank: select_unpredictable(condition, yes.rank, no.rank),
            stream: select_unpredictable(condition, yes.stream, no.stream),
        }
    }
}

/// Delivers all below `watermark`, in order, by a tree of losers. Each notice comes with the number of its stream.
#[inline(never)]
pub(super) fn merge(
    streams: &mut [Stream],
    watermark: Key,
    mut deliver: impl FnMut(usize, Notice) -> Result<(), Error>,
) -> Result<(), Error> {
    // Node n has the children 2n and 2n + 1, and the streams are the leaves.
    let leaves = streams.len();
    let mut winners: Vec<_> = (0..2 * leaves).map(|node| Player::of(streams, node % leaves)).collect();
    let mut losers = winners[..leaves].to_vec();
    for node in (1..leaves).rev() {
        (winners[node], losers[node]) = winners[2 * node].play(winners[2 * node + 1], streams);
    }

    let mut winner = winners[1];
    while let Some(notice) = streams[winner.stream].pop_before(watermark) {
        let stream = winner.stream;
        winner = Player::of(streams, stream);
        let mut node = (leaves + winner.stream) / 2;
        while node > 0 {
            (winner, losers[node]) = winner.play(losers[node], streams);
            node /= 2;
        }
        deliver(stream, notice)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::model::Random;

    #[test]
    fn any_number_of_streams_merge_in_order_up_to_each_watermark() {
        let mut random = Random::resume(3, 4);
        for workers in [1, 2, 3, 5, 8, 13, 128] {
            let keys: Vec<_> =
                (0..2000).map(|at| Key { time: at / 40, rank: at / 8 % 5, count: at.into() }).collect();
            let mut streams: Vec<_> = (0..workers).map(|_| Stream::new()).collect();
            for part in keys.chunks(150) {
                let mut batches: Vec<Vec<_>> = streams.iter().map(|_| Vec::new()).collect();
                for &key in part {
                    batches[random.random_range(0..workers)].push(Notice::output(key, 0, 0, 0));
                }
                let posted = streams.iter_mut().zip(batches).filter(|(_, batch)| !batch.is_empty());
                posted.for_each(|(stream, batch)| stream.append(batch));
            }

            let mut delivered = Vec::new();
            for (watermark, count) in [(Key::MIN, 0), (keys[1], 1), (keys[1003], 1003), (Key::MAX, 2000)] {
                let mut deliver = |_, notice: Notice| {
                    delivered.push(notice.key);
                    Ok(())
                };
                merge(&mut streams, watermark, &mut deliver).unwrap();
                assert_eq!(delivered, keys[..count], "{workers} streams");
            }
            let bytes: usize = streams.iter_mut().map(|stream| stream.take_delivered().bytes).sum();
            assert_eq!(bytes, 2000 * size_of::<Notice>());
        }
    }
}
