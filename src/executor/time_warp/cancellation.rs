//! Aggressive and lazy cancellation, as types, so that a run pays only for the one it uses.

use crate::kernel::{SendCount, StableCount};
use crate::model::Model;
use crate::model::order::Key;

/// What happens to the messages of an event that is rolled back.
pub(crate) trait Cancellation<M: Model>: 'static {
    const LAZY: bool;
    type Count: SendCount;
    /// What a sender keeps of a payload.
    type Copy: Default + Send;

    fn copy(event: Option<&M::Event>) -> Self::Copy;
    fn is_copy_of(copy: &Self::Copy, event: Option<&M::Event>) -> bool;
    /// Whether a message with this count can no longer be sent again, once `next` is the next event.
    fn has_lapsed(count: Self::Count, next: Key) -> bool;
}

/// Antimessages go out at once.
pub(crate) struct Aggressive;

impl<M: Model> Cancellation<M> for Aggressive {
    const LAZY: bool = false;
    type Count = u64;
    type Copy = ();

    fn copy(_: Option<&M::Event>) {}

    fn is_copy_of((): &(), _: Option<&M::Event>) -> bool {
        false
    }

    fn has_lapsed(_: u64, _: Key) -> bool {
        true
    }
}

/// A message stays until re-execution has had the chance to send it again.
pub(crate) struct Lazy;

impl<M: Model<Event: Clone + PartialEq>> Cancellation<M> for Lazy {
    const LAZY: bool = true;
    type Count = StableCount;
    type Copy = Option<M::Event>;

    fn copy(event: Option<&M::Event>) -> Option<M::Event> {
        event.cloned()
    }

    fn is_copy_of(copy: &Option<M::Event>, event: Option<&M::Event>) -> bool {
        copy.as_ref() == event
    }

    fn has_lapsed(count: StableCount, next: Key) -> bool {
        count.was_sent_before(next)
    }
}
