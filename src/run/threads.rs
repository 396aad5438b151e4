//! The threads of a run. They are started when it first needs any, sleep while it does not, and end with it.
//!
//! The calling thread has the sink, and may be slow to return from it. So it is no worker. Worker 0's thread, the *leader*,
//! takes the run from phase to phase, and has the other workers' threads as its *helpers*.

use std::sync::Mutex;

use crate::comm::machine::{self, Cores};
use crate::comm::{Team, ThreadPool};
use crate::executor::Plan;
use crate::kernel::{Error, fork_join, lock};

#[derive(Default)]
pub(crate) struct Threads {
    /// It has one thread.
    leader: ThreadPool,
    crew: Crew,
}

/// What the leader has.
#[derive(Default)]
pub(crate) struct Crew {
    /// The thread `n` is that of worker `n + 1`.
    pub helpers: ThreadPool,
    /// The CPUs that the calling thread may run on. A pinned thread cannot ask for them.
    allowed_cpus: Vec<usize>,
    /// How many threads can run at once.
    cores: usize,
    /// The CPUs of the workers, while those are pinned, and how many they are.
    pinned: Option<(Cores, usize)>,
}

impl Threads {
    /// Starts the threads for so many `workers`, unless that has been done. If the system refuses one, none is kept.
    pub fn start(&mut self, workers: usize, plan: &Plan) -> Result<(), Error> {
        if self.leader.threads() > 0 {
            return Ok(());
        }
        let (stack_bytes, name) = (plan.types.stack_bytes, |worker| format!("warpline-{worker}"));
        let (mut leader, mut helpers) = (ThreadPool::default(), ThreadPool::default());
        leader.start(1, stack_bytes, &name).map_err(Error::System)?;
        helpers.start(workers - 1, stack_bytes, &|helper| name(helper + 1)).map_err(Error::System)?;
        let (allowed_cpus, cores) = (machine::allowed_cpus(), machine::default_threads());
        *self = Self { leader, crew: Crew { helpers, allowed_cpus, cores, pinned: None } };
        Ok(())
    }

    /// The helpers that have been started, for the calling thread to use while there is no phase on workers.
    pub fn helpers(&mut self) -> &mut ThreadPool {
        &mut self.crew.helpers
    }

    /// Has the leader call `lead`, while this thread calls `meanwhile`. Returns once both are done.
    pub fn lead(&mut self, lead: &mut (dyn FnMut(&mut Crew) + Send), meanwhile: &mut dyn FnMut()) {
        let job = Mutex::new((lead, &mut self.crew));
        let run_job = |_| {
            let (lead, crew) = &mut *lock(&job);
            lead(crew);
        };
        self.leader.run(1, &run_job, meanwhile);
    }
}

impl Crew {
    pub fn team(&self, workers: usize) -> Team {
        Team::on_cores(workers, self.cores)
    }

    /// Pins or frees the threads for a phase on so many `workers`, before they touch its memory. The leader calls it. While
    /// phases have the same number, it does nothing more.
    pub fn pin_for(&mut self, workers: usize, asked: Option<bool>) -> Result<(), Error> {
        // Runs in other containers cannot see our claims, and would choose the same CPUs. That does no harm only if there
        // is no choice.
        let wanted = if asked.unwrap_or(workers == self.allowed_cpus.len()) { workers } else { 0 };
        let were_pinned = self.pinned.as_ref().map_or(0, |&(_, workers)| workers);
        if wanted == were_pinned {
            return Ok(());
        }
        // The old claim goes first, since the new one may need its CPUs.
        self.pinned = None;
        let cores = if wanted > 0 { Cores::claim(&self.allowed_cpus, wanted) } else { None };
        let now_pinned = if cores.is_some() { wanted } else { 0 };
        fork_join(&mut self.helpers, were_pinned.max(now_pinned), &|worker| {
            if !cores.as_ref().is_some_and(|cores| cores.pin(worker)) {
                machine::unpin(&self.allowed_cpus);
            }
            Ok(())
        })?;
        self.pinned = cores.map(|cores| (cores, wanted));
        Ok(())
    }
}
