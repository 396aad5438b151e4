//! The command as one rank of an MPI job. Rank 0 alone prints and writes files.

#[cfg(not(feature = "mpi"))]
mod alone;
mod launch;
#[cfg(feature = "mpi")]
mod ranks;

use std::process::ExitCode;

use super::console;
#[cfg(not(feature = "mpi"))]
pub use alone::{Job, JobFlags};
#[cfg(feature = "mpi")]
pub use ranks::{Job, JobFlags};

impl Job {
    /// Joins the job, does `work` in it, and reports any error.
    pub fn main(work: impl FnOnce(&Self) -> anyhow::Result<ExitCode>) -> ExitCode {
        match Self::join() {
            // The job is left only afterwards: a launcher ends all ranks as soon as one has failed.
            Ok(job) => job
                .agree(job.compare_arguments().and_then(|()| work(&job)))
                .unwrap_or_else(|error| console::fail(&error)),
            Err(error) => console::fail(&error),
        }
    }
}
