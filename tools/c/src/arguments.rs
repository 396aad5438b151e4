//! Reads and writes what the caller points to. Each function is safe to call under the contract.

use std::ffi::{CStr, c_char};
use std::path::PathBuf;

use crate::status::{Failure, Result, invalid};

/// No release's struct will be larger, so a larger size is a field that was never set.
const LARGEST_STRUCT: usize = 4096;

#[cold]
pub fn null(name: &str) -> Failure {
    invalid(format_args!("`{name}` is NULL"))
}

pub unsafe fn reference<'a, T>(pointer: *const T, name: &str) -> Result<&'a T> {
    // SAFETY: the contract.
    unsafe { pointer.as_ref() }.ok_or_else(|| null(name))
}

/// Where a result is to go. It is checked before the work is done.
pub struct Out<T>(*mut T);

impl<T> Out<T> {
    pub unsafe fn new(pointer: *mut T, name: &str) -> Result<Self> {
        if pointer.is_null() { Err(null(name)) } else { Ok(Self(pointer)) }
    }

    /// For a result that the caller need not want.
    pub unsafe fn optional(pointer: *mut T) -> Self {
        Self(pointer)
    }

    pub fn set(&self, value: T) {
        if !self.0.is_null() {
            // SAFETY: whoever made `self` promised that a pointer which is not null is valid.
            unsafe { self.0.write(value) };
        }
    }
}

pub unsafe fn text(pointer: *const c_char) -> Option<String> {
    // SAFETY: the contract.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned())
}

pub unsafe fn path(pointer: *const c_char) -> Result<PathBuf> {
    // SAFETY: the contract.
    let path =
        (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }).ok_or_else(|| null("path"))?;
    #[cfg(unix)]
    return Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes()).into());
    #[cfg(not(unix))]
    path.to_str().map(PathBuf::from).map_err(|_| invalid("`path` is not UTF-8"))
}

/// A struct that can grow from release to release.
///
/// A new field goes at the end, and starts no earlier than the struct's size in the last release. In the padding before
/// that, an older program or library leaves bytes that need not be zero, and the size would not tell that it lacks the field.
///
/// # Safety
///
/// It is `repr(C)`, begins with its size as a `usize`, and is valid as all zeros.
pub unsafe trait Growing: Copy {
    /// Its size in the first release that had it, from [`first_size`]. A field that is added later leaves this as it is.
    const FIRST_SIZE: usize;
}

/// Gives a [`Growing::FIRST_SIZE`]. With 64-bit pointers it is `size_64`, and the build fails if the first release's fields
/// no longer end there. Platforms with narrower ones differ in how they align a `u64`, so there it follows from
/// `end_of_last_field`, which is of the first release's last field.
pub const fn first_size(size_64: usize, end_of_last_field: usize) -> usize {
    let size = end_of_last_field.next_multiple_of(align_of::<usize>());
    assert!(
        size_of::<usize>() != 8 || size == size_64,
        "a released field has moved; add new ones at the end"
    );
    size
}

/// How many bytes the caller's struct has.
unsafe fn stated_size<T: Growing>(pointer: *const T, name: &str) -> Result<usize> {
    // SAFETY: by the contract and `Growing`, it points to a size at least.
    let size = *unsafe { reference(pointer.cast::<usize>(), name) }?;
    if (T::FIRST_SIZE..=LARGEST_STRUCT).contains(&size) {
        Ok(size)
    } else {
        Err(invalid(format_args!("`{name}->size` is {size}\n  help: set it to the `sizeof` of its struct")))
    }
}

/// Fields that the caller's struct lacks are zero. It may have more, from a newer header, if those are zero.
pub unsafe fn read<T: Growing>(pointer: *const T, name: &str) -> Result<T> {
    // SAFETY: by the contract it has `size` bytes, and by `Growing` the copy is valid however many of those it gets.
    unsafe {
        let (size, mut copy) = (stated_size(pointer, name)?, std::mem::zeroed::<T>());
        pointer.cast::<u8>().copy_to_nonoverlapping((&raw mut copy).cast(), size.min(size_of::<T>()));
        if (size_of::<T>()..size).any(|at| *pointer.cast::<u8>().add(at) != 0) {
            return Err(invalid(format_args!(
                "`{name}` sets a field that this release of Warpline does not have"
            )));
        }
        Ok(copy)
    }
}

/// Fills the fields that both sides know, after the size.
pub unsafe fn write<T: Growing>(pointer: *mut T, name: &str, make: impl FnOnce() -> Result<T>) -> Result {
    const START: usize = size_of::<usize>();
    // SAFETY: by the contract it has `size` bytes, and no more than that are written.
    unsafe {
        let (size, value) = (stated_size(pointer, name)?.min(size_of::<T>()), make()?);
        pointer
            .cast::<u8>()
            .add(START)
            .copy_from_nonoverlapping((&raw const value).cast::<u8>().add(START), size - START);
    }
    Ok(())
}
