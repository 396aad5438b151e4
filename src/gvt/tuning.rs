//! The parameters of the algorithms that send messages.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// The longest rest between rounds, or the width of a time quantum.
    pub interval: Duration,
    /// How many other workers report to one Time Quantum master; 128 by default.
    pub fan_in: Option<usize>,
    /// How many quanta's receipts fit in one Time Quantum report; 4 by default.
    pub report_length: Option<usize>,
}
