//! The real `comm`, but for `sync` and `machine`.

#[path = "../../../src/comm/barrier.rs"]
mod barrier;
#[path = "../../../src/comm/block.rs"]
mod block;
#[path = "../../../src/comm/buffered_router.rs"]
mod buffered_router;
#[path = "../../../src/comm/inbox.rs"]
mod inbox;
#[path = "../../../src/comm/lane.rs"]
mod lane;
#[path = "../../../src/comm/lanes.rs"]
mod lanes;
#[path = "../../../src/comm/multirouter.rs"]
mod multirouter;
#[path = "../../../src/comm/operations.rs"]
mod operations;
#[path = "../../../src/comm/outbox.rs"]
mod outbox;
#[path = "../../../src/comm/prefetch.rs"]
mod prefetch;
#[path = "../../../src/comm/reduction.rs"]
mod reduction;
#[path = "../../../src/comm/relay.rs"]
mod relay;
#[path = "../../../src/comm/segment.rs"]
mod segment;
#[path = "../../../src/comm/sync_request.rs"]
mod sync_request;
#[path = "../../../src/comm/table.rs"]
mod table;
#[path = "../../../src/comm/team.rs"]
mod team;
#[path = "../../../src/comm/thread_pool.rs"]
mod thread_pool;
#[path = "../../../src/comm/tree.rs"]
mod tree;

pub(crate) mod sync;

mod machine {
    /// Loom runs one thread at a time.
    pub fn default_threads() -> usize {
        1
    }

    pub fn limit_arenas(_threads: usize) {}
}

pub(crate) use barrier::FuzzyBarrier;
pub(crate) use buffered_router::BufferedRouter;
pub(crate) use inbox::Inbox;
pub(crate) use lanes::Lanes;
pub(crate) use multirouter::Multirouter;
pub(crate) use operations::{Reduce, Synchronize};
pub(crate) use prefetch::prefetch;
pub(crate) use reduction::Reduction;
pub(crate) use segment::{Segment, out_of_memory};
pub(crate) use sync_request::SyncRequest;
pub(crate) use team::{Team, Waiter};
pub(crate) use thread_pool::ThreadPool;
