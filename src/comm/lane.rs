//! One lane: an unbounded queue from one worker to one other.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use super::block::{Block, LINE, Place, Pool};
use super::prefetch::{prefetch, prefetch_for_write};
use super::sync::{AtomicBool, AtomicPtr, Slot};

/// How far ahead either end prefetches: a usual batch, and about as many lines as a core can have in flight.
const PREFETCH_BYTES: usize = 1 << 10;

/// What the two ends share. In steady traffic only the line of `tail` and those of the messages move.
pub(super) struct Lane<T> {
    /// The place after the last published message.
    tail: CachePadded<AtomicPtr<Place<T>>>,
    pub listing: CachePadded<Listing<T>>,
    pub reader: CachePadded<Reader<T>>,
}

/// How a lane comes to its receiver's notice.
pub(super) struct Listing<T> {
    /// The lane is on the receiver's ready list, or the receiver polls it.
    pub noticed: AtomicBool,
    /// The next lane on the ready list.
    pub next: Slot<*mut Lane<T>>,
}

/// The part that only the receiver uses.
pub(super) struct Reader<T> {
    pub from: usize,
    /// Polls since a message came, or `None` if the lane is not being polled.
    pub quiet: Cell<Option<u32>>,
    block: Cell<Block<T>>,
    cursor: Cell<*mut Place<T>>,
}

impl<T> Lane<T> {
    /// Delivers all that is published, and returns how many that was.
    ///
    /// # Safety
    /// The caller is the lane's receiver.
    #[inline]
    pub unsafe fn drain(&self, pool: &mut Pool<T>, deliver: &mut impl FnMut(usize, T)) -> usize {
        // Acquire: pairs with the store in `Writer::publish`, to see the messages and links before `tail`.
        let tail = self.tail.load(Acquire);
        // SAFETY: the sender has written all before `tail`, and does not go back.
        unsafe { self.reader.read_to(tail, pool, deliver) }
    }
}

impl<T> Reader<T> {
    /// # Safety
    /// `tail` is a cursor that the writer has had, no earlier than ours, and its writes until then are visible.
    #[inline]
    unsafe fn read_to(
        &self,
        tail: *mut Place<T>,
        pool: &mut Pool<T>,
        deliver: &mut impl FnMut(usize, T),
    ) -> usize {
        let mut count = 0;
        while self.cursor.get() != tail {
            if self.cursor.get() == self.block.get().end() {
                // SAFETY: a message lies beyond this block, so the sender has linked it and left it for good.
                unsafe {
                    let next = (*self.block.get().link()).read();
                    self.cursor.set(next.start());
                    pool.give(self.block.replace(next));
                }
            }
            let (mut place, end) = (self.cursor.get(), self.block.get().end());
            let stop = if (place..end).contains(&tail) { tail } else { end };
            lines(place, stop).for_each(prefetch);
            while place != stop {
                // SAFETY: it holds a message, and the cursor passes it before `deliver` can panic.
                let message = unsafe { (*place).message.read() };
                prefetch(place.wrapping_byte_add(PREFETCH_BYTES).min(stop.wrapping_sub(1)));
                place = place.wrapping_add(1);
                self.cursor.set(place);
                count += 1;
                deliver(self.from, message);
            }
        }
        count
    }
}

/// An address in each of the first lines from `start` to `end`.
#[inline(always)]
fn lines<T>(start: *mut T, end: *mut T) -> impl Iterator<Item = *const T> {
    let bytes = (end.addr() - start.addr()).min(PREFETCH_BYTES);
    (0..bytes).step_by(LINE).map(move |offset| start.wrapping_byte_add(offset).cast_const())
}

/// The sender's end, which owns the lane. It must outlive the receiver.
pub(super) struct Writer<T> {
    cursor: *mut Place<T>,
    /// The end of the block during a batch. Otherwise it equals `cursor`, so that one comparison finds a full
    /// block, the start of a batch, and a lane that has yet to be made.
    limit: *mut Place<T>,
    made: Option<(NonNull<Lane<T>>, Block<T>)>,
    in_batch: bool,
}

// SAFETY: it owns its messages. Its thread touches `Reader` only in `drop`, when the receiver is gone.
unsafe impl<T: Send> Send for Writer<T> {}

impl<T> Default for Writer<T> {
    fn default() -> Self {
        Self { cursor: ptr::null_mut(), limit: ptr::null_mut(), made: None, in_batch: false }
    }
}

impl<T> Writer<T> {
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.cursor != self.limit
    }

    /// # Safety
    /// The writer has room.
    #[inline(always)]
    pub unsafe fn push(&mut self, message: T) {
        // SAFETY: the place is inside the block and at or past `tail`, so the receiver leaves it alone.
        unsafe { (&raw mut (*self.cursor).message).write(ManuallyDrop::new(Slot::new(message))) };
        self.cursor = self.cursor.wrapping_add(1);
        prefetch_for_write(self.cursor.wrapping_byte_add(PREFETCH_BYTES).min(self.limit));
    }

    /// Makes room for a message. Returns whether that begins a batch.
    pub fn make_room(&mut self, from: usize, pool: &mut Pool<T>) -> bool {
        let (_, block) = self.made.get_or_insert_with(|| {
            let block = pool.take();
            self.cursor = block.start();
            (new_lane(from, block), block)
        });
        if self.cursor == block.end() {
            let next = pool.take();
            // SAFETY: the receiver neither reads the link nor frees the block until a later message is published.
            unsafe { block.link().write(Slot::new(next)) };
            (*block, self.cursor) = (next, next.start());
        }
        self.limit = block.end();
        lines(self.cursor, self.limit).for_each(prefetch_for_write);
        !std::mem::replace(&mut self.in_batch, true)
    }

    /// Ends the batch and lets the receiver see it.
    #[inline]
    pub fn publish(&mut self) {
        (self.limit, self.in_batch) = (self.cursor, false);
        // SAFETY: the lane lives as long as `self`.
        let lane = unsafe { self.lane().as_ref() };
        // Release: publishes the messages and links written so far. Pairs with the load in `Lane::drain`.
        lane.tail.store(self.cursor, Release);
    }

    #[inline]
    pub fn lane(&self) -> NonNull<Lane<T>> {
        self.made.expect("the first send made the lane").0
    }
}

fn new_lane<T>(from: usize, block: Block<T>) -> NonNull<Lane<T>> {
    let listing = Listing { noticed: AtomicBool::new(false), next: Slot::new(ptr::null_mut()) };
    let reader = Reader { from, quiet: None.into(), block: block.into(), cursor: block.start().into() };
    let lane =
        Lane { tail: AtomicPtr::new(block.start()).into(), listing: listing.into(), reader: reader.into() };
    NonNull::from(Box::leak(Box::new(lane)))
}

impl<T> Drop for Writer<T> {
    fn drop(&mut self) {
        let Some((lane, block)) = self.made else { return };
        // SAFETY: the receiver is gone, so the lane is ours alone. Reading to our cursor drops every message
        // left, published or not, and gives up every block but the last.
        unsafe {
            let lane = Box::from_raw(lane.as_ptr());
            lane.reader.read_to(self.cursor, &mut Pool::new(), &mut |_, message| drop(message));
            block.free();
        }
    }
}
