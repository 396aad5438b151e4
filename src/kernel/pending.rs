//! A worker's unprocessed messages, where antimessages and tombstones meet what they cancel.

use super::SendCount;
use crate::model::order::Key;
use crate::model::{Encoding, Model};
use crate::queue::{Header, Kind, Message, Queue, Stash};

/// Fewer negatives than this are not worth a purge.
const PURGE_FLOOR: usize = 1024;

/// The methods that move messages take the model, to ask what a payload holds on the heap.
pub(crate) struct Pending<T: Encoding, E, N: SendCount> {
    queue: Queue<Message<T, E, N>>,
    /// How many of the messages are *negatives*: antimessages and tombstones.
    negatives: usize,
    /// How many of those the last purge had to leave.
    unpurgeable: usize,
    bytes_after_purge: usize,
    heap_bytes: usize,
}

pub(crate) type PendingOf<M, N> = Pending<<M as Model>::Time, <M as Model>::Event, N>;

/// How much a worker has pending.
#[derive(Clone, Copy)]
pub(crate) struct PendingSize {
    pub messages: usize,
    /// As the memory bound counts them.
    pub bytes: usize,
}

/// Pending events, [put away](Stash).
pub(crate) struct Stashed<T, E, N> {
    queue: Stash<T, E, N>,
    negatives: usize,
    heap_bytes: usize,
}

impl<T: Encoding, E, N: SendCount> Stashed<T, E, N> {
    /// Shows `visit` every message, in no order.
    pub fn for_each(&mut self, visit: &mut dyn FnMut(&Message<T, E, N>)) {
        self.queue.get().for_each(visit);
    }

    pub fn open(self) -> Pending<T, E, N> {
        let Self { queue, negatives, heap_bytes } = self;
        Pending { queue: queue.open(), negatives, unpurgeable: 0, bytes_after_purge: 0, heap_bytes }
    }
}

impl<T: Encoding, E, N: SendCount> Pending<T, E, N> {
    #[inline(never)]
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
    pub fn push(&mut self, message: Message<T, E, N>, model: &impl Model<Event = E>) {
        if !message.is_event() {
            self.negatives += 1;
        }
        self.heap_bytes = self.heap_bytes.saturating_add(message.heap_size(model));
        self.queue.push(message);
    }

    /// [`push`](Self::push) for all but the event loops. It is out of line, so that its code exists once.
    #[inline(never)]
    pub fn add(&mut self, message: Message<T, E, N>, model: &impl Model<Event = E>) {
        self.push(message, model);
    }

    #[inline(always)]
    pub fn pop_before(
        &mut self,
        time: u64,
        model: &impl Model<Event = E>,
        prefetch: impl FnOnce(u32),
    ) -> Option<Message<T, E, N>> {
        let message = self.queue.pop_before(time, |upcoming| prefetch(upcoming.receiver))?;
        if !message.is_event() {
            self.negatives -= 1;
        }
        self.heap_bytes = self.heap_bytes.saturating_sub(message.heap_size(model));
        Some(message)
    }

    /// Takes the next message, out of line.
    #[inline(never)]
    pub fn pop(&mut self, model: &impl Model<Event = E>) -> Option<Message<T, E, N>> {
        self.pop_before(u64::MAX, model, |_| ())
    }

    /// Offers every message to `take`, in no order, and keeps those that it hands back.
    pub fn extract(
        &mut self,
        model: &impl Model<Event = E>,
        take: &mut impl FnMut(Message<T, E, N>) -> Option<Message<T, E, N>>,
    ) {
        self.queue.extract(&mut |message| {
            let (is_negative, heap_bytes) = (!message.is_event(), message.heap_size(model));
            let kept = take(message);
            if kept.is_none() {
                self.negatives -= usize::from(is_negative);
                self.heap_bytes = self.heap_bytes.saturating_sub(heap_bytes);
            }
            kept
        });
    }

    /// Shows `visit` every message, in no order.
    pub fn for_each<'a>(&'a self, visit: &mut dyn FnMut(&'a Message<T, E, N>)) {
        self.queue.for_each(visit);
    }

    /// Of the events at `time`, the first of the LP with the least number: that number, and its key.
    pub fn first_by_lp(&self, time: u64) -> Option<(u32, Key)> {
        let mut first = None;
        self.for_each(&mut |message| {
            let this = (message.receiver, message.key());
            if message.time == time && message.is_event() && first.is_none_or(|first| this < first) {
                first = Some(this);
            }
        });
        first
    }

    pub fn stash(self) -> Stashed<T, E, N> {
        Stashed { queue: Stash::new(self.queue), negatives: self.negatives, heap_bytes: self.heap_bytes }
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn size(&self) -> PendingSize {
        PendingSize { messages: self.len(), bytes: self.bytes() }
    }

    pub fn negatives(&self) -> usize {
        self.negatives
    }

    #[inline(never)]
    pub fn peek(&mut self) -> Option<&Message<T, E, N>> {
        self.queue.peek()
    }

    pub fn front_header(&mut self) -> Option<Header<N>> {
        self.peek().map(|message| **message)
    }

    /// The key of the next message, or [`Key::MAX`].
    pub fn front(&mut self) -> Key {
        self.peek().map_or(Key::MAX, |message| message.key())
    }

    /// Lazy cancellation's longer keys are left out, so that what fits the sequential run fits every run.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        (self.queue.len() * size_of::<Message<T, E, u64>>()).saturating_add(self.heap_bytes)
    }

    /// Whether the queue has grown by `bytes` since the last purge, and another might free some.
    pub fn may_hide(&self, bytes: usize) -> bool {
        self.negatives > 0 && self.bytes() > self.bytes_after_purge + bytes
    }

    /// Moves the messages with this key, which must be the least, into `group`, where twins annihilate.
    #[inline(never)]
    pub fn collect(&mut self, key: Key, group: &mut Vec<Message<T, E, N>>, model: &impl Model<Event = E>) {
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
    pub fn discard_cancelled(&mut self, negative: Message<T, E, N>, model: &impl Model<Event = E>) {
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
            while let Some(event) = group.pop() {
                self.add(event, model);
            }
        }
    }

    /// Whether any event will still run, when no speculation is left.
    pub fn has_events(&mut self, model: &impl Model<Event = E>) -> bool {
        while self.peek().is_some_and(|front| !front.is_event()) {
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

    /// Removes far-future messages that have been cancelled, without waiting for their time. No speculation may be left.
    pub fn purge(&mut self, model: &impl Model<Event = E>) {
        self.purge_speculative(model, &|_| true);
    }

    /// The same during speculation. `is_final` says whether a tombstone is past being rolled back.
    #[cold]
    #[inline(never)]
    pub fn purge_speculative(&mut self, model: &impl Model<Event = E>, is_final: &dyn Fn(Header<N>) -> bool) {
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
                    |message: &Message<T, E, N>| message.kind() == Kind::Tombstone && is_final(**message);
                if group.iter().any(cancels)
                    && group.iter().all(|message| message.is_event() || cancels(message))
                {
                    group.clear();
                }
            }
            while let Some(message) = group.pop() {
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
