//! One run, from its flags to its summary.

pub(super) mod checkpoint;
pub(super) mod live;
pub(super) mod progress;
mod recorder;
mod standstill;
mod summary;
pub(super) mod trace;

use std::any::TypeId;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};

use super::console;
use super::digest::Digest;
use super::interrupt::{self, Allowance};
use super::output::{self, Extent};
use super::program::{Defaults, Print, Setup};
use super::record::record;
use super::tuning::set;
use super::work::Work;
use crate::checkpoint::{Checkpoint, Contents};
use crate::live::router::Listener;
use crate::report::csv;
use crate::{Error, Model, Monitor, Outcome, Simulation, Stop, Time};
use checkpoint::Identity;
use progress::Progress;
use recorder::{Destination, Recorder};
use summary::Summary;
use trace::TraceFile;

/// A run that is ready to start.
struct Prepared<M: Model + 'static> {
    simulation: Simulation<&'static M>,
    /// What the checkpoint holds from which it goes on, and where it is to be saved.
    resumed: Option<Contents>,
    checkpoint: Option<Checkpoint>,
    trace: Option<TraceFile>,
}

/// Runs the model as the flags say, and reports on it.
pub(super) fn run<M: Model>(
    Setup { model, defaults, rows }: Setup<M>,
    work: &Work<M>,
) -> anyhow::Result<ExitCode> {
    let (flags, job, name) = (&work.invocation.flags, work.job, &work.invocation.name);
    check_flags(work)?;
    // A live run's threads need it for as long as they like, and the process ends after this run.
    let (model, settings, monitor) = (&*Box::leak(Box::new(model)), flags.over(defaults)?, Monitor::new());
    interrupt::stop_on_signal(
        &monitor,
        Allowance { clients: flags.live.time_for_clients(), is_other_rank: !job.is_first() },
    );
    if !job.is_first() {
        return run_other_rank(prepare(model, settings, work, &monitor)?, work);
    }
    flags.checkpoints.check_target()?;
    flags.check_files()?;
    let [page, table] = flags.reports.open()?;
    flags.warn_of_idle_flags(settings);
    flags.warn_of_binding(job);

    let (destination, listener) = (destination(rows, work)?, flags.live.bind(name)?);
    let Prepared { simulation, resumed, checkpoint, trace } = prepare(model, settings, work, &monitor)?;
    let mut recorder = Recorder::open(destination, resumed.as_ref(), &monitor)?;
    let checkpoint = checkpoint.map(|checkpoint| checkpoint.attach(recorder.attacher()));
    job.agree(Ok(()))?;
    let shows_progress =
        !recorder.is_on_terminal() && trace.as_ref().is_none_or(|trace| !trace.is_on_terminal());
    let progress = shows_progress.then(|| {
        Progress::start(&monitor, settings.end.map(Time::to_f64), resumed.map_or(0, |it| it.committed))
    });
    let mut result = simulate(saved(simulation, checkpoint.as_ref(), work), work, listener, &mut recorder);
    drop(progress);
    interrupt::run_has_stopped();
    let saved = result.iter_mut().try_for_each(|outcome| save(outcome, checkpoint.as_ref(), work));
    let extent = match &result {
        Ok(outcome) if outcome.stop() == Stop::Interrupted => Extent::Interrupted,
        Ok(_) => Extent::Whole,
        Err(_) => Extent::Failed,
    };
    // The files are closed first, and no failure returns before all else has been tried. A trace that ends in the event
    // which failed is what was asked for.
    let (digest, closed) = recorder.finish(extent);
    let traced = trace.map_or(Ok(()), |trace| {
        trace.finish(if matches!(result, Err(Error::Event { .. })) { Extent::Whole } else { extent })
    });
    let outcome = match (result, &closed) {
        (Ok(outcome), _) => outcome,
        (Err(error), kept) => {
            let note =
                kept.iter().flatten().map(|kept| format!("\n  {}", output::note(kept))).collect::<String>();
            return interrupt::exit_status(console::all([
                Err(anyhow!("{error:?}{note}")),
                closed.map(drop),
                traced,
            ]));
        }
    };
    let closed = closed.map(|kept| kept.into_iter().for_each(|kept| console::tell(output::note(&kept))));
    let (summary, gathered) = summarise(&outcome, digest, work);
    let tabled = table.map_or(Ok(()), |file| {
        file.write(&csv::table(outcome.statistics().profile.as_ref().unwrap_or(&Default::default())))
    });
    let reported = page.map_or(Ok(()), |file| {
        file.write(&outcome.report_with(&summary.results).title(&work.invocation.title).to_string())
    });
    let is_unwanted = [&closed, &traced]
        .iter()
        .any(|it| it.as_ref().is_err_and(anyhow::Error::is::<console::StdoutClosed>));
    let printed = gathered.and_then(|()| {
        if flags.json {
            let record = record(work.invocation, &work.invocation.points[0], settings);
            return console::print_result(summary::json(record, &outcome, &summary));
        } else if !flags.uses_stdout() {
            return console::print_result(summary::text(name, &outcome, &summary));
        } else if !is_unwanted {
            console::tell(summary::text(name, &outcome, &summary));
        }
        Ok(())
    });
    // The process is about to end, which frees a million states faster than dropping them does.
    std::mem::forget(outcome);
    exit_status(
        extent == Extent::Interrupted,
        console::all([closed, traced, saved, tabled, reported, printed]),
    )
}

