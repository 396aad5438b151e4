//! The ways to run a model.

use std::fmt;

/// How events are synchronised. Every mode commits the same result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Measures which is fastest as it goes: one thread or many, windows of one lookahead, or speculation.
    #[default]
    Auto,
    /// One event after another, on the calling thread.
    Sequential,
    /// Every message goes out at once, and antimessages correct mistakes: Nrisk is unlimited.
    TimeWarp,
    /// Messages wait until their causes commit, so no antimessage is ever sent: Nrisk is zero.
    BreathingTimeBuckets,
    /// The first Nrisk events beyond GVT run as in Time Warp, and the rest as in Breathing Time Buckets.
    BreathingTimeWarp,
    /// Conservative: all workers run one lookahead's worth of events, LP by LP, then exchange messages.
    FixedTimeBuckets,
}

impl Mode {
    /// Every mode.
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::Sequential,
        Self::TimeWarp,
        Self::BreathingTimeBuckets,
        Self::BreathingTimeWarp,
        Self::FixedTimeBuckets,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Sequential => "sequential",
            Self::TimeWarp => "time-warp",
            Self::BreathingTimeBuckets => "breathing-time-buckets",
            Self::BreathingTimeWarp => "breathing-time-warp",
            Self::FixedTimeBuckets => "fixed-time-buckets",
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
