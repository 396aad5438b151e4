//! Notices that a run's clock stands still.

use std::time::Duration;

use indicatif::HumanCount;

/// A shorter pause is usual between two rounds of GVT on a busy machine.
const NOTICEABLE: Duration = Duration::from_secs(2);

/// The first reading that showed the clock's present time.
#[derive(Default)]
pub struct Standstill {
    since: Duration,
    time: f64,
    events: u64,
}

impl Standstill {
    /// Takes a reading, `elapsed` into the run, and returns what to say if the clock has stood for a while.
    pub fn observe(&mut self, elapsed: Duration, time: f64, events: u64) -> Option<String> {
        if time != self.time {
            *self = Self { since: elapsed, time, events };
        }
        let stood = elapsed.checked_sub(self.since).filter(|&stood| stood >= NOTICEABLE)?.as_secs();
        Some(match events.saturating_sub(self.events) {
            0 => format!("clock still for {stood} s, no event finished"),
            events => format!("clock still for {stood} s, {} events at this time", HumanCount(events)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_of_ties_is_told_from_a_long_event_and_both_from_progress() {
        let mut standstill = Standstill::default();
        let mut observe =
            |seconds, time, events| standstill.observe(Duration::from_secs(seconds), time, events);
        assert_eq!([observe(1, 0.0, 0), observe(5, 1.0, 10), observe(6, 1.0, 10)], [None, None, None]);
        assert_eq!(observe(8, 1.0, 10).unwrap(), "clock still for 3 s, no event finished");
        assert_eq!(observe(9, 1.0, 5010).unwrap(), "clock still for 4 s, 5,000 events at this time");
        assert_eq!(observe(10, 1.5, 5020), None);
    }
}
