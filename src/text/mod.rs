//! Numbers and names as people and spreadsheets read them.

#![forbid(unsafe_code)]

pub(crate) mod csv;
pub(crate) mod numbers;

/// A name may be anyone's, and must not steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
