//! Committed output as an iterator.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::control::Control;
use super::update::{Subscriber, Update};
use crate::kernel::lock;
use crate::model::Model;

/// Committed output, as the time, LP and value of each, from [`Live::outputs`](super::Live::outputs).
///
/// `next` waits for more, and returns `None` once the run has ended. While 65,536 outputs are unread, the run waits.
pub struct Outputs<M: Model>(Arc<Channel<M>>);

const CAPACITY: usize = 1 << 16;
/// How often a full channel looks whether the run is being stopped.
const PATIENCE: Duration = Duration::from_millis(10);

struct Channel<M: Model> {
    queue: Mutex<Queue<M>>,
    changed: Condvar,
}

struct Queue<M: Model> {
    items: VecDeque<(M::Time, u32, M::Output)>,
    is_closed: bool,
}

impl<M: Model<Output: Clone> + 'static> Outputs<M> {
    pub(super) fn connect(control: Arc<Control>) -> (Self, Subscriber<M>) {
        let queue = Mutex::new(Queue { items: VecDeque::new(), is_closed: false });
        let channel = Arc::new(Channel { queue, changed: Condvar::new() });
        let writer = Self(channel.clone());
        let subscriber = move |update: Update<'_, M>| match update {
            Update::Output { time, lp, value } => writer.write((time, lp, value.clone()), &control),
            // Dropping the writer closes the channel.
            Update::End => false,
            _ => true,
        };
        (Self(channel), Box::new(subscriber))
    }

    /// Returns whether the reader is still there. A run that is being stopped does not wait for room.
    fn write(&self, item: (M::Time, u32, M::Output), control: &Control) -> bool {
        let mut queue = lock(&self.0.queue);
        while queue.items.len() >= CAPACITY && !queue.is_closed && !control.is_interrupted() {
            queue = self.0.changed.wait_timeout(queue, PATIENCE).unwrap_or_else(PoisonError::into_inner).0;
        }
        queue.items.push_back(item);
        if queue.items.len() == 1 {
            self.0.changed.notify_all();
        }
        !queue.is_closed
    }
}

impl<M: Model> Outputs<M> {
    /// The next output, if one is there or comes within `timeout`.
    pub fn next_within(&mut self, timeout: Duration) -> Option<(M::Time, u32, M::Output)> {
        let is_empty = |queue: &mut Queue<M>| queue.items.is_empty() && !queue.is_closed;
        let waited = self.0.changed.wait_timeout_while(lock(&self.0.queue), timeout, is_empty);
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner).0;
        if queue.items.len() == CAPACITY / 2 {
            self.0.changed.notify_all();
        }
        queue.items.pop_front()
    }
}

impl<M: Model> Iterator for Outputs<M> {
    type Item = (M::Time, u32, M::Output);

    fn next(&mut self) -> Option<Self::Item> {
        self.next_within(Duration::MAX)
    }
}

impl<M: Model> Drop for Outputs<M> {
    fn drop(&mut self) {
        lock(&self.0.queue).is_closed = true;
        self.0.changed.notify_all();
    }
}

impl<M: Model> fmt::Debug for Outputs<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outputs").finish_non_exhaustive()
    }
}
