//! Anonymous memory straight from the operating system.

use std::alloc::Layout;
use std::cell::RefCell;
use std::io;
use std::mem::ManuallyDrop;
use std::panic::resume_unwind;

use memmap2::{MmapMut, MmapRaw};

/// No system that we run on has smaller pages.
const PAGE: usize = 4 << 10;
const HUGE_PAGE: usize = 2 << 20;

/// A thread keeps this many small mappings for its next run. Mapping and unmapping take longer than a small run does, and
/// hold up every other thread.
const MOST_SPARES: usize = 4;
const LARGEST_SPARE: usize = 256 << 10;

thread_local!(static SPARES: RefCell<Vec<MmapRaw>> = const { RefCell::new(Vec::new()) });

/// Zeroed, page-aligned memory. A page costs nothing until it is touched, and lands on the toucher's NUMA node.
#[derive(Debug)]
pub(crate) struct Segment(ManuallyDrop<MmapRaw>);

impl Segment {
    /// Maps at least `bytes`.
    pub fn new(bytes: usize) -> io::Result<Self> {
        let segment = Self(ManuallyDrop::new(MmapMut::map_anon(whole_pages(bytes)?)?.into()));
        segment.ask_for_huge_pages();
        Ok(segment)
    }

    /// Like [`new`](Self::new), but it may hold what an earlier owner on this thread left in it.
    pub fn unzeroed(bytes: usize) -> io::Result<Self> {
        let len = whole_pages(bytes)?;
        let take = |spares: &mut Vec<MmapRaw>| {
            Some(spares.remove(spares.iter().position(|spare| spare.len() == len)?))
        };
        match SPARES.try_with(|spares| take(&mut spares.borrow_mut())) {
            Ok(Some(spare)) => Ok(Self(ManuallyDrop::new(spare))),
            _ => Self::new(bytes),
        }
    }

    /// Grows to at least `bytes`, keeping the contents. The address may change, but not on an error.
    pub fn grow(&mut self, bytes: usize) -> io::Result<()> {
        if bytes > self.len() {
            self.remap(whole_pages(bytes)?)?;
        }
        Ok(())
    }

    /// The first byte, valid until the segment grows or is dropped.
    #[inline(always)]
    pub fn as_mut_ptr(&self) -> *mut u8 {
        self.0.as_mut_ptr()
    }

    /// The size in bytes, which may be more than was asked for.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// ThreadSanitizer does not see this call, and would report a race when one thread gets the addresses that another left.
    #[cfg(all(target_os = "linux", not(warpline_tsan)))]
    fn remap(&mut self, bytes: usize) -> io::Result<()> {
        // SAFETY: no file backs the mapping, so all of the new length is valid memory.
        unsafe { self.0.remap(bytes, memmap2::RemapOptions::new().may_move(true))? };
        self.ask_for_huge_pages();
        Ok(())
    }

    #[cfg(any(not(target_os = "linux"), warpline_tsan))]
    fn remap(&mut self, bytes: usize) -> io::Result<()> {
        let larger = Self::new(bytes)?;
        // SAFETY: the mappings are distinct, and both are at least `self.len()` long.
        unsafe { larger.as_mut_ptr().copy_from_nonoverlapping(self.as_mut_ptr(), self.len()) };
        *self = larger;
        Ok(())
    }

    fn ask_for_huge_pages(&self) {
        #[cfg(all(target_os = "linux", not(miri)))]
        if self.len() >= HUGE_PAGE {
            // A kernel without them refuses, and small pages serve.
            let _ = self.0.advise(memmap2::Advice::HugePage);
        }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // SAFETY: the field is never used again.
        let mapping = unsafe { ManuallyDrop::take(&mut self.0) };
        if mapping.len() <= LARGEST_SPARE {
            let _ = SPARES.try_with(|spares| {
                let mut spares = spares.borrow_mut();
                spares.insert(0, mapping);
                spares.truncate(MOST_SPARES);
            });
        }
    }
}

/// The system has refused a container so many bytes. It unwinds with their `Layout`, which a run turns into its error.
#[cold]
pub(crate) fn out_of_memory(bytes: usize) -> ! {
    resume_unwind(Box::new(Layout::array::<u8>(bytes.min(isize::MAX as usize)).expect("it is small enough")))
}

fn whole_pages(bytes: usize) -> io::Result<usize> {
    let page = if bytes >= HUGE_PAGE { HUGE_PAGE } else { PAGE };
    bytes.max(1).checked_next_multiple_of(page).ok_or_else(|| io::ErrorKind::OutOfMemory.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_segment_that_need_not_be_zeroed_is_used_again() {
        let first = Segment::new(3 * PAGE).unwrap();
        let address = first.as_mut_ptr();
        drop(first);
        let others = [Segment::new(3 * PAGE), Segment::unzeroed(PAGE), Segment::unzeroed(3 * PAGE)];
        assert_eq!(others.map(|other| other.unwrap().as_mut_ptr() == address), [false, false, true]);
    }

    #[test]
    fn growth_keeps_the_contents_and_adds_zeros() {
        let mut segment = Segment::new(0).unwrap();
        // SAFETY: a segment has at least one page.
        unsafe { segment.as_mut_ptr().write_bytes(7, PAGE) };
        segment.grow(HUGE_PAGE + 1).unwrap();
        assert!(segment.grow(usize::MAX).is_err());
        assert_eq!(segment.len(), 2 * HUGE_PAGE);
        // SAFETY: the segment is longer than this, and nothing else uses it.
        let bytes = unsafe { std::slice::from_raw_parts(segment.as_mut_ptr(), 2 * PAGE) };
        assert_eq!(bytes, [[7; PAGE], [0; PAGE]].concat());
    }
}
