//! Random models, saved at random moments and resumed under other random settings. `tools/soak` runs more of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use warpline::checkpoint::{Checkpoint, Contents};
use warpline::{Gvt, Monitor, Simulation, Stop};

use crate::support::case::{Case, seeds};
use crate::support::chaos::{Chaos, Clock};
use crate::support::harness::{Way, deadline, record, record_of};

/// Returns how many events were rolled back, and how often a run went on from a periodic save.
fn case<T: Clock>(seed: u64) -> [u64; 2] {
    let (_deadline, mut case) = (deadline(format_args!("seed {seed}")), Case::<T>::new(seed));
    let (folder, delivered) = (tempfile::tempdir().unwrap(), Arc::new(AtomicUsize::new(0)));
    let count = delivered.clone();
    let checkpoint = Checkpoint::at(folder.path().join("run"))
        .attach(move || Ok(count.load(Relaxed).to_le_bytes().into()));
    let (expected, _) = record(case.plain(Way::SEQUENTIAL));
    let (mut output, mut counts) = (Vec::new(), [0; 2]);
    for piece in 0..4 {
        let threads = case.dice.pick(&[1, 2, 2, 3, 9]);
        let mut run: Simulation<Chaos<T>> = match case.dice.below(4) {
            0 => case.plain(Way::SEQUENTIAL),
            1 => case.bounded(Simulation::new(case.model.clone()).threads(threads).shake(seed)),
            _ => {
                let way = case.way(threads, Gvt::Fujimoto);
                case.varied(way)
            }
        };
        // As after a crash, the output since the last save is dropped.
        let saved = Contents::read(checkpoint.path()).ok();
        output.truncate(saved.as_ref().map_or(0, |saved| saved.outputs as usize));
        delivered.store(output.len(), Relaxed);
        if let Some(saved) = &saved {
            assert_eq!(saved.attachment, output.len().to_le_bytes(), "{}", case.how);
            run = if saved.is_lazy { run.lazy_cancellation() } else { run }.resume_from(&checkpoint).unwrap();
        }
        let (monitor, is_last, will_crash) = (Monitor::new(), piece == 3, case.dice.percent(50));
        if will_crash && !is_last {
            run = run.save_periodically(
                &checkpoint.clone().every(Duration::from_micros(case.dice.pick(&[0, 300]))),
            );
        }
        let end = if is_last {
            usize::MAX
        } else {
            output.len() + case.dice.below(1 + expected.output.len() as u64 / 2) as usize
        };
        let mut outcome = run.monitor(&monitor).try_run_with(|time, lp, value| {
            output.push((time, lp, value));
            delivered.store(output.len(), Relaxed);
            (output.len() > end).then(|| monitor.interrupt());
            if output.len() > end && will_crash { Err("a crash") } else { Ok(()) }
        });
        counts[0] += outcome.as_ref().map_or(0, |outcome| outcome.statistics().rolled_back);
        match &mut outcome {
            _ if is_last => assert!(
                record_of(std::mem::take(&mut output), outcome).0 == expected,
                "{} {:?}",
                case.how,
                case.model.shape
            ),
            Ok(outcome) if outcome.stop() == Stop::Interrupted && outcome.is_mid_time() => {}
            Ok(outcome) => outcome.save(&checkpoint).unwrap(),
            Err(_) => {
                counts[1] += u64::from(
                    Contents::read(checkpoint.path())
                        .is_ok_and(|now| saved.is_none_or(|then| then.committed < now.committed)),
                )
            }
        }
    }
    counts
}

#[test]
fn random_cases_saved_and_resumed_give_the_sequential_result() {
    let seeds = seeds(40);
    let cases = seeds.end - seeds.start;
    let counts = seeds.map(|seed| if seed % 2 == 0 { case::<f64>(seed) } else { case::<u64>(seed) });
    let [rolled_back, crashes] = counts.fold([0; 2], |sum, counts| [0, 1].map(|at| sum[at] + counts[at]));
    println!("{cases} cases, {rolled_back} events rolled back, {crashes} crashes after a periodic save");
    assert!((rolled_back > 0 && crashes > 0) || cases < 40);
}
