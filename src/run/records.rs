//! A core's LPs and events as records, for checkpoints.

use crate::kernel::Error;
use crate::kernel::codec::Value;
use crate::model::order::Key;

/// All of an LP but its state, or of an event but its payload.
#[derive(Clone, Copy)]
pub(crate) enum Record {
    Lp { lp: u32, random: u64, sends: u128 },
    Event { receiver: u32, key: Key },
}

/// Takes a record, and its state or payload.
pub(crate) type Write<'a> = &'a mut dyn FnMut(Record, &dyn Value) -> Result<(), Error>;

pub(crate) trait Records {
    /// How many messages the shard has pending.
    fn pending(&self, shard: usize) -> usize;
    /// Writes each of `lps`, which come with their indices, and then each event. The shard must have been purged.
    fn write(
        &self,
        shard: usize,
        lps: &mut dyn Iterator<Item = (u32, usize)>,
        write: Write,
    ) -> Result<(), Error>;

    /// Makes a shard with so many vacant slots for LPs.
    fn create_vacant_shard(&self, shard: usize, lps: usize) -> Result<(), Error>;
    /// Lends `work` a loader. Each thread that loads needs its own.
    fn with_loader(&self, work: &mut dyn FnMut(&mut dyn Loader) -> Result<(), Error>) -> Result<(), Error>;
    fn has_vacant_slot(&self, shard: usize) -> bool;
}

/// A record whose value a [`Loader`] holds.
pub(crate) struct Loaded {
    pub record: Record,
    /// How many values of its kind the loader had read before, since it was last cleared.
    pub value: usize,
    /// The index of its LP in its shard.
    pub index: usize,
}

/// Holds the values of one frame, so that they can go to their shards a shard at a time.
pub(crate) trait Loader {
    /// Takes the value of `record` off the front of `bytes`, and returns its shape.
    fn read(&mut self, record: Record, bytes: &mut &[u8]) -> Result<u64, Error>;
    fn place(&mut self, shard: usize, records: &[Loaded]);
    /// Drops the values that have not been placed.
    fn clear(&mut self);
    fn state_type(&self) -> &'static str;
    fn event_type(&self) -> &'static str;
}
