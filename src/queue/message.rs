//! A message as it is queued, sent and logged.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::num::NonZeroU32;
use std::ops::Deref;

use super::Item;
use crate::model::order::Key;
use crate::model::{Encoding, Model};

/// What a message does. Among messages with one key, it is also their order: an event comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Annihilates the event with the same key and incarnation.
    Anti,
    /// Annihilates the tombstone with the same key and incarnation.
    AntiTombstone,
    /// Cancels the timer with the same key.
    Tombstone,
    Event,
}

/// Tells a message from one sent again, with the same key, after a rollback.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Incarnation(u32);

impl Incarnation {
    pub const FIRST: Self = Self(1);
    const BITS: u32 = 30;

    pub fn advance(&mut self) {
        self.0 += 1;
        assert!(self.0 < 1 << Self::BITS, "2^29 rollbacks happened while the run was coming to a halt");
    }

    /// Whether the run must halt, purge its antimessages and count from the start again.
    pub fn is_old(self) -> bool {
        self.0 >= 1 << (Self::BITS - 1)
    }
}

/// All of a message but its payload. The fields are in the order that the queue sorts by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Header<N> {
    pub time: u64,
    pub rank: u64,
    pub count: N,
    /// The kind, above the incarnation.
    tag: NonZeroU32,
    pub receiver: u32,
}

impl<N> Header<N> {
    #[inline(always)]
    pub fn new(time: u64, rank: u64, count: N, receiver: u32, incarnation: Incarnation) -> Self {
        const EVENT: NonZeroU32 = NonZeroU32::new((Kind::Event as u32) << Incarnation::BITS).unwrap();
        Self { time, rank, count, tag: EVENT | incarnation.0, receiver }
    }

    #[inline(always)]
    pub fn key(&self) -> Key
    where
        N: Copy + Into<u128>,
    {
        Key { time: self.time, rank: self.rank, count: self.count.into() }
    }

    #[inline(always)]
    pub fn is_event(&self) -> bool {
        self.tag.get() >> Incarnation::BITS == Kind::Event as u32
    }

    #[inline(always)]
    pub fn incarnation(&self) -> Incarnation {
        Incarnation(self.tag.get() & ((1 << Incarnation::BITS) - 1))
    }

    /// The same header, with its send count in another type.
    #[inline(always)]
    pub fn map_count<C>(self, map: impl FnOnce(N) -> C) -> Header<C> {
        let Self { time, rank, count, tag, receiver } = self;
        Header { time, rank, count: map(count), tag, receiver }
    }

    pub fn is_anti(&self) -> bool {
        matches!(self.kind(), Kind::Anti | Kind::AntiTombstone)
    }

    pub fn kind(&self) -> Kind {
        [Kind::Anti, Kind::AntiTombstone, Kind::Tombstone, Kind::Event]
            [(self.tag.get() >> Incarnation::BITS) as usize]
    }

    pub fn with_kind(self, kind: Kind) -> Self {
        let tag = NonZeroU32::new((kind as u32) << Incarnation::BITS | self.incarnation().0);
        Self { tag: tag.expect("incarnations start at 1"), ..self }
    }

    /// The message of the opposite sign.
    pub fn twin(self) -> Self {
        let kind = match self.kind() {
            Kind::Anti => Kind::Event,
            Kind::AntiTombstone => Kind::Tombstone,
            Kind::Tombstone => Kind::AntiTombstone,
            Kind::Event => Kind::Anti,
        };
        self.with_kind(kind)
    }
}

/// For another rank, which may count sends in more bits.
#[cfg(feature = "mpi")]
impl Header<u128> {
    /// Appends four fields, and then `count_bytes` of the count.
    #[inline(always)]
    pub fn write(&self, count_bytes: usize, bytes: &mut Vec<u8>) {
        let (count, who) = (self.count, u64::from(self.tag.get()) << 32 | u64::from(self.receiver));
        let words = [self.time, self.rank, who, count as u64, (count >> 64) as u64].map(u64::to_le_bytes);
        bytes.extend_from_slice(&words.as_flattened()[..24 + count_bytes]);
    }

