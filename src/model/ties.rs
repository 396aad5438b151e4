//! Which of several simultaneous events comes first.

use std::fmt;

/// The order of events that have the same time, depth and priority, and come from different LPs.
///
/// Either way, it is the same in every mode, and one LP's events to another arrive in the order of sending.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ties {
    /// The sender with the lower number always wins, which biases a model in which LPs compete.
    #[default]
    Sender,
    /// The seed decides, afresh for each time and receiver. Where there are `n` LPs, fewer than `n` ties in 2³¹ go by
    /// the sender's number all the same.
    Random,
}

impl Ties {
    /// Every rule.
    pub const ALL: &[Self] = &[Self::Sender, Self::Random];
}

impl fmt::Display for Ties {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sender => "sender",
            Self::Random => "random",
        })
    }
}
