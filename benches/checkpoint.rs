//! What saving and loading cost on PHOLD with one event for each LP, in events for each LP of the same run.
//!
//! `cargo bench --bench checkpoint` prints the best of five, with the peak of the process's memory after each step.

use std::time::Instant;

use warpline::Simulation;
use warpline::checkpoint::Checkpoint;
use warpline::models::Phold;

fn peak_mib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib =
        status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
    kib.unwrap_or(0) >> 10
}

fn timed<T>(best: &mut f64, step: impl FnOnce() -> T) -> T {
    let (started, result) = (Instant::now(), step());
    *best = best.min(started.elapsed().as_secs_f64());
    result
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let checkpoint = Checkpoint::at(folder.path().join("phold"));
    for lps in [524_288, 5_242_880] {
        let model = Phold::new(lps)?.start_events(1).remote(0.1)?.delays(0.1, 0.9)?;
        let (mut run, mut save, mut load, mut peaks) = (f64::MAX, f64::MAX, f64::MAX, Vec::new());
        for _ in 0..5 {
            let warm = Simulation::new(model.clone()).until(1.0).run()?.resume()?;
            // The mean delay is 1, so that is five events for each LP.
            let mut outcome = timed(&mut run, || warm.until(6.0).run())?;
            peaks.push(peak_mib());
            timed(&mut save, || outcome.save(&checkpoint))?;
            peaks.push(peak_mib());
            drop(outcome);
            timed(&mut load, || Simulation::new(model.clone()).until(6.0).resume_from(&checkpoint)?.run())?;
            peaks.push(peak_mib());
        }
        let ([run_ms, save_ms, load_ms], bytes) =
            ([run, save, load].map(|seconds| seconds * 1e3), checkpoint.path().metadata()?.len());
        println!(
            "{lps} LPs: five events each {run_ms:.0} ms, saving {save_ms:.0} ms, loading {load_ms:.0} ms"
        );
        println!("  {} bytes an LP; peak memory {:?} MiB", bytes / u64::from(lps), &peaks[..3]);
    }
    Ok(())
}
