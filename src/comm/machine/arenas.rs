//! Keeps threads from using up a limited address space.
//!
//! For each thread that allocates, glibc reserves an *arena* of addresses, which counts against `ulimit -v` though it is
//! empty. With enough threads, no room would be left for the model.

/// So many `threads` are about to start. If their arenas would take too much of the address space, they share fewer.
#[cfg(all(target_os = "linux", target_env = "gnu", not(miri)))]
pub(crate) fn limit_arenas(threads: usize) {
    /// What one arena reserves.
    const ARENA_BYTES: u64 = 64 << 20;
    /// Arenas may take one part in so many of the address space. The default memory bound leaves half for all else.
    const ARENA_PARTS: u64 = 16;

    let most = super::MemoryLimits::read().address_space / ARENA_PARTS / ARENA_BYTES;
    if most < threads as u64 && std::env::var_os("MALLOC_ARENA_MAX").is_none() {
        // The main thread's arena is one more, and reserves nothing.
        let arenas = libc::c_int::try_from(most + 1).unwrap_or(libc::c_int::MAX);
        // SAFETY: it only sets a number of the allocator, under the allocator's own lock.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas) };
    }
}

/// Other allocators reserve little for a thread.
#[cfg(not(all(target_os = "linux", target_env = "gnu", not(miri))))]
pub(crate) fn limit_arenas(_threads: usize) {}
