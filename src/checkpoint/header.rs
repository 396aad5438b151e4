//! The first frame: which run a checkpoint is of, and where that stands.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Checkpoint;
use crate::kernel::{Ends, Error, Moment, Position};
use crate::model::order::Key;
use crate::model::{Conditions, Encoding, Model, Ties};
use crate::run::kept::{KeptCut, Totals};

/// Time, rank and count.
type StoredKey = (u64, u64, u128);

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
    /// The time that is shown, and the first at which the run can end.
    pub time: u64,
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
    pub fn new<M: Model>(
        checkpoint: &Checkpoint,
        model: &M,
        conditions: Conditions,
        cut: &KeptCut<M>,
        pending: u64,
    ) -> Result<Self, Error> {
        let (Position { ends, gvt, last_final, .. }, first_open_time) = cut.next_start()?;
        let (Totals { committed, outputs, injections }, store) =
            (cut.totals, |key: Key| (key.time, key.rank, key.count));
        Ok(Self {
            model: checkpoint.model_name::<M>(),
            parameters: checkpoint.parameters.clone(),
            has_ticks: M::Time::NEVER == u64::MAX,
            lps: cut.placement.lps(),
            lookahead: model.lookahead().encode(),
            seed: conditions.seed,
            has_random_ties: conditions.ties == Ties::Random,
            warm_up: conditions.warm_up,
            is_lazy: cut.is_lazy(),
            time: cut.position.ending.map_or(gvt.time, |(_, time)| time),
            first_open_time,
            gvt: store(gvt),
            last_final,
            stop: ends.stop.map(store),
            pending,
            committed,
            outputs,
            injections,
        })
    }

    pub fn moment(&self, bits: u64) -> Moment {
        if self.has_ticks { Moment::of::<u64>(bits) } else { Moment::of::<f64>(bits) }
    }

    pub fn position(&self) -> Position {
        let key = |(time, rank, count)| Key { time, rank, count };
        let ends = Ends { stop: self.stop.map(key), ..Ends::at(Key::MAX) };
        Position { ends, gvt: key(self.gvt), last_final: self.last_final, ending: None, is_mid_time: false }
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
        let (position, never) = (self.position(), if self.has_ticks { u64::NEVER } else { f64::NEVER });
        let counts = [self.committed, self.outputs, self.injections];
        position.has_begun()
            && self.last_final < never
            && [self.last_final, position.gvt.time]
                .iter()
                .all(|time| (..=self.first_open_time).contains(time))
            && self.first_open_time <= never
            && position.ends.stop.is_none_or(|stop| stop.time < never)
            && counts.iter().all(|&count| count < 1 << 62)
    }

    /// How the saved run differs from one of this model, if it does. A branch may have other parameters.
    pub fn difference<M: Model>(
        &self,
        checkpoint: &Checkpoint,
        model: &M,
        is_branch: bool,
    ) -> Option<String> {
        let clock = |has_ticks| if has_ticks { "u64" } else { "f64" }.to_owned();
        let mut pairs = vec![
            ("model".to_owned(), self.model.clone(), checkpoint.model_name::<M>()),
            ("clock".to_owned(), clock(self.has_ticks), clock(M::Time::NEVER == u64::MAX)),
        ];
        if !is_branch {
            let both = [&self.parameters, &checkpoint.parameters];
            for name in both.into_iter().flat_map(BTreeMap::keys).collect::<BTreeSet<_>>() {
                let [theirs, ours] =
                    both.map(|all| all.get(name).map_or("not given".to_owned(), String::clone));
                pairs.push((name.clone(), theirs, ours));
            }
            let [theirs, ours] =
                [self.lookahead, model.lookahead().encode()].map(|bits| self.moment(bits).to_string());
            pairs.push(("lookahead".to_owned(), theirs, ours));
        }
        pairs.push(("number of LPs".to_owned(), self.lps.to_string(), model.lps().to_string()));
        let (name, theirs, ours) = pairs.into_iter().find(|(_, theirs, ours)| theirs != ours)?;
        Some(format!("it is of another run: its {name} is {theirs}, but this run's is {ours}"))
    }
}
