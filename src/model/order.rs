//! The total order of events. Nothing in it depends on placement, so every run agrees on it.

/// The greatest depth that a rank can hold.
pub(crate) const MAX_DEPTH: u32 = (1 << 24) - 1;

/// A place in the order (time, depth, priority, sender, sender's send count). GVT is one too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Key {
    /// The bits of the time, which sort as the time does.
    pub time: u64,
    /// Depth, priority and sender, packed by [`rank`].
    pub rank: u64,
    /// Orders one sender's events by when they were sent.
    pub count: u128,
}

impl Key {
    /// Before every event.
    pub const MIN: Self = Self::at(0);
    /// After every event: the minimum of nothing.
    pub const MAX: Self = Self::at(u64::MAX);

    /// The key before every event at `time`, and after all earlier ones.
    pub const fn at(time: u64) -> Self {
        Self { time, rank: 0, count: 0 }
    }

    /// The first time none of whose events is before this key.
    pub fn next_whole_time(self) -> u64 {
        self.time.saturating_add(u64::from(self != Self::at(self.time)))
    }

    /// The least key above this event's.
    pub fn successor(self) -> Self {
        Self { count: self.count + 1, ..self }
    }
}

/// Packs what breaks a tie in time, most significant first.
#[inline(always)]
pub(crate) fn rank(depth: u32, priority: i8, sender: u32) -> u64 {
    u64::from(depth) << 40 | u64::from(priority as u8 ^ 0x80) << 32 | u64::from(sender)
}

/// How many causes an event of this rank has at its own time.
#[inline(always)]
pub(crate) fn depth(rank: u64) -> u32 {
    (rank >> 40) as u32
}

/// The bits of a rank that hold its sender's number. With random ties, a lot is drawn for those above them. The number
/// stays, so that no two senders' events have one key.
#[derive(Clone, Copy)]
pub(crate) struct Senders(u32);

impl Default for Senders {
    fn default() -> Self {
        Self(u32::MAX)
    }
}

impl Senders {
    /// As few as hold so many LPs, and one number more for injections.
    pub fn among(lps: u32) -> Self {
        Self(u32::MAX >> lps.max(1).leading_zeros())
    }

    pub fn with_lot(self, rank: u64, lot: u32) -> u64 {
        rank | u64::from(lot & !self.0)
    }

    /// The LP that sent an event of this rank; `u32::MAX` for an injection.
    #[inline(always)]
    pub fn of(self, rank: u64) -> u32 {
        if rank as u32 == u32::MAX { u32::MAX } else { rank as u32 & self.0 }
    }
}
