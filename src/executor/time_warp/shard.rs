//! What Time Warp needs of the model's LPs and events.

use std::time::Duration;

use super::gvt_rounds::GvtRounds;
use super::routing::Routing;
use crate::executor::worker::{Shard, Worker};
use crate::model::order::Key;

/// The parts of a worker that an event, or its undoing, reaches outside the shard.
pub(crate) struct Outside<'a> {
    pub(super) worker: Worker<'a>,
    pub(super) routing: Routing,
    pub(super) rounds: GvtRounds,
    /// How many GVT rounds there had been when the worker last sent an antimessage.
    pub(super) rounds_at_antimessage: u64,
}

/// The events that a worker is to process next.
#[derive(Clone, Copy)]
pub(crate) struct Batch {
    pub most_messages: usize,
    /// No event at or after this time runs.
    pub limit: u64,
    /// For speculative events, how long one may keep asking whether it is doomed. Safe ones have none, and keep no history.
    pub patience: Option<Duration>,
}

/// What a worker keeps in order to roll back.
#[derive(Clone, Copy)]
pub(crate) struct HistorySize {
    /// Those that are undone but not yet collected count too.
    pub entries: usize,
    pub bytes: usize,
    /// What one entry takes, if its event has one send and nothing on the heap.
    pub entry_bytes: usize,
    /// What periodic saving keeps of the committed past.
    pub base_bytes: usize,
}

/// What becomes of the held messages after a GVT round.
#[derive(Clone, Copy)]
pub(crate) struct Release {
    /// Events before this are final, so their messages go.
    pub certain: Key,
    /// So do the messages of so many events beyond GVT, with risk.
    pub nrisk: usize,
    /// Whether the final ones go through the multirouter, and not the lanes.
    pub is_routed: bool,
}

/// An event in the history that has not been undone.
#[derive(Clone, Copy)]
pub(crate) struct Processed {
    pub key: Key,
    pub lp: u32,
    /// False for a cancelled timer, a tombstone, or an event of a suspended LP.
    pub has_run: bool,
}

/// A worker's LPs with their uncommitted past. All their pending events are in the [`Shard`]'s queue.
pub(crate) trait TimeWarpShard: Shard {
    fn history(&self) -> HistorySize;
    fn for_each_processed(&self, visit: &mut dyn FnMut(Processed));
    /// The key and the receiver of the next message, if that is an event.
    fn next_event(&mut self) -> Option<(Key, u32)>;
    /// The bits of the least delay of any event that a handler has sent to another LP.
    fn least_delay(&self) -> Option<u64>;

    /// Processes a batch, with the rollbacks that it brings. Returns how many messages it took.
    fn process(&mut self, batch: Batch, outside: &mut Outside) -> usize;
    /// Undoes an event that has been told that it is doomed, if there is one, and returns its key.
    fn undo_doomed(&mut self, outside: &mut Outside) -> Option<Key>;
    /// Follows a series of batches: purges a cluttered queue, and sends the antimessages that lazy cancellation owes by now.
    fn finish_batches(&mut self, outside: &mut Outside);

    /// Fossil collection: drops the history below `gvt`. Returns the time of the latest event among it, or 0.
    fn collect_fossils(&mut self, gvt: Key) -> u64;
    fn release_held(&mut self, release: Release, outside: &mut Outside);
    /// If work beyond `front` fills the history while nearer work waits, undoes the older half of it.
    fn take_back_far_work(&mut self, front: Key, outside: &mut Outside);
    /// Undoes everything from `key` on.
    fn take_back_all(&mut self, key: Key, outside: &mut Outside);

    /// Removes far-future messages that are cancelled for good.
    fn purge_cancelled(&mut self);
    /// At most so many bytes of pending events, here or elsewhere, are there only because of its speculation.
    fn surplus(&mut self) -> usize;
    /// Whether it has rolled back so often that the run must halt, and [reset](Self::reset_incarnation) its count.
    fn needs_housekeeping(&self) -> bool;
    /// With no antimessage left anywhere, no incarnation needs telling from another.
    fn reset_incarnation(&mut self);

    /// Chooses how often states are saved, for this share of events rolled back and so many spare bytes.
    fn tune_saving(&mut self, rollback_share: f64, room: usize);
    /// Frees what periodic saving keeps, and saves every state from now on. There must be no history.
    fn give_up_periodic_saving(&mut self);
    /// How many events have run without a copy of their state.
    fn unsaved(&self) -> u64;

    /// Hands over the state of `lp` before all its events from `key` on, for the query with this serial number.
    fn hand_over_state(&mut self, lp: u32, query: u64, key: Key);
}
