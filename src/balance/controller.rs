//! Decides when LPs should move, and on how many workers a run should go on. It reads no clock.
//!
//! Every change costs a hand-over, so each is made only once the loss so far has been a multiple of that cost.
//! A change in the number of workers is a trial: it is kept only if the measured rate beats the best recent one.

use std::cell::LazyCell;

use crate::kernel::meter::Load;

/// The shortest stretch over which a rate is measured, in seconds.
const WINDOW: f64 = 1e-3;
/// Failed trials take no more than one part in so many of a run.
const PATIENCE: f64 = 80.0;
/// Imbalance is judged over no more than this many seconds, so that a hot spot can move.
const HORIZON: f64 = 0.4;
/// So many poor windows in a row are more than a worker that has lost its core for a moment.
const POOR_WINDOWS: u32 = 6;
/// A run beyond either of these, in seconds for a hand-over and bytes of pending events, gets no unprompted trial. That
/// would take long, and double its memory for a while.
const CHEAP: (f64, f64) = (0.015, 16e6);
const WARM_UP: f64 = 0.05;
/// Below this many LPs and first events, a run starts on one worker.
const SMALL: u64 = 2048;
/// Events slower than this rate, per second, are worth a parallel trial at once.
const COARSE: f64 = 2e6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decision {
    Workers(usize),
    /// Even out the load that has been measured since this many seconds into the run.
    Migration {
        since: f64,
    },
}

struct Trial {
    from: usize,
    rate_to_beat: f64,
    started: f64,
    windows: u32,
}

pub(crate) struct Controller {
    threads: usize,
    /// Looked up late, since that takes as long as a very short run.
    cores: LazyCell<usize>,
    may_fold: bool,
    pub workers: usize,
    /// What a hand-over costs, in seconds: a guess until one has been timed.
    handover: f64,
    /// Where the current window began, and where the stretch for judging imbalance did.
    window: Option<(f64, Vec<Load>)>,
    stretch: Option<(f64, Vec<Load>)>,
    /// The latest windows' rates, and how many in a row have been poor.
    rates: [f64; 3],
    poor_windows: u32,
    trial: Option<Trial>,
    /// When the last trial ended, what it cost or would have, and the rate that was settled on.
    settled: (f64, f64, Option<f64>),
    /// When fewer workers are next tried even if the run looks well. Fast events make `speed_up` a rough guess.
    doubt_at: f64,
    /// Doubles with each migration that does not end the trouble.
    reluctance: f64,
}

fn since(loads: &[Load], then: &[Load]) -> Vec<Load> {
    let difference = |(now, then): (&Load, &Load)| Load {
        committed: now.committed.saturating_sub(then.committed),
        executed: now.executed - then.executed,
        safe: now.safe - then.safe,
        busy: now.busy - then.busy,
        service: now.service - then.service,
        probes: now.probes - then.probes,
        ..*now
    };
    loads.iter().zip(then).map(difference).collect()
}

fn sum(loads: &[Load], part: impl Fn(&Load) -> f64) -> f64 {
    loads.iter().map(part).sum()
}

/// The busiest worker's service time over the mean.
fn imbalance(loads: &[Load]) -> f64 {
    let most = loads.iter().map(|load| load.service).fold(0.0, f64::max);
    (most * loads.len() as f64 / sum(loads, |load| load.service)).max(1.0)
}

fn is_coarse(loads: &[Load]) -> bool {
    sum(loads, |load| load.busy) * COARSE > sum(loads, |load| load.executed as f64)
}

fn wasted(loads: &[Load]) -> f64 {
    (1.0 - sum(loads, |load| load.committed as f64) / sum(loads, |load| load.executed as f64)).max(0.0)
}

/// A guess at how much faster than the sequential loop the workers were. A worker spends some nanoseconds more on
/// an event than that loop does, and more again if it keeps history.
fn speed_up(loads: &[Load], seconds: f64) -> f64 {
    let busy = sum(loads, |load| load.busy);
    let overhead = sum(loads, |load| 30e-9 * load.executed as f64 - 20e-9 * load.safe as f64);
    (busy - overhead).max(0.6 * busy) / seconds * (1.0 - wasted(loads))
}

