//! Holds the caller's structs, whose sizes only the model knows. Each is aligned to at least 8 bytes.

use std::alloc::Layout;
use std::ffi::c_void;
use std::fmt;
use std::panic::resume_unwind;
use std::ptr::NonNull;

use serde::de::{self, Deserialize, Deserializer};
use serde::{Serialize, Serializer};

pub type CopyState = unsafe extern "C" fn(*mut c_void, *const c_void);
pub type FreeState = unsafe extern "C" fn(*mut c_void);

pub trait Storage: Clone + Send + Serialize + de::DeserializeOwned + 'static {
    /// The largest struct that it can hold.
    const CAPACITY: usize;

    /// Room for at least `size` bytes, which is no more than the capacity, all zero.
    fn zeroed(size: usize) -> Self;
    fn bytes(&self) -> &[u8];
    fn bytes_mut(&mut self) -> &mut [u8];

    fn heap_size(&self) -> usize {
        0
    }

    /// It now holds an object that these copy and free.
    fn manage(&mut self, _: Option<(CopyState, FreeState)>) {}

    /// # Safety
    ///
    /// `source` has `size` bytes, unless that is zero.
    #[inline(always)]
    unsafe fn copy_of(source: *const c_void, size: usize) -> Self {
        let mut copy = Self::zeroed(size);
        if size > 0 {
            // SAFETY: the caller's promise.
            copy.bytes_mut()[..size]
                .copy_from_slice(unsafe { std::slice::from_raw_parts(source.cast(), size) });
        }
        copy
    }
}

#[inline(always)]
fn bytes_of(words: &[u64]) -> &[u8] {
    // SAFETY: the same memory, as bytes.
    unsafe { std::slice::from_raw_parts(words.as_ptr().cast(), size_of_val(words)) }
}

#[inline(always)]
fn bytes_of_mut(words: &mut [u64]) -> &mut [u8] {
    // SAFETY: the same memory, as bytes, and any bytes make valid words.
    unsafe { std::slice::from_raw_parts_mut(words.as_mut_ptr().cast(), size_of_val(words)) }
}

/// In place.
#[derive(Clone)]
pub struct Inline<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Storage for Inline<WORDS> {
    const CAPACITY: usize = 8 * WORDS;

    #[inline(always)]
    fn zeroed(_: usize) -> Self {
        Self([0; WORDS])
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        bytes_of(&self.0)
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        bytes_of_mut(&mut self.0)
    }
}

/// In place if it fits, and otherwise on the heap.
#[derive(Clone)]
pub enum Spilling<const WORDS: usize> {
    Inline([u64; WORDS]),
    Heap(Box<[u64]>),
}

impl<const WORDS: usize> Storage for Spilling<WORDS> {
    const CAPACITY: usize = usize::MAX;

    #[inline(always)]
    fn zeroed(size: usize) -> Self {
        if size <= 8 * WORDS {
            Self::Inline([0; WORDS])
        } else {
            Self::Heap(vec![0; size.div_ceil(8)].into())
        }
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        bytes_of(match self {
            Self::Inline(words) => words,
            Self::Heap(words) => words,
        })
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        bytes_of_mut(match self {
            Self::Inline(words) => words,
            Self::Heap(words) => words,
        })
    }

    fn heap_size(&self) -> usize {
        if let Self::Heap(words) = self { 8 * words.len() } else { 0 }
    }
}

/// On the heap, where it never moves, as a C++ object needs.
pub struct Pinned {
    /// Invariant: it owns this allocation, which has the layout for `size`.
    start: NonNull<u8>,
    size: usize,
    manager: Option<(CopyState, FreeState)>,
}

// SAFETY: it owns its bytes, and the contract lets any thread copy and free an object.
unsafe impl Send for Pinned {}

impl Pinned {
    /// Aligned as `malloc` would.
    fn layout(size: usize) -> Layout {
        Layout::from_size_align(size.max(1), 16).expect("sizes are bounded")
    }
}

impl Storage for Pinned {
    const CAPACITY: usize = usize::MAX;

    fn zeroed(size: usize) -> Self {
        let layout = Self::layout(size);
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { std::alloc::alloc_zeroed(layout) });
        let start = start.unwrap_or_else(|| {
            resume_unwind(Box::new(format!("the system refused {size} bytes for a state")))
        });
        Self { start, size, manager: None }
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        // SAFETY: the invariant.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.size) }
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the invariant, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.size) }
    }

    fn heap_size(&self) -> usize {
        self.size
    }

    fn manage(&mut self, manager: Option<(CopyState, FreeState)>) {
        self.manager = manager;
    }
}

impl Clone for Pinned {
    fn clone(&self) -> Self {
        let mut copy = Self::zeroed(self.size);
        match self.manager {
            // SAFETY: `self` holds an object, and `copy` has room for one.
            Some((copy_state, _)) => unsafe {
                copy_state(copy.start.as_ptr().cast(), self.start.as_ptr().cast())
            },
            None => copy.bytes_mut().copy_from_slice(self.bytes()),
        }
        copy.manager = self.manager;
        copy
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        // SAFETY: it has a manager only while it holds an object, and by the invariant the allocation is its own.
        unsafe {
            self.manager.iter().for_each(|(_, free_state)| free_state(self.start.as_ptr().cast()));
            std::alloc::dealloc(self.start.as_ptr(), Self::layout(self.size));
        }
    }
}

/// In a checkpoint, each is its bytes.
struct Bytes<S>(std::marker::PhantomData<S>);

impl<S: Storage> de::Visitor<'_> for Bytes<S> {
    type Value = S;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the bytes of a struct")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<S, E> {
        if bytes.len() > S::CAPACITY {
            return Err(E::invalid_length(bytes.len(), &self));
        }
        // SAFETY: the slice has that many bytes.
        Ok(unsafe { S::copy_of(bytes.as_ptr().cast(), bytes.len()) })
    }
}

macro_rules! serde_as_bytes {
    ($storage:ty $(, $words:ident)?) => {
        impl$(<const $words: usize>)? Serialize for $storage {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_bytes(self.bytes())
            }
        }

        impl<'de $(, const $words: usize)?> Deserialize<'de> for $storage {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_bytes(Bytes(std::marker::PhantomData))
            }
        }
    };
}

serde_as_bytes!(Inline<WORDS>, WORDS);
serde_as_bytes!(Spilling<WORDS>, WORDS);
serde_as_bytes!(Pinned);
