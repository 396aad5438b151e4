//! When LPs are to move between the same workers: once uneven or undone work has cost several times what moving them does.

use super::rates::Snapshot;
use super::sample::Sample;
use super::strategy::Method;
use crate::kernel::meter::Load;

// The share of the workers' time that may be lost before it counts. No placement would avoid a smaller loss.
/// With slow events, whose times are measured well and dwarf all else.
const TOLERANCE_IF_COARSE: f64 = 0.03;
/// In Time Warp, where some undone work is the price of running ahead.
const TOLERANCE_IN_TIME_WARP: f64 = 0.15;
const TOLERANCE_IN_WINDOWS: f64 = 0.08;
/// LPs move once the loss is worth so many changes of phase.
const PRICE_IN_CHANGES: f64 = 6.0;
/// A loss is added up over this many seconds, so that a hot spot can move; or longer, if the price is high.
const SUMMING_SECONDS: f64 = 0.4;
const SUMMING_IN_PRICES: f64 = 10.0;
/// With less noise than this, a sample that shows no loss can be believed.
const LITTLE_NOISE: f64 = 0.03;
/// After three migrations in a row that did not end the trouble, the backoff is this, and migration is taken not to help.
const BACKOFF_OF_FAILURE: f64 = 8.0;

pub(super) struct Imbalance {
    /// Since when the loss has been added up, in this phase.
    since: Option<Snapshot>,
    /// It multiplies the price, and doubles with each migration that does not end the trouble.
    migration_backoff: f64,
}

impl Imbalance {
    pub fn new() -> Self {
        Self { since: None, migration_backoff: 1.0 }
    }

    pub fn begin_phase(&mut self, start: Snapshot) {
        self.since = Some(start);
    }

    /// Whether there is still hope that moving LPs evens the load out.
    pub fn migration_may_help(&self) -> bool {
        self.migration_backoff < BACKOFF_OF_FAILURE
    }

    /// Takes in the workers' totals. If LPs should move, returns the time since which the load has been measured.
    pub fn observe(&mut self, now: f64, loads: &[Load], method: Method, change_seconds: f64) -> Option<f64> {
        let since = self.since.as_ref()?;
        let (seconds, seen) = (now - since.at, Sample::between(&since.loads, loads));
        let tolerance = match method {
            _ if seen.is_coarse() => TOLERANCE_IF_COARSE,
            Method::TimeWarp => TOLERANCE_IN_TIME_WARP,
            _ => TOLERANCE_IN_WINDOWS,
        };
        let lost_to_unevenness = 1.0 - 1.0 / seen.imbalance();
        let lost_share = lost_to_unevenness.max(seen.wasted()) - seen.noise() - tolerance;
        let price = PRICE_IN_CHANGES * change_seconds * self.migration_backoff;
        if lost_share * seconds > price {
            return Some(since.at);
        }
        let is_even = lost_share < 0.0;
        if seconds > SUMMING_SECONDS.max(SUMMING_IN_PRICES * price)
            || (is_even && seen.noise() < LITTLE_NOISE)
        {
            self.since = Some(Snapshot::new(now, loads));
            if is_even {
                self.migration_backoff = 1.0;
            }
        }
        None
    }

    pub fn note_migration(&mut self) {
        self.migration_backoff *= 2.0;
    }
}
