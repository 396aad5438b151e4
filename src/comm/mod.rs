//! The four operations of the SPEEDES communications library, for threads that share memory.
//!
//! A [`Team`] makes each operation as a `Vec` of endpoints, one for each worker:
//!
//! | operation | endpoint | made by |
//! |---|---|---|
//! | non-blocking synchronization | [`FuzzyBarrier`] | [`Team::fuzzy_barrier`] |
//! | global reduction | [`Reduction`] | [`Team::min`], [`Team::max`], [`Team::sum`], [`Team::reduction`] |
//! | synchronous message routing | [`Multirouter`] | [`Team::multirouter`] |
//! | asynchronous sends | [`Lanes`] | [`Team::lanes`] |
//!
//! Each wakes the workers that it makes ready, so one [`Waiter`] can sleep on any number of them.
//!
//! ```
//! use warpline::comm::Team;
//!
//! let team = Team::new(4);
//! std::thread::scope(|scope| {
//!     for (me, (mut router, mut sum)) in team.multirouter().into_iter().zip(team.sum()).enumerate() {
//!         scope.spawn(move || {
//!             router.send((me + 1) % 4, me * 10);
//!             let mut received = 0;
//!             router.route(|_from, value| received += value);
//!             assert_eq!(sum.reduce(received), 60);
//!         });
//!     }
//! });
//! ```

mod barrier;
mod block;
mod buffered_router;
#[cfg(feature = "census")]
#[doc(hidden)]
pub mod census;
mod inbox;
mod lane;
mod lanes;
pub(crate) mod machine;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;
mod multirouter;
mod operations;
mod outbox;
mod prefetch;
mod reduction;
pub(crate) mod relay;
mod segment;
#[cfg(all(unix, feature = "cli"))]
pub(crate) mod signal;
mod snapshot;
pub(crate) mod stack;
pub(crate) mod sync;
pub(crate) mod sync_request;
mod table;
mod team;
mod thread_pool;
mod tree;

pub use barrier::FuzzyBarrier;
pub(crate) use buffered_router::BufferedRouter;
pub(crate) use inbox::Inbox;
pub use lanes::Lanes;
pub use multirouter::Multirouter;
pub(crate) use operations::{Reduce, Synchronize};
pub(crate) use prefetch::prefetch;
pub use reduction::Reduction;
pub(crate) use segment::{Segment, out_of_memory};
pub(crate) use snapshot::Snapshot;
pub(crate) use sync_request::SyncRequest;
pub use team::{Team, Waiter};
pub(crate) use thread_pool::ThreadPool;
