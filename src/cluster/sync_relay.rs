//! Spreads a request to sync, or to give up, along a binary tree of the ranks.

use std::sync::Arc;

use crate::comm::SyncRequest;
use crate::comm::mpi::{Channel, Tag, World};

pub(crate) struct SyncRelay {
    pub channel: Channel,
    neighbours: Vec<usize>,
    announced: u64,
}

impl SyncRelay {
    pub fn new(world: &Arc<World>) -> Self {
        let (me, ranks) = (world.rank(), world.ranks());
        let children = (2 * me + 1..=2 * me + 2).filter(|&child| child < ranks);
        let neighbours = children.chain(me.checked_sub(1).map(|before| before / 2)).collect();
        Self { channel: Channel::new(world, Tag::SyncRequest), neighbours, announced: 0 }
    }

    /// Tells the other ranks what this one has requested, and this one what they have.
    pub fn relay_request(&mut self, request: &SyncRequest) {
        let own = request.called();
        let called = self.relay(own);
        if called > own {
            request.call(called - 1);
        }
    }

    /// Takes the number of syncs requested on this rank, and returns the most that it knows of on any.
    pub fn relay(&mut self, mut called: u64) -> u64 {
        while let Some((_, message)) = self.channel.receive() {
            called = called.max(u64::from_le_bytes(message.try_into().expect("a request is one word")));
        }
        if called > self.announced {
            self.announced = called;
            self.neighbours.iter().for_each(|&rank| self.channel.send(rank, called.to_le_bytes().into()));
        }
        self.announced
    }
}
