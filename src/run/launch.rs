//! The start and the end of a run: from what the caller asked for to the driver, and from there to the statistics.

use std::time::Instant;

use super::core::{Caller, Core, Injections, OpenCore, Room};
use super::driver::{self, Finished, Setting, Start};
use super::resumption::Resumption;
use super::saving::Saving;
use super::threads::Threads;
use super::validation::check_injection;
use crate::executor::{LiveHost, Mode, OneProcess, Plan, Settings, Statistics};
use crate::kernel::{Error, ModelInfo, panics};

/// A simulation, without the model's types.
pub(crate) struct Request<'a> {
    pub model: &'a dyn ModelInfo,
    pub settings: &'a Settings,
    /// The bits of the end time.
    pub until: Option<u64>,
    /// Those that it has from the start, numbered from 0.
    pub injections: &'a dyn Injections,
    pub resumption: Option<Resumption>,
    pub saving: Option<&'a Saving>,
    pub live: Option<&'a dyn LiveHost>,
}

/// Runs a simulation across the ranks of an MPI job.
pub(crate) trait Launcher {
    fn ranks(&self) -> usize;
    fn launch(&self, request: Request, open_core: OpenCore) -> Result<Finished, Error>;
}

/// Runs a simulation to its end. The statistics count from its very start.
pub(super) fn launch(
    request: Request,
    launcher: Option<&dyn Launcher>,
    open_core: OpenCore,
) -> Result<Finished, Error> {
    let (started, model, settings) = (Instant::now(), request.model, request.settings);
    let Finished { cut, statistics } = panics::contain_on_caller(model.types().stack_bytes, || {
        let finished = match launcher {
            Some(launcher) if launcher.ranks() > 1 || settings.masters > 0 => {
                launcher.launch(request, open_core)
            }
            _ => in_one_process(request, open_core),
        };
        finished.map_err(|error| error.named(&|lp| model.name_of(lp)))
    })?;
    let (committed, rolled_back) = (cut.totals.committed, statistics.rolled_back);
    let statistics = Statistics {
        committed,
        resumed: committed + rolled_back - statistics.executed,
        executed: committed + rolled_back,
        outputs: cut.totals.outputs,
        mode: if settings.is_checked { Mode::Sequential } else { settings.mode },
        elapsed: started.elapsed(),
        ..statistics
    };
    let (_, end) = cut.position.ending.expect("the run has ended");
    settings.monitor.show(model.types().clock.to_f64(end), committed);
    Ok(Finished { cut, statistics })
}

fn in_one_process(request: Request, open_core: OpenCore) -> Result<Finished, Error> {
    let refuse = |reason: &str| Err(Error::Settings(reason.into()));
    if request.settings.masters > 0 {
        return refuse("masters are ranks of their own, so the run must be across ranks");
    }
    if request.settings.is_checked && request.live.is_some() {
        return refuse("a live run cannot be checked\n  help: check its replay");
    }
    if request.settings.is_checked && (request.resumption.is_some() || request.saving.is_some()) {
        return refuse(
            "a checked run goes from `init` to its end in one piece, so it cannot be resumed or saved as it goes",
        );
    }
    let plan = request.plan(request.settings)?;
    let (saving, start) = (request.saving, Start { placement: None, resumption: request.resumption });
    with_core(open_core, Room { workers: plan.threads, queues: plan.threads }, |core, caller| {
        driver::run(
            Setting { plan: &plan, ranks: &OneProcess, core, saving },
            start,
            &mut Threads::default(),
            caller,
        )
    })
}

impl<'a> Request<'a> {
    /// Checks it, with these `settings` in place of its own, and fills in the defaults.
    pub fn plan<'p>(&self, settings: &'p Settings) -> Result<Plan<'p>, Error>
    where
        'a: 'p,
    {
        let is_in_memory = self.resumption.as_ref().is_some_and(|resumption| !resumption.is_from_file());
        let plan = Plan {
            live: self.live.map(|host| host as _),
            ..settings.plan(self.model, self.until, is_in_memory)?
        };
        let mut checked = Ok(());
        self.injections.retain(&mut |injection| {
            plan.number_injection();
            if checked.is_ok() {
                checked = check_injection(&plan, injection.time, injection.lp);
            }
            true
        });
        checked?;
        if let Some(resumption) = &self.resumption {
            resumption.admit(&plan, self.injections)?;
        }
        Ok(plan)
    }
}

/// Lends `work` a core with so much `room`. Its panic becomes its error.
pub(crate) fn with_core<T>(
    open_core: OpenCore,
    room: Room,
    work: impl FnOnce(&dyn Core, &mut dyn Caller) -> Result<T, Error>,
) -> Result<T, Error> {
    let (mut work, mut result) = (Some(work), None);
    open_core(room, &mut |core, caller| {
        let work = work.take().expect("a core is lent once");
        result = Some(panics::contain(|| work(core, caller)));
    });
    result.expect("the core has been lent")
}
