//! What the pending-event set can hold.

use crate::model::Encoding;

/// What the queue holds. Its order begins with time, then rank.
pub(crate) trait Item: Ord {
    type Time: Encoding;
    /// Whether dropping an item does anything.
    const OWNS_MEMORY: bool;

    fn time(&self) -> u64;
    fn rank(&self) -> u64;
    /// What comes next in its order.
    fn count(&self) -> u128;

    #[inline(always)]
    fn prefix(&self) -> u128 {
        u128::from(self.time()) << 64 | u128::from(self.rank())
    }
}