impl Controller {
    /// `size` is the number of LPs and first events.
    pub fn new(threads: usize, cores: fn() -> usize, may_fold: bool, size: u64) -> Self {
        let handover = 300e-6 + size as f64 * 30e-9;
        Self {
            threads,
            cores: LazyCell::new(cores),
            may_fold,
            workers: if may_fold && size < SMALL { 1 } else { threads },
            handover,
            window: None,
            stretch: None,
            rates: [0.0; 3],
            poor_windows: 0,
            trial: None,
            settled: (0.0, if size < SMALL { 2.0 * handover + WINDOW } else { 0.0 }, None),
            doubt_at: PATIENCE * 2.0 * (handover + WINDOW),
            reluctance: 1.0,
        }
    }

    /// The run has gone on in a new placement, after a hand-over that took so many seconds.
    pub fn handed_over(&mut self, workers: usize, seconds: f64) {
        (self.workers, self.handover) = (workers, seconds.max(self.handover / 2.0));
        (self.window, self.stretch, self.rates, self.poor_windows) = (None, None, [0.0; 3], 0);
    }

    /// Takes in the workers' totals, `now` seconds into the run.
    pub fn observe(&mut self, now: f64, loads: &[Load]) -> Option<Decision> {
        let Some((began, then)) = &self.window else {
            // What came before, `init` or a hand-over, says nothing of the rate.
            self.window = loads.iter().any(|load| load.committed > 0).then(|| (now, loads.to_vec()));
            self.stretch = self.window.clone();
            return None;
        };
        let (seconds, window) = (now - began, since(loads, then));
        let events = sum(&window, |load| load.committed as f64);
        let is_enough_to_tell = self.workers == 1 && seconds > 10.0 * WINDOW;
        let least_events = if is_enough_to_tell { 1.0 } else { 32.0 * self.workers as f64 };
        // Slow events are committed in lumps, so their rate takes longer to tell.
        let is_lumpy = events < COARSE * seconds && self.workers > 1;
        if seconds < self.handover.max(if is_lumpy { 5.0 * WINDOW } else { WINDOW }) || events < least_events
        {
            return None;
        }
        self.window = Some((now, loads.to_vec()));
        self.rates = [events / seconds, self.rates[0], self.rates[1]];
        // A run of slow events that only needs evening out is not poor, until migration has failed at that.
        let is_hopeful = is_coarse(&window) && self.reluctance < 8.0;
        let hope = if is_hopeful && self.workers > 1 { imbalance(&window) } else { 1.0 };
        if self.trial.is_some() {
            return self.judge_trial(now, hope);
        }
        let is_poor = self.workers > 1
            && (hope * speed_up(&window, seconds) < (self.workers as f64 / 4.0).max(1.0)
                || self.workers > *self.cores);
        self.poor_windows = if is_poor { self.poor_windows + 1 } else { 0 };
        let is_in_doubt = self.workers > 1 && now > self.doubt_at && self.is_cheap_to_doubt(&window);
        self.begin_trial(now, is_in_doubt).or_else(|| self.consider_migration(now, loads))
    }

    fn is_cheap_to_doubt(&self, window: &[Load]) -> bool {
        self.handover < CHEAP.0
            && sum(window, |load| load.pending_bytes as f64) < CHEAP.1
            && !is_coarse(window)
    }

    fn best_rate(&self) -> f64 {
        self.rates.into_iter().fold(0.0, f64::max)
    }

    fn begin_trial(&mut self, now: f64, is_in_doubt: bool) -> Option<Decision> {
        let (at, cost, rate) = self.settled;
        let best = self.best_rate();
        let is_new_phase = rate.map_or(best < COARSE, |rate| !(0.5..2.0).contains(&(best / rate)));
        let patience = if !is_new_phase {
            PATIENCE
        } else if rate.is_some() {
            PATIENCE / 8.0
        } else {
            0.0
        };
        if !self.may_fold || now < at + patience * cost {
            return None;
        }
        let workers = if self.poor_windows >= POOR_WINDOWS || is_in_doubt {
            (self.workers / 2).min(*self.cores)
        } else if self.poor_windows == 0 && self.workers < self.threads.min(*self.cores) {
            (4 * self.workers).min(self.threads).min(*self.cores)
        } else {
            return None;
        };
        if is_in_doubt {
            // If a passing stall makes this trial win, the next one must lead back.
            self.doubt_at = 4.0 * now;
        }
        self.trial = Some(Trial { from: self.workers, rate_to_beat: best, started: now, windows: 0 });
        Some(Decision::Workers(workers))
    }

