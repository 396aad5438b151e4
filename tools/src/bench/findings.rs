//! The sentences that sum a bench up.

use warpline::report::numbers::{percent, short};

use super::results::{Measurement, Results};
use super::study::Study;
use super::tables::notes;
use crate::text::count;

/// Whether the results were right, then what each study found, then what casts doubt on the figures.
pub fn findings(results: &Results) -> Vec<String> {
    let (checked, wrong) = (results.checks.count, results.checks.mismatches.len());
    let correctness = match (checked, wrong) {
        (0, _) => None,
        (_, 0) => Some(format!("Every parallel run has the sequential digest ({checked} checked).")),
        _ => Some(format!("WRONG RESULT in {wrong} of {}.", count(checked, "parallel run"))),
    };
    let studies = Study::OF_RUNS.into_iter().filter_map(|study| finding(results, study));
    correctness.into_iter().chain(studies).chain(caveats(results)).collect()
}

fn finding(results: &Results, study: Study) -> Option<String> {
    let sound: Vec<_> = results.of(study).filter(|it| results.is_sound(it) && !it.is_sequential()).collect();
    let threads = |it: &Measurement| {
        let (threads, notes) = (count(it.setup.threads, "thread"), notes(&results.machine, it));
        if notes.is_empty() { threads } else { format!("{threads} ({notes})") }
    };
    let speedup = |it: &Measurement| format!("{} {:.2}× on {}", it.case(), results.speedup(it), threads(it));
    let fastest = |among: &[&Measurement]| {
        among.iter().max_by(|one, other| one.best.rate().total_cmp(&other.best.rate())).map(|it| speedup(it))
    };
    let cases = sound.chunk_by(|one, other| one.case() == other.case());
    let (lead, parts): (_, Vec<_>) = match study {
        Study::Modes | Study::Gvt => ("the fastest", fastest(&sound).into_iter().collect()),
        Study::Weak => {
            let efficiency = |it: &&Measurement| {
                format!("{} {} on {}", it.case(), percent(results.efficiency(it)), threads(it))
            };
            ("efficiency", cases.filter_map(<[_]>::last).map(efficiency).collect())
        }
        _ => ("at best", cases.filter_map(fastest).collect()),
    };
    (!parts.is_empty()).then(|| format!("{}, {lead}: {}.", study.title(), parts.join("; ")))
}

fn caveats(results: &Results) -> impl Iterator<Item = String> {
    let Results { machine, measurements, .. } = results;
    let cpus = count(machine.usable_cpus, "usable CPU");
    let is_busy = |&load: &f64| load > 0.5 + 0.05 * machine.usable_cpus as f64;
    let mut with_enough_cpus = results.pinning.iter().filter(|team| !machine.is_oversubscribed(team.threads));
    let brief = measurements.iter().filter(|it| it.is_brief()).count();
    let caveats = [
        (!results.is_complete).then(|| "The bench did not finish.".to_owned()),
        cfg!(debug_assertions).then(|| "This is a debug build: measure with --release.".to_owned()),
        machine.load_average.filter(is_busy).map(|load| {
            format!(
                "The load average was {} at the start, so other work may have slowed the runs.",
                short(load)
            )
        }),
        results.plan.threads.iter().any(|&threads| machine.is_oversubscribed(threads)).then(|| {
            format!("Runs on more threads than the {cpus} are oversubscribed, and appear in the tables only.")
        }),
        (cfg!(target_os = "linux") && with_enough_cpus.any(|team| team.cpus.is_none()))
            .then(|| "Some workers were not pinned; another simulation may hold their cores.".to_owned()),
        (brief > 0).then(|| {
            format!("Set-up may be much of the time of {}: raise --seconds.", count(brief, "brief run"))
        }),
    ];
    caveats.into_iter().flatten()
}