    #[inline(always)]
    pub fn read(count_bytes: usize, bytes: &mut &[u8]) -> Option<Self> {
        let mut words = [[0; 8]; 5];
        words.as_flattened_mut()[..24 + count_bytes].copy_from_slice(bytes.split_off(..24 + count_bytes)?);
        let [time, rank, who, low, high] = words.map(u64::from_le_bytes);
        let (count, tag) = (u128::from(high) << 64 | u128::from(low), NonZeroU32::new((who >> 32) as u32)?);
        Some(Self { time, rank, count, tag, receiver: who as u32 })
    }
}

/// A header and, exactly if its kind is `Event`, a payload. An `Option` would cost most payloads another word.
///
/// `T` is the model's time, `E` its event, and `N` the type of the sender's send count. The model itself is left out, so that
/// it and a reference to it have the same messages.
pub(crate) struct Message<T, E, N> {
    header: Header<N>,
    payload: MaybeUninit<E>,
    owns: PhantomData<(T, E)>,
}

pub(crate) type MessageOf<M, N> = Message<<M as Model>::Time, <M as Model>::Event, N>;

impl<T, E, N> Message<T, E, N> {
    #[inline(always)]
    pub fn event(header: Header<N>, event: E) -> Self {
        Self { header, payload: MaybeUninit::new(event), owns: PhantomData }
    }

    /// An antimessage or a tombstone.
    pub fn empty(header: Header<N>) -> Self {
        assert!(!header.is_event());
        Self { header, payload: MaybeUninit::uninit(), owns: PhantomData }
    }

    #[inline(always)]
    pub fn payload(&self) -> Option<&E> {
        // SAFETY: only `event` makes a message of this kind, and the kind never changes.
        self.header.is_event().then(|| unsafe { self.payload.assume_init_ref() })
    }

    #[inline(always)]
    pub fn into_payload(self) -> Option<E> {
        let this = ManuallyDrop::new(self);
        // SAFETY: as in `payload`, and `this` is never dropped.
        this.header.is_event().then(|| unsafe { this.payload.assume_init_read() })
    }

    pub fn with_incarnation(mut self, incarnation: Incarnation) -> Self {
        // The kind stays, and with it whether there is a payload.
        let tag = NonZeroU32::new((self.kind() as u32) << Incarnation::BITS | incarnation.0);
        self.header.tag = tag.expect("incarnations start at 1");
        self
    }

    /// What the model says the payload holds on the heap.
    #[inline(always)]
    pub fn heap_size(&self, model: &impl Model<Event = E>) -> usize {
        self.payload().map_or(0, |event| model.event_heap_size(event))
    }

    /// What an event counts for in the memory bound while it is on its way.
    #[inline(always)]
    pub fn bytes(&self, model: &impl Model<Event = E>) -> isize {
        if self.is_event() { (size_of::<Message<T, E, u64>>() + self.heap_size(model)) as isize } else { 0 }
    }
}

impl<T, E, N> Drop for Message<T, E, N> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.header.is_event() {
            // SAFETY: as in `payload`.
            unsafe { self.payload.assume_init_drop() };
        }
    }
}

impl<T, E, N> Deref for Message<T, E, N> {
    type Target = Header<N>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.header
    }
}

impl<T: Encoding, E, N: Ord + Copy + Into<u128>> Item for Message<T, E, N> {
    type Time = T;
    const OWNS_MEMORY: bool = mem::needs_drop::<E>();

    #[inline(always)]
    fn time(&self) -> u64 {
        self.header.time
    }

    #[inline(always)]
    fn rank(&self) -> u64 {
        self.header.rank
    }

    #[inline(always)]
    fn count(&self) -> u128 {
        self.header.count.into()
    }
}

impl<T, E, N: Ord> Ord for Message<T, E, N> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        self.header.cmp(&other.header)
    }
}

impl<T, E, N: Ord> PartialOrd for Message<T, E, N> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T, E, N: Ord> PartialEq for Message<T, E, N> {
    fn eq(&self, other: &Self) -> bool {
        self.header == other.header
    }
}

impl<T, E, N: Ord> Eq for Message<T, E, N> {}
