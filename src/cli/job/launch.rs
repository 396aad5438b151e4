//! How the process was started.

/// What the launchers of MPICH, Open MPI and Slurm say about this process.
pub(super) struct Launch {
    rank: usize,
    /// PMIx does not say.
    ranks: Option<usize>,
}

impl Launch {
    pub fn detect() -> Option<Self> {
        let number = |names: &[&str]| names.iter().find_map(|name| std::env::var(name).ok()?.parse().ok());
        let rank = number(&["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"])?;
        Some(Self { rank, ranks: number(&["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"]) })
    }

    /// Fails if the launcher has started other ranks, which this process cannot reach for this `reason`.
    pub fn require_single_rank(&self, reason: &str) -> anyhow::Result<()> {
        if self.rank > 0 {
            crate::cli::console::mute();
            // The launcher ends the job at the first failure, so rank 0 needs time to speak.
            std::thread::sleep(std::time::Duration::from_secs(1));
        }
        anyhow::ensure!(self.rank == 0 && self.ranks.is_none_or(|ranks| ranks == 1), "{reason}");
        Ok(())
    }
}