fn check_flags<M: Model>(work: &Work<M>) -> anyhow::Result<()> {
    let (flags, is_alone) = (&work.invocation.flags, work.job.ranks() == 1);
    ensure!(
        is_alone || !flags.reports.is_wanted(),
        "--report and --stats do not work across ranks: workers leave their readings in shared memory"
    );
    ensure!(
        is_alone || work.abilities.ranks.is_some(),
        "several ranks need serde's `Serialize` and `Deserialize` on the model's State, Event and Output"
    );
    ensure!(!(flags.check && flags.live.is_wanted()), "--check cannot be used with --listen or --real-time");
    ensure!(
        !(flags.check && flags.checkpoints.is_wanted()),
        "--check cannot be used with --checkpoint or --resume"
    );
    flags.study.refuse_without_study()
}

/// `rows` are the model's own.
fn destination<'a, M: Model>(
    rows: Option<(Vec<String>, Print<M>)>,
    work: &Work<'a, M>,
) -> anyhow::Result<Destination<'a, M>> {
    let (flags, emits) = (&work.invocation.flags, TypeId::of::<M::Output>() != TypeId::of::<()>());
    let usual =
        || Some((["time", "lp", "output"].map(String::from).into(), work.abilities.print.filter(|_| emits)?));
    let (columns, print) = rows.or_else(usual).unzip();
    if flags.output.is_some() && print.is_none() {
        ensure!(
            !emits,
            "--output needs serde's `Serialize` or `Debug` on the model's Output, or `Setup::rows`"
        );
        console::tell(format_args!(
            "warning: {} emits no output, so --output will be empty",
            work.invocation.name
        ));
    }
    Ok(Destination {
        file: flags.output.as_deref(),
        format: flags.output_format.unwrap_or_default(),
        columns: columns.unwrap_or_default(),
        print,
        hash: work.abilities.digest.as_ref().map(|hashes| hashes.output),
        is_resumable: flags.checkpoints.is_wanted(),
    })
}

/// A signal that came too late to stop the run does not count. Nor does a client's `stop`, a normal way to end.
fn exit_status(was_interrupted: bool, result: anyhow::Result<()>) -> anyhow::Result<ExitCode> {
    if was_interrupted { interrupt::exit_status(result) } else { result.map(|()| ExitCode::SUCCESS) }
}

/// The part of a rank other than 0, which leaves output, clients and reports to that one.
fn run_other_rank<M: Model>(
    Prepared { simulation, checkpoint, .. }: Prepared<M>,
    work: &Work<M>,
) -> anyhow::Result<ExitCode> {
    work.job.agree(Ok(()))?;
    let result = saved(simulation, checkpoint.as_ref(), work).run();
    interrupt::run_has_stopped();
    let mut outcome = result?;
    let saved = save(&mut outcome, checkpoint.as_ref(), work);
    exit_status(
        outcome.stop() == Stop::Interrupted,
        summarise(&outcome, Digest::default(), work).1.and(saved),
    )
}

