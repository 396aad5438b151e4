//! A worker's unprocessed messages, where antimessages and tombstones meet what they cancel.

use super::SendCount;
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Header, Kind, Message, Queue, Stash};

/// Fewer negatives than this are not worth a purge.
const PURGE_FLOOR: usize = 1024;

/// The methods that move messages take the model, to ask what a payload holds on the heap.
pub(crate) struct Pending<M: Model, N: SendCount> {
    queue: Queue<Message<M, N>>,
    /// How many of the messages are not events.
    negatives: usize,
    /// How many of those the last purge had to leave.
    unpurgeable: usize,
    bytes_after_purge: usize,
    heap_bytes: usize,
}

/// The same, [put away](Stash).
pub(crate) struct Stashed<M: Model, N> {
    queue: Stash<M, N>,
    negatives: usize,
    heap_bytes: usize,
}

impl<M: Model, N: SendCount> Stashed<M, N> {
    pub fn open(self) -> Pending<M, N> {
        let Self { queue, negatives, heap_bytes } = self;
        Pending { queue: queue.open(), negatives, unpurgeable: 0, bytes_after_purge: 0, heap_bytes }
    }
}

impl<M: Model, N: SendCount> Pending<M, N> {
    pub fn new(capacity: usize) -> Self {
        Self {
            queue: Queue::with_capacity(capacity),
            negatives: 0,
            unpurgeable: 0,
            bytes_after_purge: 0,
            heap_bytes: 0,
        }
    }

    #[inline(always)]
    pub fn push(&mut self, message: Message<M, N>, model: &M) {
        if !message.is_event() {
            self.negatives += 1;
        }
        self.heap_bytes = self.heap_bytes.saturating_add(message.heap_size(model));
        self.queue.push(message);
    }

    #[inline(always)]
    pub fn pop_before(&mut self, time: u64, model: &M, prefetch: impl FnOnce(u32)) -> Option<Message<M, N>> {
        let message = self.queue.pop_before(time, |upcoming| prefetch(upcoming.receiver))?;
        if !message.is_event() {
            self.negatives -= 1;
        }
        self.heap_bytes = self.heap_bytes.saturating_sub(message.heap_size(model));
        Some(message)
    }

    fn pop(&mut self, model: &M) -> Option<Message<M, N>> {
        self.pop_before(u64::MAX, model, |_| ())
    }

    /// Hands the messages that are `wanted` to `take`, in no order.
    pub fn extract(
        &mut self,
        model: &M,
        wanted: impl Fn(&Header<N>) -> bool,
        mut take: impl FnMut(Message<M, N>),
    ) {
        let take = |message: Message<M, N>| {
            self.negatives -= usize::from(!message.is_event());
            self.heap_bytes = self.heap_bytes.saturating_sub(message.heap_size(model));
            take(message);
        };
        self.queue.extract(|message| wanted(message), take);
    }

    /// Every message, in no order.
    pub fn iter(&self) -> impl Iterator<Item = &Message<M, N>> {
        self.queue.iter()
    }

    /// Of the events at `time`, the first of the LP with the least number.
    pub fn first_by_lp(&self, time: u64) -> Option<(u32, Key)> {
        let events = self.iter().filter(|message| message.time == time && message.is_event());
        events.map(|event| (event.receiver, event.key())).min()
    }

    pub fn stash(self) -> Stashed<M, N> {
        Stashed { queue: Stash::new(self.queue), negatives: self.negatives, heap_bytes: self.heap_bytes }
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn negatives(&self) -> usize {
        self.negatives
    }

    pub fn front_header(&mut self) -> Option<Header<N>> {
        self.queue.peek().map(|message| **message)
    }

    /// The key of the next message, or [`Key::MAX`].
    pub fn front(&mut self) -> Key {
        self.queue.peek().map_or(Key::MAX, |message| message.key())
    }

    /// Lazy cancellation's longer keys are left out, so that what fits the sequential run fits every run.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        (self.queue.len() * size_of::<Message<M, u64>>()).saturating_add(self.heap_bytes)
    }

    /// Whether the queue has grown by `bytes` since the last purge, and another might free some.
    pub fn may_hide(&self, bytes: usize) -> bool {
        self.negatives > 0 && self.bytes() > self.bytes_after_purge + bytes
    }

    /// Moves the messages with this key, which must be the least, into `group`, where twins annihilate.
    pub fn collect(&mut self, key: Key, group: &mut Vec<Message<M, N>>, model: &M) {
        // Antimessages sort first, and stay first.
        let mut antis = group.iter().take_while(|message| message.is_anti()).count();
        while self.front() == key {
            let message = self.pop(model).expect("a key has a message");
            if message.is_anti() {
                group.insert(antis, message);
                antis += 1;
            } else if let Some(anti) = group[..antis].iter().rposition(|anti| anti.twin() == *message) {
                group.remove(anti);
                antis -= 1;
            } else {
                group.push(message);
            }
        }
    }

    /// Drops a negative that has just been popped, and what it cancels, when no speculation is left.
    #[inline(never)]
    pub fn discard_cancelled(&mut self, negative: Message<M, N>, model: &M) {
        let key = negative.key();
        if !negative.is_anti() {
            // Only tombstones and their timer can follow.
            while self.front() == key {
                self.pop(model);
            }
            return;
        }
        let mut group = vec![negative];
        self.collect(key, &mut group, model);
        if group.iter().all(|message| message.is_event()) {
            group.into_iter().for_each(|event| self.push(event, model));
        }
    }

    /// Whether any event will still run, when no speculation is left.
    pub fn has_events(&mut self, model: &M) -> bool {
        while self.queue.peek().is_some_and(|front| !front.is_event()) {
            let negative = self.pop(model).expect("a front");
            self.discard_cancelled(negative, model);
        }
        self.queue.len() > 0
    }

    /// Whether cancelled messages make up half of the queue, so that a purge pays for itself.
    #[inline]
    pub fn is_cluttered(&self) -> bool {
        self.negatives > PURGE_FLOOR + 2 * self.unpurgeable + self.queue.len() / 4
    }

    /// Removes far-future messages that have been cancelled, without waiting for their time.
    /// `is_final` says whether a tombstone is past being rolled back.
    #[cold]
    pub fn purge(&mut self, model: &M, is_final: impl Fn(&Header<N>) -> bool) {
        if self.negatives == 0 {
            return;
        }
        let (mut group, mut negatives, mut heap_bytes) = (Vec::new(), 0, 0usize);
        while let Some(message) = self.pop(model) {
            let (key, is_event) = (message.key(), message.is_event());
            group.push(message);
            if !is_event {
                self.collect(key, &mut group, model);
                let cancels =
                    |message: &Message<M, N>| message.kind() == Kind::Tombstone && is_final(message);
                if group.iter().any(cancels)
                    && group.iter().all(|message| message.is_event() || cancels(message))
                {
                    group.clear();
                }
            }
            for message in group.drain(..) {
                negatives += usize::from(!message.is_event());
                heap_bytes = heap_bytes.saturating_add(message.heap_size(model));
                self.queue.set_aside(message);
            }
        }
        self.queue.take_back();
        (self.negatives, self.heap_bytes) = (negatives, heap_bytes);
        (self.unpurgeable, self.bytes_after_purge) = (self.negatives, self.bytes());
    }
}
