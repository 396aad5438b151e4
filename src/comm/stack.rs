//! Gives the calling thread a larger stack for a while.

use std::io;

/// A main thread's stack is as large as a worker's, less what it has used so far. That is near enough.
const SLACK: usize = 1 << 20;

/// Runs `work` with about so many `bytes` of stack, or with the thread's own if that has more left.
pub(crate) fn with_room<T>(bytes: usize, work: impl FnOnce() -> T) -> io::Result<T> {
    let (mut work, mut result) = (Some(work), None);
    run_with_room(bytes, &mut || result = work.take().map(|work| work()))?;
    Ok(result.expect("it has run"))
}

/// The work is out of line, so that its frame is not laid on the stack that is too small.
#[inline(never)]
fn run_with_room(bytes: usize, work: &mut dyn FnMut()) -> io::Result<()> {
    let here = (&raw const bytes).addr();
    if own_stack().is_some_and(|stack| stack.contains(&here) && here - stack.start + SLACK >= bytes) {
        work();
        return Ok(());
    }
    #[cfg(all(not(miri), any(target_arch = "x86_64", all(target_arch = "aarch64", unix))))]
    corosensei::on_stack(corosensei::stack::DefaultStack::new(bytes)?, work);
    #[cfg(not(all(not(miri), any(target_arch = "x86_64", all(target_arch = "aarch64", unix)))))]
    work();
    Ok(())
}

/// The addresses of the stack that the thread was started with.
#[cfg(all(target_os = "linux", not(miri)))]
fn own_stack() -> Option<std::ops::Range<usize>> {
    fn ask() -> Option<(usize, usize)> {
        let (mut attributes, mut start, mut len) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut(), 0);
        // SAFETY: the first call initialises the attributes, and the others use them only if it succeeded.
        unsafe {
            (libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0).then_some(())?;
            let is_known = libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut len) == 0;
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
            is_known.then(|| (start.addr(), len))
        }
    }
    // For the main thread, asking reads a file.
    thread_local!(static STACK: Option<(usize, usize)> = ask());
    STACK.try_with(|stack| stack.map(|(start, len)| start..start + len)).ok()?
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn own_stack() -> Option<std::ops::Range<usize>> {
    None
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn stack_is_changed_only_if_the_threads_own_is_too_small() {
        let is_on_own =
            || own_stack().unwrap().contains(&(&raw const *std::hint::black_box(&mut 0u8)).addr());
        let probe = move || [4 << 20, 64 << 20].map(|bytes| with_room(bytes, is_on_own).unwrap());
        let thread = std::thread::Builder::new().stack_size(16 << 20).spawn(probe).unwrap();
        assert_eq!(thread.join().unwrap(), [true, false]);
    }
}