    fn judge_trial(&mut self, now: f64, hope: f64) -> Option<Decision> {
        let best = self.best_rate();
        let trial = self.trial.as_mut()?;
        trial.windows += 1;
        let ratio = best / trial.rate_to_beat * if self.workers > trial.from { hope } else { 1.0 };
        // Workers' first moments are their slowest, so an early verdict against them needs the wider margin.
        let margin = if self.workers < trial.from && trial.started < WARM_UP { 1.15 } else { 1.05 };
        // A near miss gets more windows, since noise only ever lowers a rate.
        if (0.7..margin).contains(&ratio) && trial.windows < 3 {
            return None;
        }
        let Trial { from, rate_to_beat, started, .. } = self.trial.take()?;
        let cost = 2.0 * self.handover + (now - started) * (1.0 - ratio.min(1.0 / ratio));
        if (ratio >= margin) == (self.workers > from) {
            // More workers have proved better.
            self.doubt_at = self.doubt_at.max(4.0 * now);
        }
        if ratio >= margin {
            // Going on in the same direction need not wait, and a fold, which a passing stall can cause, is soon tried again.
            self.settled = (now, cost / if self.workers == 1 { 8.0 } else { PATIENCE }, Some(best));
            None
        } else {
            self.settled = (now, cost, Some(rate_to_beat));
            Some(Decision::Workers(from))
        }
    }

