//! An event as text, for errors and traces.

use std::fmt::{self, Debug, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// An event may hold megabytes.
const MOST_BYTES: usize = 2000;

pub(crate) type Describe<E> = fn(&E) -> String;

/// It may be called while a handler's panic unwinds, so no panic must leave it.
pub(crate) fn describe<E: Debug>(event: &E) -> String {
    let mut text = Bounded(String::new());
    let is_whole = matches!(catch_unwind(AssertUnwindSafe(|| write!(text, "{event:?}"))), Ok(Ok(())));
    text.0 + if is_whole { "" } else { "…" }
}

struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = text.len().min(MOST_BYTES - self.0.len());
        let fitting = (0..=room).rev().find_map(|len| text.get(..len)).unwrap_or_default();
        self.0.push_str(fitting);
        if fitting.len() == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_events_are_cut_between_letters() {
        assert_eq!(describe(&(1, "a")), "(1, \"a\")");
        assert_eq!(describe(&"é".repeat(5000)), format!("\"{}…", "é".repeat(999)));
    }
}
