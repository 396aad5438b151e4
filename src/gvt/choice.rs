//! The GVT algorithms by name.

use std::fmt;

/// An algorithm for Global Virtual Time. The choice changes speed and memory use, never the result.
///
/// The first two use reductions or shared memory; all others send messages and nothing else.
///
/// ```
/// use warpline::Gvt;
///
/// assert_eq!("twos-tree".parse().ok(), Some(Gvt::TwosTree));
/// assert_eq!(Gvt::TimeQuantum.to_string(), "time-quantum");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Gvt {
    /// Steinman, Lee, Wilson and Nicol: fuzzy barriers and reductions flush out the messages in transit.
    Speedes,
    /// Fujimoto and Hybinette: one flag in shared memory.
    Fujimoto,
    /// Samadi: a central manager, and acknowledgements that are marked once their sender has reported.
    Samadi,
    /// The five phases of the Time Warp Operating System, each a broadcast or a collection by worker 0.
    Twos,
    /// The same five phases, forwarded along a binary tree.
    TwosTree,
    /// Three laps of a ring: start, minimum, update.
    Ring,
    /// Preiss: one token that carries the three laps of three successive rounds at once.
    Token,
    /// Bellenot: three phases on a message routing graph of degree three.
    Bellenot,
    /// Mattern: two cuts, and a token with a vector of message counts.
    Mattern,
    /// Choe and Tropper: a scalar count, and an elected initiator that stays while its load is above average.
    Snapshot1,
    /// Choe and Tropper, with an election for every round.
    Snapshot2,
    /// Chen and Szymanski: every worker reports once a time quantum to a passive master.
    TimeQuantum,
}

impl Gvt {
    /// Every algorithm.
    pub const ALL: &[Gvt] = &[
        Self::Speedes,
        Self::Fujimoto,
        Self::Samadi,
        Self::Twos,
        Self::TwosTree,
        Self::Ring,
        Self::Token,
        Self::Bellenot,
        Self::Mattern,
        Self::Snapshot1,
        Self::Snapshot2,
        Self::TimeQuantum,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Speedes => "speedes",
            Self::Fujimoto => "fujimoto",
            Self::Samadi => "samadi",
            Self::Twos => "twos",
            Self::TwosTree => "twos-tree",
            Self::Ring => "ring",
            Self::Token => "token",
            Self::Bellenot => "bellenot",
            Self::Mattern => "mattern",
            Self::Snapshot1 => "snapshot1",
            Self::Snapshot2 => "snapshot2",
            Self::TimeQuantum => "time-quantum",
        }
    }
}

impl fmt::Display for Gvt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
