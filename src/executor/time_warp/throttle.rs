//! The four parameters of Breathing Time Warp, as each mode sets or tunes them.

use std::time::Duration;

use crate::executor::{Mode, Settings};

const DEFAULT_TGVT: Duration = Duration::from_millis(1);
/// In `auto`, the history of small states stays inside a core's L2 cache.
const CACHE_BYTES: usize = 384 << 10;
const LEAST_TUNED_NOPT: usize = 8;

pub(super) struct Throttle {
    pub tgvt: Duration,
    pub ngvt: usize,
    pub nrisk: usize,
    pub nopt: usize,
    /// Whether events within the lookahead run without history.
    pub safe_windows: bool,
    tuner: Option<Tuner>,
}

/// Steers Nopt by the share of speculative work that is wasted.
struct Tuner {
    most: usize,
    sets_ngvt: bool,
    /// The worker's counts when it last looked.
    speculated: u64,
    rolled_back: u64,
    was_blocked: bool,
}

impl Throttle {
    /// `event_bytes` is what one event takes in history.
    pub fn new(settings: &Settings, event_bytes: usize) -> Self {
        let most = (CACHE_BYTES / event_bytes).max(1024);
        let (nrisk, nopt) = match settings.mode {
            Mode::Auto | Mode::Sequential | Mode::FixedTimeBuckets => {
                (settings.nrisk.unwrap_or(usize::MAX), settings.nopt.unwrap_or(most / 4))
            }
            Mode::TimeWarp => (usize::MAX, settings.nopt.unwrap_or(8192)),
            Mode::BreathingTimeBuckets => (0, settings.nopt.unwrap_or(8192)),
            Mode::BreathingTimeWarp => (settings.nrisk.unwrap_or(2048), settings.nopt.unwrap_or(4096)),
        };
        let sets_ngvt = settings.ngvt.is_none();
        let tuner = Tuner { most, sets_ngvt, speculated: 0, rolled_back: 0, was_blocked: false };
        Self {
            tgvt: settings.tgvt.unwrap_or(DEFAULT_TGVT),
            ngvt: settings.ngvt.unwrap_or(ngvt_for(nopt).min(1024)),
            nrisk,
            nopt,
            safe_windows: matches!(settings.mode, Mode::Auto | Mode::Sequential),
            tuner: (settings.mode == Mode::Auto && settings.nopt.is_none()).then_some(tuner),
        }
    }

    pub fn note_blocked(&mut self) {
        if let Some(tuner) = &mut self.tuner {
            tuner.was_blocked = true;
        }
    }

    /// Called every GVT round with the worker's running counts.
    pub fn tune(&mut self, speculated: u64, rolled_back: u64) {
        let Some(tuner) = &mut self.tuner else { return };
        let (events, wasted) = (speculated - tuner.speculated, rolled_back - tuner.rolled_back);
        if events < 2 * self.nopt as u64 + 64 {
            return;
        }
        if wasted > events / 6 {
            self.nopt = (self.nopt * 3 / 4).max(LEAST_TUNED_NOPT);
        } else if wasted < events / 16 && tuner.was_blocked {
            self.nopt = (self.nopt * 5 / 4).min(tuner.most);
        }
        if tuner.sets_ngvt {
            self.ngvt = ngvt_for(self.nopt);
        }
        (tuner.speculated, tuner.rolled_back, tuner.was_blocked) = (speculated, rolled_back, false);
    }
}

/// Early enough that a round usually ends before the worker reaches Nopt.
fn ngvt_for(nopt: usize) -> usize {
    (nopt / 4).max(1)
}
