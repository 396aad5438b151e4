//! What a change of phase costs.

/// Every change takes this many seconds: the syncs that end one phase and begin the next, and waking the workers.
const FIXED_SECONDS: f64 = 200e-6;
/// It takes this many more for each event that it files afresh, and for each LP or event that it moves.
const SECONDS_PER_ITEM: f64 = 20e-9;
/// One change that was quick lowers the estimate by at most this factor.
const MOST_LOWERING: f64 = 0.5;

/// A guess from the size of the model, corrected by what changes have really taken.
pub(super) struct ChangeCost {
    /// The number of LPs and first events, which stands for the work of placing the LPs and moving their states.
    size: u64,
    pending_events: usize,
    /// What changes that left the LPs in place have taken, over the guess.
    correction_in_place: f64,
    /// The same for changes that moved LPs.
    correction_moving: f64,
    under_way: Option<Change>,
}

struct Change {
    /// When the phase before it was told to end.
    began: f64,
    moves_lps: bool,
}

impl ChangeCost {
    pub fn new(size: u64) -> Self {
        Self { size, pending_events: 0, correction_in_place: 1.0, correction_moving: 1.0, under_way: None }
    }

    pub fn set_pending_events(&mut self, events: usize) {
        self.pending_events = events;
    }

    /// The seconds that a change would take now.
    pub fn seconds(&self, moves_lps: bool) -> f64 {
        let (refiled, moved) = (self.pending_events as f64, (self.pending_events as u64 + self.size) as f64);
        if moves_lps {
            (FIXED_SECONDS + SECONDS_PER_ITEM * (refiled + moved)) * self.correction_moving
        } else {
            (FIXED_SECONDS + SECONDS_PER_ITEM * refiled) * self.correction_in_place
        }
    }

    /// A change begins `now`.
    pub fn begin(&mut self, now: f64, moves_lps: bool) {
        self.under_way = Some(Change { began: now, moves_lps });
    }

    /// The change that has just begun includes other work, so it says nothing of what a change costs.
    pub fn disregard(&mut self) {
        self.under_way = None;
    }

    /// The last worker of the new phase was ready to run events at `resumed_at`.
    pub fn finish(&mut self, resumed_at: f64) {
        let Some(Change { began, moves_lps }) = self.under_way.take() else { return };
        let actual_over_estimate = ((resumed_at - began) / self.seconds(moves_lps)).max(MOST_LOWERING);
        let correction = if moves_lps { &mut self.correction_moving } else { &mut self.correction_in_place };
        *correction *= actual_over_estimate;
    }
}
