//! Numbers as reports and summaries show them. They are for people to read, and their exact form may change.

pub use crate::text::numbers::{figure, percent, seconds, short};
