//! The first frame: which run a checkpoint is of, and where that stands.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Checkpoint;
use crate::kernel::{Ends, Error, ModelInfo, Moment, Position, Totals};
use crate::model::order::Key;
use crate::model::{Clock, Conditions, Ties};
use crate::run::saving::Snapshot;

/// No run gets this far in any count, and one that goes on from below it cannot overflow.
const IMPLAUSIBLE_COUNT: u64 = 1 << 62;

/// A [`Key`] in the file.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct StoredKey {
    time: u64,
    rank: u64,
    count: u128,
}

impl From<Key> for StoredKey {
    fn from(key: Key) -> Self {
        Self { time: key.time, rank: key.rank, count: key.count }
    }
}

impl From<StoredKey> for Key {
    fn from(key: StoredKey) -> Self {
        Self { time: key.time, rank: key.rank, count: key.count }
    }
}

/// Its fields, in this order, are the format. Times are the bits of the clock.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Header {
    pub model: String,
    pub parameters: BTreeMap<String, String>,
    has_ticks: bool,
    pub lps: u32,
    lookahead: u64,
    pub seed: u64,
    has_random_ties: bool,
    warm_up: u64,
    pub is_lazy: bool,
    /// The time that the run has reached, as it is shown to the user.
    pub time: u64,
    /// The first time at which a resumed run can end.
    pub first_open_time: u64,
    gvt: StoredKey,
    last_final: u64,
    stop: Option<StoredKey>,
    pub pending: u64,
    committed: u64,
    outputs: u64,
    injections: u64,
}

impl Header {
    /// `pending` counts the events of all ranks.
    pub fn new(checkpoint: &Checkpoint, snapshot: &Snapshot, pending: u64) -> Result<Self, Error> {
        let Snapshot { model, conditions, ref cut, .. } = *snapshot;
        let (start, first_open_time) = cut.next_start()?;
        Ok(Self {
            model: checkpoint.model_name(model.type_name()),
            parameters: checkpoint.parameters.clone(),
            has_ticks: model.types().clock == Clock::Ticks,
            lps: cut.placement.lps(),
            lookahead: model.lookahead_bits(),
            seed: conditions.seed,
            has_random_ties: conditions.ties == Ties::Random,
            warm_up: conditions.warm_up,
            is_lazy: cut.is_lazy,
            time: cut.position.ending.map_or(start.gvt.time, |(_, time)| time),
            first_open_time,
            gvt: start.gvt.into(),
            last_final: start.last_final,
            stop: start.ends.stop.map(StoredKey::from),
            pending,
            committed: cut.totals.committed,
            outputs: cut.totals.outputs,
            injections: cut.totals.injections,
        })
    }

    fn clock(&self) -> Clock {
        if self.has_ticks { Clock::Ticks } else { Clock::Real }
    }

    pub fn moment(&self, bits: u64) -> Moment {
        Moment::on(self.clock(), bits)
    }

    pub fn position(&self) -> Position {
        let ends = Ends { stop: self.stop.map(Key::from), ..Ends::at(Key::MAX) };
        Position { ends, gvt: self.gvt.into(), last_final: self.last_final, ending: None, is_mid_time: false }
    }

    pub fn conditions(&self) -> Conditions {
        let ties = if self.has_random_ties { Ties::Random } else { Ties::Sender };
        Conditions { seed: self.seed, ties, warm_up: self.warm_up }
    }

    pub fn totals(&self) -> Totals {
        Totals { committed: self.committed, outputs: self.outputs, injections: self.injections }
    }

    /// Whether a run could stand there.
    pub fn is_plausible(&self) -> bool {
        let (position, never) = (self.position(), self.clock().never());
        let counts = [self.committed, self.outputs, self.injections];
        position.has_begun()
            && self.last_final < never
            && [self.last_final, position.gvt.time]
                .iter()
                .all(|time| (..=self.first_open_time).contains(time))
            && self.first_open_time <= never
            && position.ends.stop.is_none_or(|stop| stop.time < never)
            && counts.iter().all(|&count| count < IMPLAUSIBLE_COUNT)
    }

    /// How the saved run differs from one of this model, if it does. A branch may have other parameters.
    pub fn difference(
        &self,
        checkpoint: &Checkpoint,
        model: &dyn ModelInfo,
        is_branch: bool,
    ) -> Option<String> {
        let name = |clock| if clock == Clock::Ticks { "u64" } else { "f64" };
        compare("model", &self.model, &checkpoint.model_name(model.type_name()))
            .or_else(|| compare("clock", name(self.clock()), name(model.types().clock)))
            .or_else(|| if is_branch { None } else { self.parameter_difference(checkpoint, model) })
            .or_else(|| compare("number of LPs", &self.lps.to_string(), &model.lp_count().to_string()))
    }

    /// The lookahead counts as a parameter.
    fn parameter_difference(&self, checkpoint: &Checkpoint, model: &dyn ModelInfo) -> Option<String> {
        let both = [&self.parameters, &checkpoint.parameters];
        for name in both.into_iter().flat_map(BTreeMap::keys).collect::<BTreeSet<_>>() {
            let [saved, present] = both.map(|all| all.get(name).map_or("not given", String::as_str));
            if let Some(difference) = compare(name, saved, present) {
                return Some(difference);
            }
        }
        let [saved, present] =
            [self.lookahead, model.lookahead_bits()].map(|bits| self.moment(bits).to_string());
        compare("lookahead", &saved, &present)
    }
}

fn compare(name: &str, saved: &str, present: &str) -> Option<String> {
    (saved != present)
        .then(|| format!("it is of another run: its {name} is {saved}, but this run's is {present}"))
}