fn prepare<M: Model>(
    model: &'static M,
    settings: Defaults<M::Time>,
    work: &Work<M>,
    monitor: &Monitor,
) -> anyhow::Result<Prepared<M>> {
    let Work { invocation, job, abilities, .. } = *work;
    let flags = &invocation.flags;
    let simulation =
        set(Simulation::new(model), flags.threads, Simulation::threads).seed(flags.seed).monitor(monitor);
    let mut simulation = flags.apply(simulation, settings, abilities).profile(flags.reports.is_wanted());
    if let Some(ranks) = &abilities.ranks {
        simulation = (ranks.spread)(job, simulation);
    }
    let (trace, file) =
        flags.trace.open((model.lps(), Arc::new(|lp| model.lp_name(lp))), job.is_first(), monitor)?;
    if let Some(show) = abilities.events {
        simulation = show(simulation, trace);
    }
    let Some(checkpoints) = abilities.checkpoints.as_ref().filter(|_| flags.checkpoints.is_wanted()) else {
        return Ok(Prepared { simulation, resumed: None, checkpoint: None, trace: file });
    };
    let mut identity = Identity { model: invocation.name.clone(), parameters: invocation.identity.clone() };
    // The library would compare it only once the run starts, when its output is open.
    identity.parameters.entry("seed".into()).or_insert(flags.seed.to_string());
    let source = flags.checkpoints.source(&identity)?;
    if let Some((checkpoint, contents)) = &source {
        if contents.is_lazy {
            simulation =
                abilities.lazy.context("the checkpoint needs --lazy, which this model does not have")?(
                    simulation,
                );
        }
        simulation = (checkpoints.resume)(simulation, checkpoint)?;
    }
    Ok(Prepared {
        simulation,
        resumed: source.map(|(_, contents)| contents),
        checkpoint: flags.checkpoints.target(&identity),
        trace: file,
    })
}

fn saved<M: Model>(
    simulation: Simulation<&'static M>,
    checkpoint: Option<&Checkpoint>,
    work: &Work<M>,
) -> Simulation<&'static M> {
    match checkpoint.zip(work.abilities.checkpoints.as_ref()) {
        Some(_) if work.job.ranks() > 1 && work.invocation.flags.live.is_wanted() => {
            console::tell(
                "warning: across ranks, a run with --listen or --real-time is saved only when it ends",
            );
            simulation
        }
        Some((checkpoint, can)) => (can.save_periodically)(simulation, checkpoint),
        None => simulation,
    }
}

fn save<M: Model>(
    outcome: &mut Outcome<&'static M>,
    checkpoint: Option<&Checkpoint>,
    work: &Work<M>,
) -> anyhow::Result<()> {
    checkpoint
        .zip(work.abilities.checkpoints.as_ref())
        .map_or(Ok(()), |(checkpoint, can)| (can.save)(work.job, outcome, checkpoint))
}

fn simulate<M: Model>(
    simulation: Simulation<&'static M>,
    work: &Work<M>,
    listener: Option<Listener>,
    recorder: &mut Recorder<M>,
) -> Result<Outcome<&'static M>, Error> {
    let live = &work.invocation.flags.live;
    if !live.is_wanted() {
        return simulation.run_with(|time, lp, value| recorder.record(time, lp, &value));
    }
    listener.iter().for_each(|listener| console::tell(format_args!("listening on {}", listener.address())));
    let finish = |run| match listener.zip(work.abilities.listen) {
        Some((listener, serve)) => serve(listener, run),
        None => run.finish(),
    };
    live.run(simulation.start()?, finish, recorder)
}

/// `output` is the digest of that. Every rank calls it, and only rank 0's summary has the states.
fn summarise<M: Model>(
    outcome: &Outcome<&'static M>,
    output: Digest,
    work: &Work<M>,
) -> (Summary, anyhow::Result<()>) {
    let (mut summary, mut digest, hashes) = (Summary::default(), output, work.abilities.digest.as_ref());
    let mut read = |states: &mut dyn Iterator<Item = (u32, M::State)>| {
        let hash = |(lp, state): &(u32, M::State)| {
            hashes.iter().for_each(|hashes| (hashes.state)(&mut digest, *lp, state))
        };
        let mut states = states.inspect(hash).map(|(_, state)| state);
        summary.results = (work.results)(outcome.model(), &mut states, outcome.time());
        states.for_each(drop);
    };
    let gathered = match &work.abilities.ranks {
        Some(ranks) if work.job.ranks() > 1 => (ranks.gather)(work.job, outcome, &mut read),
        _ => {
            read(&mut outcome.states().map(|(lp, state)| (lp, state.clone())));
            Ok(())
        }
    };
    (Summary { digest: hashes.map(|_| digest), ..summary }, gathered)
}
