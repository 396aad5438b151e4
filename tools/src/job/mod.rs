//! The command as one rank of an MPI job. Rank 0 alone prints and writes files.

#[cfg(not(feature = "mpi"))]
mod alone;
mod launch;
#[cfg(feature = "mpi")]
mod ranks;

#[cfg(not(feature = "mpi"))]
pub use alone::{Job, JobFlags};
#[cfg(feature = "mpi")]
pub use ranks::{Job, JobFlags};
