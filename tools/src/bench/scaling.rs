//! Sizes a group of runs to its time, and measures them.

use std::time::{Duration, Instant};

use super::phold::ROW;
use super::plan::Group;
use super::progress::Progress;
use super::results::Measurement;
use super::runner::{Runner, Trial};
use super::study::Study;
use super::workload::{Setup, Workload};

/// No run is cut short before this, which is mostly the starting of threads.
const SHORTEST_LIMIT: Duration = Duration::from_millis(20);
/// Runs are sized this much below their time, and repeated as far beyond it, so that few repeats are lost.
const MARGIN: f64 = 1.2;

/// How much time a group has, and what for.
#[derive(Clone, Copy)]
pub struct Pace {
    pub time: Duration,
    pub repeats: u32,
    pub cpus: usize,
}

/// Adds the group's measurements to `all` as they come, the sequential one first.
///
/// Repeats go round all the setups in turn, so that a slow spell of the machine does not fall on one of them.
/// A round is dropped whole, since more repeats would flatter a setup.
pub fn measure(
    runner: &mut Runner,
    group: &Group,
    pace: Pace,
    progress: &Progress,
    all: &mut Vec<Measurement>,
) -> anyhow::Result<()> {
    let (started, first) = (Instant::now(), all.len());
    let sequential_time = pace.time.div_f64(MARGIN * group.cost(pace));
    let sized = calibrate(runner, group.workload, sequential_time)?;
    let setups: Vec<_> = [Setup::SEQUENTIAL].into_iter().chain(group.setups.iter().copied()).collect();
    // The sequential run of each size. Only weak scaling has more than one.
    let mut references: Vec<Option<Trial>> = vec![None; setups.len()];

    for round in 0..pace.repeats {
        let repeated = all[first..].iter().filter(|so_far| !so_far.best.is_cut_short);
        let next: Duration = repeated.map(|so_far| so_far.best.statistics.elapsed).sum();
        if round > 0 && started.elapsed() + next > pace.time.mul_f64(MARGIN) {
            break;
        }
        for (index, &setup) in setups.iter().enumerate() {
            if all.get(first + index).is_some_and(|so_far| so_far.best.is_cut_short) {
                continue;
            }
            progress.show(format_args!("{}: {} {setup}", group.study.title(), sized.name));
            let workload = Workload { lps: sized.lps * group.scale(setup), ..sized };
            let (trial, matches) = if setup == Setup::SEQUENTIAL {
                let trial = runner.sequential(&workload)?;
                references[0].get_or_insert_with(|| trial.clone());
                (trial, true)
            } else {
                // A slow run may use up the time of its repeats, and a little more.
                let patience = f64::from(pace.repeats.min(3) + 1);
                let limit = sequential_time.mul_f64(patience * group.guess(setup, pace));
                let trial = runner.within(limit.max(SHORTEST_LIMIT), &workload, setup)?;
                let reference = &mut references[if workload == sized { 0 } else { index }];
                let matches = runner.check(&workload, setup, &trial, reference)?;
                (trial, matches)
            };
            match all.get_mut(first + index) {
                Some(so_far) => so_far.add(trial, matches),
                None => all.push(Measurement::new(group.study, workload, setup, first, trial, matches)),
            }
        }
    }
    Ok(())
}

impl Group {
    /// How many times the sequential run's LPs `setup` gets.
    fn scale(&self, setup: Setup) -> u32 {
        if self.study == Study::Weak { setup.threads as u32 } else { 1 }
    }

    /// A cautious guess at how long `setup` takes, in sequential runs.
    fn guess(&self, setup: Setup, pace: Pace) -> f64 {
        f64::from(self.scale(setup)) / (setup.threads.min(pace.cpus) as f64).sqrt()
    }

    /// How long the whole group takes, in sequential runs.
    fn cost(&self, pace: Pace) -> f64 {
        const CALIBRATION: f64 = 0.4;
        let round = 1.0 + self.setups.iter().map(|&setup| self.guess(setup, pace)).sum::<f64>();
        // The larger sizes need sequential runs of their own, which miss the cache more.
        let scales = self.setups.iter().map(|&setup| self.scale(setup)).filter(|&scale| scale > 1);
        CALIBRATION + f64::from(pace.repeats) * round + 1.5 * f64::from(scales.sum::<u32>())
    }
}

/// The size of `full` whose sequential run takes about `time`. It starts small, since the machine may be slow.
fn calibrate(runner: &Runner, full: Workload, time: Duration) -> anyhow::Result<Workload> {
    let (mut workload, time) = (Workload { lps: ROW, ..full }, time.as_secs_f64());
    loop {
        let mut seconds = runner.sequential(&workload)?.seconds();
        if seconds > time / 16.0 {
            // One stall must not pass for a slow machine.
            seconds = seconds.min(runner.sequential(&workload)?.seconds());
        }
        if seconds > time / 16.0 {
            return Ok(workload.grown(time / seconds, full.lps));
        }
        workload = workload.grown(4.0, full.lps);
    }
}
