//! Implements [`Records`] for a model.

use std::any::type_name;

use super::core::{FileCodecs, TypedCore};
use crate::executor::time_warp::Cancellation;
use crate::kernel::{Counters, Error, Lp, Lps, Pending, SendCount, ShardData};
use crate::model::Model;
use crate::queue::{Header, Incarnation, Message};
use crate::run::records::{Loaded, Loader, Record, Records, Write};

impl<M: Model, C: Cancellation<M::Event>> TypedCore<'_, M, C> {
    fn codecs(&self) -> &FileCodecs<M::State, M::Event> {
        self.file_codecs.as_ref().expect("each method that takes a checkpoint sets them")
    }
}

impl<M: Model, C: Cancellation<M::Event>> Records for TypedCore<'_, M, C> {
    fn pending(&self, shard: usize) -> usize {
        self.shared.workers[shard].data().pending.len()
    }

    fn write(
        &self,
        shard: usize,
        lps: &mut dyn Iterator<Item = (u32, usize)>,
        write: Write,
    ) -> Result<(), Error> {
        let (data, codecs) = (self.shared.workers[shard].data(), self.codecs());
        for (lp, index) in lps {
            let Lp { state, counters, .. } = &data.lps[index];
            write(
                Record::Lp { lp, random: counters.random, sends: counters.sends.into() },
                &(state, &codecs.state),
            )?;
        }
        let mut written = Ok(());
        data.pending.for_each(&mut |event| {
            if written.is_ok() {
                let payload = event.payload().expect("a purge leaves only events");
                written = write(
                    Record::Event { receiver: event.receiver, key: event.key() },
                    &(payload, &codecs.event),
                );
            }
        });
        written
    }

    fn create_vacant_shard(&self, shard: usize, lps: usize) -> Result<(), Error> {
        self.shared.workers[shard].put_data(ShardData {
            lps: Lps::vacant(lps)?,
            pending: Pending::new(0),
            last_entry: 0,
        });
        Ok(())
    }

    fn with_loader(&self, work: &mut dyn FnMut(&mut dyn Loader) -> Result<(), Error>) -> Result<(), Error> {
        work(&mut TypedLoader { core: self, states: Vec::new(), events: Vec::new() })
    }

    fn has_vacant_slot(&self, shard: usize) -> bool {
        self.shared.workers[shard].data().lps.slots().iter().any(Option::is_none)
    }
}

struct TypedLoader<'a, M: Model, C: Cancellation<M::Event>> {
    core: &'a TypedCore<'a, M, C>,
    /// Each is taken when it is placed. So for the events.
    states: Vec<Option<M::State>>,
    events: Vec<Option<M::Event>>,
}

impl<M: Model, C: Cancellation<M::Event>> Loader for TypedLoader<'_, M, C> {
    fn read(&mut self, record: Record, bytes: &mut &[u8]) -> Result<u64, Error> {
        Ok(match record {
            Record::Lp { .. } => {
                let (state, shape) = (self.core.codecs().state.read)(bytes)?;
                self.states.push(Some(state));
                shape
            }
            Record::Event { .. } => {
                let (event, shape) = (self.core.codecs().event.read)(bytes)?;
                self.events.push(Some(event));
                shape
            }
        })
    }

    fn place(&mut self, shard: usize, records: &[Loaded]) {
        let mut data = self.core.shared.workers[shard].data();
        for &Loaded { record, value, index } in records {
            match record {
                Record::Lp { random, sends, .. } => {
                    let state = self.states[value].take().expect("a value is placed once");
                    data.lps.slots()[index] =
                        Some(Lp::new(state, Counters { random, sends: SendCount::from_bits(sends) }));
                }
                Record::Event { receiver, key } => {
                    let event = self.events[value].take().expect("a value is placed once");
                    let header = Header::new(
                        key.time,
                        key.rank,
                        SendCount::from_bits(key.count),
                        receiver,
                        Incarnation::FIRST,
                    );
                    data.pending.add(Message::event(header, event), self.core.shared.model);
                }
            }
        }
    }

    fn clear(&mut self) {
        self.states.clear();
        self.events.clear();
    }

    fn state_type(&self) -> &'static str {
        type_name::<M::State>()
    }

    fn event_type(&self) -> &'static str {
        type_name::<M::Event>()
    }
}
