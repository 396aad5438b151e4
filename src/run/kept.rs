//! A cut outside any run: in an outcome, or on its way to or from a file.

use crate::executor::Statistics;
use crate::kernel::{
    Cut, Ends, Error, Lps, Placement, Position, SendCount, Shard, StableCount, Stashed, Stop, init_key,
    panics,
};
use crate::model::Model;
use crate::model::order::Key;

/// What a simulation has done from its very start, through all runs that it took.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub committed: u64,
    pub outputs: u64,
    pub injections: u64,
}

impl Totals {
    /// After one more run, at whose end there have been so many `injections`.
    pub fn after(self, run: &Statistics, injections: u64) -> Self {
        Self {
            committed: self.committed + run.executed - run.rolled_back,
            outputs: self.outputs + run.outputs,
            injections,
        }
    }
}

/// Unlike a [`Cut`], it is of one type however its run counted sends, and can outlive what the model borrows.
pub(crate) struct KeptCut<M: Model> {
    shards: Shards<M>,
    pub first_worker: usize,
    pub placement: Placement,
    pub position: Position,
    pub totals: Totals,
    /// A panic has cut a purge short, and lost events.
    is_spoilt: bool,
}

pub(crate) enum Shards<M: Model> {
    Running(Vec<KeptShard<M, u64>>),
    Stable(Vec<KeptShard<M, StableCount>>),
}

/// The state's type is a parameter of its own, or dropping the LPs would count as a use of the model.
pub(crate) struct KeptShard<M: Model, N, S = <M as Model>::State> {
    lps: Lps<S, N>,
    pending: Stashed<M, N>,
    last_entry: u64,
}

/// The two ways to count sends. A simulation keeps to the one that it began with, since its states hold timers.
pub(crate) trait Counting: SendCount {
    fn keep<M: Model>(shards: Vec<KeptShard<M, Self>>) -> Shards<M>;
    fn find<M: Model>(shards: &mut Shards<M>) -> Option<&mut Vec<KeptShard<M, Self>>>;
}

impl Counting for u64 {
    fn keep<M: Model>(shards: Vec<KeptShard<M, Self>>) -> Shards<M> {
        Shards::Running(shards)
    }

    fn find<M: Model>(shards: &mut Shards<M>) -> Option<&mut Vec<KeptShard<M, Self>>> {
        if let Shards::Running(shards) = shards { Some(shards) } else { None }
    }
}

impl Counting for StableCount {
    fn keep<M: Model>(shards: Vec<KeptShard<M, Self>>) -> Shards<M> {
        Shards::Stable(shards)
    }

    fn find<M: Model>(shards: &mut Shards<M>) -> Option<&mut Vec<KeptShard<M, Self>>> {
        if let Shards::Stable(shards) = shards { Some(shards) } else { None }
    }
}

fn keep<M: Model, N: Counting>(shards: Vec<Shard<M, N>>) -> Shards<M> {
    let keep = |Shard { lps, pending, last_entry }| KeptShard { lps, pending: pending.stash(), last_entry };
    N::keep(shards.into_iter().map(keep).collect())
}

impl<M: Model> KeptCut<M> {
    pub fn new<N: Counting>(
        Cut { position, placement, shards, first_worker }: Cut<M, N>,
        totals: Totals,
    ) -> Self {
        Self { shards: keep(shards), first_worker, placement, position, totals, is_spoilt: false }
    }

    /// Whether it counts sends as lazy cancellation does.
    pub fn is_lazy(&self) -> bool {
        matches!(self.shards, Shards::Stable(_))
    }

    /// Whether it has all LPs, and not only those of one rank.
    pub fn is_whole(&self) -> bool {
        self.placement.workers()
            == match &self.shards {
                Shards::Running(shards) => shards.len(),
                Shards::Stable(shards) => shards.len(),
            }
    }

    #[inline]
    pub fn state(&self, lp: u32) -> Option<&M::State> {
        let (worker, index) = (lp < self.placement.lps()).then(|| self.placement.locate(lp))?;
        let own = worker.checked_sub(self.first_worker)?;
        Some(match &self.shards {
            Shards::Running(shards) => &shards.get(own)?.lps[index].state,
            Shards::Stable(shards) => &shards.get(own)?.lps[index].state,
        })
    }

    fn take_shards<N: Counting>(&mut self) -> Vec<Shard<M, N>> {
        let open =
            |KeptShard { lps, pending, last_entry }| Shard { lps, pending: pending.open(), last_entry };
        N::find(&mut self.shards).expect("the caller knows how it counts").drain(..).map(open).collect()
    }

    pub fn into_cut<N: Counting>(mut self) -> Cut<M, N> {
        Cut {
            shards: self.take_shards(),
            position: self.position,
            placement: self.placement,
            first_worker: self.first_worker,
        }
    }

    /// Lets `read` see the shards, in which no cancelled timer is left.
    pub fn read<N: Counting, T>(
        &mut self,
        model: &M,
        read: impl FnOnce(&mut [Shard<M, N>], &Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.next_start()?;
        let mut shards = self.take_shards::<N>();
        let result = panics::contain(|| {
            self.is_spoilt = true;
            shards.iter_mut().for_each(|shard| shard.pending.purge(model, |_| true));
            self.is_spoilt = false;
            read(&mut shards, self)
        });
        self.shards = keep(shards);
        result
    }

    /// Where a later run would start, and the first time at which it could end or take an injection.
    pub fn next_start(&self) -> Result<(Position, u64), Error> {
        let Position { ends, gvt, last_final, ending, is_mid_time } = self.position;
        if is_mid_time || self.is_spoilt {
            let cause = if is_mid_time {
                "an interrupt ended it among the events of one time"
            } else {
                "a panic has lost some of its events"
            };
            return Err(Error::Checkpoint(format!("the run cannot be saved or continued: {cause}")));
        }
        let after_last = last_final + u64::from(self.totals.committed > 0);
        let gvt = match ending {
            Some((Stop::NoEvents, _)) => Key::at(after_last),
            Some((Stop::Model, _)) => ends.first(),
            Some((_, time)) => Key::at(time),
            None => gvt,
        };
        let (ends, gvt) = (Ends { stop: ends.stop, ..Ends::at(Key::MAX) }, gvt.max(init_key(u32::MAX)));
        Ok((Position { ends, gvt, last_final, ending: None, is_mid_time }, gvt.time.max(after_last)))
    }
}
