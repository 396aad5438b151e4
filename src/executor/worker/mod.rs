//! What every executor that runs on worker threads needs: links to the other workers, the progress of GVT, committing,
//! syncs, and a live run's requests.

mod commit;
mod deferred;
mod init;
mod links;
mod live;
mod loop_search;
mod parts;
mod progress;
mod shared;
mod sync;

pub(crate) use commit::Uncommitted;
pub(crate) use deferred::Deferred;
pub(crate) use links::Links;
pub(crate) use parts::{Executor, Finish, Worker};
pub(crate) use shared::{Failure, Shared};