    fn consider_migration(&mut self, now: f64, loads: &[Load]) -> Option<Decision> {
        let (began, then) = self.stretch.as_ref().filter(|_| self.workers > 1)?;
        let (began, stretch) = (*began, since(loads, then));
        let noise = 1.0 / (sum(&stretch, |load| load.probes as f64) / self.workers as f64).sqrt();
        let uneven = 1.0 - 1.0 / imbalance(&stretch) - noise;
        // Looking LPs up in a table costs fast events more than a little imbalance does.
        let loss = uneven.max(wasted(&stretch) - noise) - if is_coarse(&stretch) { 0.03 } else { 0.15 };
        let price = 6.0 * self.handover * self.reluctance;
        if loss * (now - began) > price {
            self.reluctance *= 2.0;
            return Some(Decision::Migration { since: began });
        }
        if now - began > HORIZON.max(10.0 * price) || (loss < 0.0 && noise < 0.03) {
            self.stretch = Some((now, loads.to_vec()));
            self.reluctance = if loss < 0.0 { 1.0 } else { self.reluctance };
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs for `seconds` on a model of a machine, where `rate(now, workers)` events commit each second and worker 0
    /// has `skew(now)` times the others' load. Returns the events committed and each decision with its time.
    fn drive(
        controller: Controller,
        seconds: f64,
        rate: impl Fn(f64, usize) -> f64,
        skew: impl Fn(f64) -> f64,
    ) -> (f64, Vec<(f64, Decision)>) {
        drive_with_efficiency(0.8, controller, seconds, rate, skew)
    }

    /// A worker that is always busy commits `efficiency` times what the sequential loop does.
    fn drive_with_efficiency(
        efficiency: f64,
        mut controller: Controller,
        seconds: f64,
        rate: impl Fn(f64, usize) -> f64,
        skew: impl Fn(f64) -> f64,
    ) -> (f64, Vec<(f64, Decision)>) {
        let (mut now, mut events, mut decisions) = (0.0, 0.0, Vec::new());
        let mut loads = vec![Load::default(); controller.workers];
        while now < seconds {
            let (workers, step) = (controller.workers, 1.1e-3);
            now += step;
            events += rate(now, workers) * step;
            for (worker, load) in loads.iter_mut().enumerate() {
                let share = (rate(now, workers) * step) as u64 / workers as u64;
                let busy = step * (rate(now, workers) / rate(now, 1) / workers as f64 / efficiency).min(1.0);
                (load.committed, load.executed, load.safe) =
                    (load.committed + share, load.executed + share, load.safe + share);
                load.busy += busy;
                load.service += if worker == 0 { busy } else { busy / skew(now) };
                load.probes += 50;
            }
            if let Some(decision) = controller.observe(now, &loads) {
                decisions.push((now, decision));
                let workers = if let Decision::Workers(workers) = decision { workers } else { workers };
                now += 5e-4;
                controller.handed_over(workers, 5e-4);
                loads = vec![Load::default(); workers];
            }
        }
        (events, decisions)
    }

    fn by_workers(one: f64, more: f64) -> impl Fn(f64, usize) -> f64 {
        move |_, workers| if workers == 1 { one } else { more }
    }

    #[test]
    fn run_that_gains_is_doubted_ever_more_rarely() {
        let (events, decisions) =
            drive(Controller::new(2, || 2, true, 10_000), 10.0, by_workers(2e7, 3.5e7), |_| 1.05);
        assert!(
            events > 0.998 * 10.0 * 3.5e7 && decisions.len() <= 6 && decisions[0].0 > 0.2,
            "{events} {decisions:?}"
        );
    }

    #[test]
    fn large_run_that_gains_is_left_alone() {
        assert_eq!(
            drive(Controller::new(2, || 2, true, 1_000_000), 20.0, by_workers(2e7, 3.5e7), |_| 1.05).1,
            []
        );
    }

    #[test]
    fn run_with_many_pending_events_is_not_doubted_although_it_gave_no_hint() {
        let decisions = |pending_bytes| {
            let mut controller = Controller::new(2, || 2, true, 4096);
            let observe = |step: u64| {
                let (now, events) = (step as f64 * 2e-3, step * 20_000);
                let load =
                    Load { committed: events, executed: events, safe: events, busy: now, ..Load::default() };
                controller.observe(now, &[Load { pending_bytes, ..load }; 2])
            };
            (1..500).filter_map(observe).count()
        };
        assert!(decisions(1 << 20) > 0 && decisions(100 << 20) == 0);
    }

    #[test]
    fn stall_at_the_moment_of_doubt_does_not_halve_a_run_for_long() {
        let controller = Controller::new(16, || 16, true, 150_000);
        let stall = controller.doubt_at - 0.018..controller.doubt_at + 0.005;
        let rate =
            |now, workers| workers as f64 * if workers == 16 && stall.contains(&now) { 4e6 } else { 1e7 };
        let (events, decisions) = drive(controller, 2.0, rate, |_| 1.0);
        assert!(
            decisions[1].1 == Decision::Workers(16) && events > 0.97 * 2.0 * 16e7,
            "{events} {decisions:?}"
        );
    }

    #[test]
    fn run_that_looks_busy_but_loses_folds() {
        let controller = Controller::new(2, || 2, true, 10_000);
        let (events, _) = drive_with_efficiency(0.4, controller, 4.0, by_workers(2e7, 1.6e7), |_| 1.0);
        assert!(events > 0.97 * 4.0 * 2e7, "{events}");
    }

    #[test]
    fn run_that_loses_folds_and_keeps_nearly_the_sequential_rate() {
        for size in [100, 10_000] {
            let (events, _) = drive(Controller::new(2, || 2, true, size), 2.0, by_workers(2e7, 5e6), |_| 1.0);
            assert!(events > 0.97 * 2.0 * 2e7, "{events}");
        }
    }

    #[test]
    fn stall_at_the_start_does_not_fold_a_run_for_long() {
        let rate = |now, workers| by_workers(2e7, if now < 0.012 { 2e6 } else { 3.5e7 })(now, workers);
        let (events, decisions) = drive(Controller::new(2, || 2, true, 10_000), 0.4, rate, |_| 1.0);
        assert!(
            decisions[0].1 == Decision::Workers(1) && events > 0.9 * 0.4 * 3.5e7,
            "{events} {decisions:?}"
        );
    }

    #[test]
    fn run_folds_to_the_best_number_of_workers() {
        let rate = |_, workers: usize| [1e7, 1.8e7, 3e7, 1.5e7, 1e7, 5e6, 2e6][workers.ilog2() as usize];
        let (events, _) = drive(Controller::new(64, || 64, true, 10_000), 2.0, rate, |_| 1.0);
        assert!(events > 0.9 * 2.0 * 3e7, "{events}");
    }

    #[test]
    fn new_phase_is_tried_in_parallel_at_once() {
        let rate =
            |now, workers| if now < 1.0 { by_workers(2e7, 5e6)(now, workers) } else { 1e6 * workers as f64 };
        let (_, decisions) = drive(Controller::new(2, || 2, true, 10_000), 2.0, rate, |_| 1.0);
        let &(at, last) = decisions.last().unwrap();
        assert!(last == Decision::Workers(2) && (1.0..1.03).contains(&at), "{decisions:?}");
    }

    #[test]
    fn imbalance_that_migration_cannot_cure_is_tried_ever_more_rarely() {
        let (_, decisions) =
            drive(Controller::new(2, || 2, false, 10_000), 10.0, by_workers(1e6, 1.1e6), |_| 9.0);
        assert!(decisions[0].0 < 0.05 && decisions.len() < 12, "{decisions:?}");
        assert!(decisions.iter().all(|(_, decision)| matches!(decision, Decision::Migration { .. })));
    }
}
