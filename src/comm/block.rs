//! The blocks that lanes are made of: a run of messages, then a link to the next block.
//!
//! A receiver keeps the blocks it has emptied for its own sends, so no word has to travel back to the sender.

use std::alloc::{self, Layout};
use std::mem::ManuallyDrop;

use super::sync::{LOOM, Slot};

const BLOCK_BYTES: usize = 4 << 10;
/// How much a worker keeps in empty blocks. The rest of a burst goes back to the allocator.
const POOL_BYTES: usize = 256 << 10;
pub(super) const LINE: usize = 64;

/// Room for one message. It is never zero-sized, so that an address says how far a lane has got.
#[repr(C)]
pub(super) union Place<T> {
    pub message: ManuallyDrop<Slot<T>>,
    _byte: u8,
}

/// The address of a block. Whoever holds the last copy gives it to a [`Pool`] or frees it.
pub(super) struct Block<T>(*mut Place<T>);

impl<T> Clone for Block<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Block<T> {}

impl<T> Block<T> {
    const CAPACITY: usize = match (BLOCK_BYTES - size_of::<usize>()) / size_of::<Place<T>>() {
        _ if LOOM => 2,
        0 => 1,
        fit => fit,
    };
    const LINK: usize = (Self::CAPACITY * size_of::<Place<T>>()).next_multiple_of(align_of::<Slot<Self>>());
    const LAYOUT: Layout = {
        let align = if align_of::<Place<T>>() > LINE { align_of::<Place<T>>() } else { LINE };
        match Layout::from_size_align(Self::LINK + size_of::<Slot<Self>>(), align) {
            Ok(layout) => layout,
            Err(_) => panic!("the message type is too large"),
        }
    };

    #[inline(always)]
    pub fn start(self) -> *mut Place<T> {
        self.0
    }

    /// Past the last place, but inside the allocation, so never the start of another block.
    #[inline(always)]
    pub fn end(self) -> *mut Place<T> {
        self.0.wrapping_add(Self::CAPACITY)
    }

    /// Uninitialized until the sender moves on to another block.
    #[inline(always)]
    pub fn link(self) -> *mut Slot<Self> {
        self.0.wrapping_byte_add(Self::LINK).cast()
    }

    /// # Safety
    /// Nothing uses the block again.
    pub unsafe fn free(self) {
        // SAFETY: `Pool::take` allocated it with this layout.
        unsafe { alloc::dealloc(self.0.cast(), Self::LAYOUT) }
    }
}

/// One worker's empty blocks.
pub(super) struct Pool<T>(Vec<Block<T>>);

impl<T> Pool<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn take(&mut self) -> Block<T> {
        self.0.pop().unwrap_or_else(|| {
            // SAFETY: the layout holds a link, so it is not empty.
            let start = unsafe { alloc::alloc(Block::<T>::LAYOUT) };
            if start.is_null() {
                alloc::handle_alloc_error(Block::<T>::LAYOUT);
            }
            Block(start.cast())
        })
    }

    /// # Safety
    /// Nothing else uses the block again.
    pub unsafe fn give(&mut self, block: Block<T>) {
        if self.0.len() * Block::<T>::LAYOUT.size() < POOL_BYTES {
            self.0.push(block);
        } else {
            // SAFETY: the caller gave it up.
            unsafe { block.free() }
        }
    }
}

impl<T> Drop for Pool<T> {
    fn drop(&mut self) {
        // SAFETY: the pool alone holds these.
        self.0.drain(..).for_each(|block| unsafe { block.free() });
    }
}
