//! Interrupts that a signal handler can ask for, and that end one call each.

use std::sync::OnceLock;

use warpline::Monitor;

/// A monitor stays interrupted, so each interrupt needs a new one. A signal handler may be using the old one, and can take
/// no lock, so all stay in a list that only grows.
#[derive(Default)]
pub struct Interrupts {
    monitor: Monitor,
    next: OnceLock<Box<Interrupts>>,
}

impl Interrupts {
    /// It neither locks nor allocates.
    pub fn monitor(&self) -> &Monitor {
        &self.last().monitor
    }

    fn last(&self) -> &Self {
        std::iter::successors(Some(self), |link| link.next.get().map(|next| &**next)).last().unwrap_or(self)
    }

    /// Puts a new monitor in place of one that is interrupted. Returns whether it was.
    pub fn renew(&self) -> bool {
        let last = self.last();
        last.monitor.is_interrupted() && last.next.set(Box::default()).is_ok()
    }
}

impl Drop for Interrupts {
    /// Link by link, since a long list would overflow the stack.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut link) = next {
            next = link.next.take();
        }
    }
}
