//! PHOLD, the standard benchmark of parallel simulation.

use rand::RngExt;

use super::error::{at_least, non_negative, probability, require, within};
use super::{Fold, ParameterError, Work};
use crate::{Context, Model};

/// PHOLD: a fixed population of events hops between LPs.
///
/// Each event sends one more, after the lookahead plus an exponential delay. With the probability `remote` it
/// goes to an LP drawn at random, and otherwise it stays.
#[derive(Clone, Debug)]
pub struct Phold {
    lps: u32,
    grid: Option<Grid>,
    start_events: u32,
    remote: f64,
    lookahead: f64,
    mean: f64,
    work: Work,
    skew: f64,
    hot_spot_period: Option<f64>,
}

impl Phold {
    /// `lps` LPs that can all reach each other, with one event each, `remote` 0.25, no lookahead and mean 1.
    ///
    /// # Errors
    ///
    /// If `lps` is zero.
    pub fn new(lps: u32) -> Result<Self, ParameterError> {
        let (lps, work) = (at_least(1, "lps", lps)?, Work::default());
        Ok(Self {
            lps,
            grid: None,
            start_events: 1,
            remote: 0.25,
            lookahead: 0.0,
            mean: 1.0,
            work,
            skew: 1.0,
            hot_spot_period: None,
        })
    }

    /// A wrapped grid on which every event goes to one of the four nearest neighbours (`remote` is 1).
    ///
    /// LPs are numbered row by row, and each worker gets a strip of whole rows. The rest is as in [`new`](Self::new).
    ///
    /// # Errors
    ///
    /// If the grid has no LP, or more than a `u32` counts.
    pub fn grid(width: u32, height: u32) -> Result<Self, ParameterError> {
        let lps = width.checked_mul(height).unwrap_or(0);
        let rule = format_args!("from 1 to {} LPs in all", u32::MAX);
        require(lps > 0, "grid", rule, format_args!("{width}x{height}"))?;
        Ok(Self { grid: Some(Grid { width, height }), remote: 1.0, ..Self::new(lps)? })
    }

    /// Sets how many events each LP starts with.
    pub fn start_events(self, start_events: u32) -> Self {
        Self { start_events, ..self }
    }

    /// Sets the probability that an event draws a new LP.
    ///
    /// # Errors
    ///
    /// If it is not from 0 to 1.
    pub fn remote(self, remote: f64) -> Result<Self, ParameterError> {
        Ok(Self { remote: probability("remote", remote)?, ..self })
    }

    /// Sets the fixed part of each delay, and the mean of its exponential part.
    ///
    /// # Errors
    ///
    /// If either is negative or not finite, or both are zero.
    pub fn delays(self, lookahead: f64, mean: f64) -> Result<Self, ParameterError> {
        let (lookahead, mean) = (non_negative("lookahead", lookahead)?, non_negative("mean", mean)?);
        require(lookahead + mean > 0.0, "mean", "above zero when there is no lookahead", mean)?;
        Ok(Self { lookahead, mean, ..self })
    }

    /// Adds `work` to every event. It does not change the result.
    pub fn work(self, work: Work) -> Self {
        Self { work, ..self }
    }

    /// Makes the first half of the LPs do `factor` times the [`work`](Self::work), from 0 to a million.
    ///
    /// It does not change the result.
    ///
    /// # Errors
    ///
    /// If `factor` is outside that range.
    pub fn skew(self, factor: f64) -> Result<Self, ParameterError> {
        Ok(Self { skew: within(0.0..=1e6, "skew", factor)?, ..self })
    }

    /// Moves the [skewed](Self::skew) half on by a quarter of all LPs, wrapping, every `period` of virtual time.
    ///
    /// It does not change the result.
    ///
    /// # Errors
    ///
    /// If `period` is not a finite number above zero.
    pub fn hot_spot_period(self, period: f64) -> Result<Self, ParameterError> {
        let valid = period.is_finite() && period > 0.0;
        require(valid, "hot-spot-period", "a finite number above zero", format_args!("{period:?}"))?;
        Ok(Self { hot_spot_period: Some(period), ..self })
    }

    /// How many events renewal theory expects before `time`, if that is several delays from the start.
    pub fn expected_events(&self, time: f64) -> f64 {
        let delay = self.lookahead + self.mean;
        let per_chain = time / delay + ((self.mean / delay).powi(2) - 1.0) / 2.0;
        self.initial_events() as f64 * per_chain.max(0.0)
    }

    fn work_at(&self, lp: u32, now: f64) -> Work {
        let quarters = self.hot_spot_period.map_or(0, |period| (now / period) as u64 % 4);
        let (lp, lps) = (u64::from(lp), u64::from(self.lps));
        let first = quarters * lps / 4;
        let place = if lp >= first { lp - first } else { lp + lps - first };
        if 2 * place < lps { self.work.times(self.skew) } else { self.work }
    }

    /// Out of line, so that a model without work pays for one branch only.
    #[inline(never)]
    fn spend_work(&self, lp: u32, now: f64) {
        self.work_at(lp, now).spend();
    }

    #[inline(always)]
    fn hop(&self, to: u32, cx: &mut Context<Self>) {
        let delay = self.lookahead - self.mean * (1.0 - cx.rng().random::<f64>()).ln();
        cx.send(to, delay, ());
    }

    /// The LP that `draw`, uniform in [0, 1), picks.
    #[inline(always)]
    fn destination(&self, me: u32, draw: f64) -> u32 {
        match self.grid {
            None => (draw * f64::from(self.lps)) as u32,
            Some(grid) => grid.neighbours(me)[(draw * 4.0) as usize % 4],
        }
    }
}

impl Model for Phold {
    type Time = f64;
    type State = Fold;
    type Event = ();
    type Output = ();

    fn lps(&self) -> u32 {
        self.lps
    }

    #[inline]
    fn init(&self, cx: &mut Context<Self>) -> Fold {
        for _ in 0..self.start_events {
            self.hop(cx.me(), cx);
        }
        Fold::new()
    }

    #[inline(always)]
    fn handle(&self, fold: &mut Fold, (): &(), cx: &mut Context<Self>) {
        fold.push(cx.now().to_bits());
        if self.work.is_some() {
            self.spend_work(cx.me(), cx.now());
        }
        let me = cx.me();
        let to =
            if cx.rng().random::<f64>() < self.remote { self.destination(me, cx.rng().random()) } else { me };
        self.hop(to, cx);
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    #[inline]
    fn placement(&self, lp: u32, workers: usize) -> Option<usize> {
        self.grid?.strip(lp, workers)
    }

    fn initial_events(&self) -> u64 {
        u64::from(self.lps) * u64::from(self.start_events)
    }
}

#[derive(Clone, Copy, Debug)]
struct Grid {
    width: u32,
    height: u32,
}

impl Grid {
    #[inline]
    fn neighbours(self, lp: u32) -> [u32; 4] {
        let Self { width, height } = self;
        let (x, y) = (lp % width, lp / width);
        let before = |at: u32, size: u32| if at == 0 { size - 1 } else { at - 1 };
        let after = |at: u32, size: u32| if at == size - 1 { 0 } else { at + 1 };
        [(before(x, width), y), (after(x, width), y), (x, before(y, height)), (x, after(y, height))]
            .map(|(x, y)| y * width + x)
    }

    /// `None` when there are too few rows to give every worker one.
    fn strip(self, lp: u32, workers: usize) -> Option<usize> {
        let (row, rows, workers) = (u64::from(lp / self.width), u64::from(self.height), workers as u64);
        (workers <= rows).then(|| (row * workers / rows) as usize)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_heavy_half_moves_on_by_a_quarter_each_period() {
        let work = Work::lasting(Duration::from_micros(1));
        let picture = |model: &Phold, now| -> String {
            let mark = |lp| match model.work_at(lp, now) {
                light if light == work => '.',
                heavy if heavy == work.times(9.0) => '#',
                _ => '?',
            };
            (0..8).map(mark).collect()
        };
        let even = Phold::new(8).unwrap().work(work);
        assert_eq!(picture(&even, 0.0), "........");
        let fixed = even.skew(9.0).unwrap();
        assert_eq!(picture(&fixed, 15.0), "####....");
        let moving = fixed.hot_spot_period(10.0).unwrap();
        let pictures = [9.9, 10.0, 25.0, 35.0, 40.0].map(|now| picture(&moving, now));
        assert_eq!(pictures, ["####....", "..####..", "....####", "##....##", "####...."]);
    }

    #[test]
    fn a_bad_skew_or_period_is_refused_by_name() {
        let model = || Phold::new(8).unwrap();
        for factor in [-1.0, 2e6, f64::NAN] {
            assert_eq!(model().skew(factor).unwrap_err().name(), "skew");
        }
        for period in [0.0, -1.0, f64::INFINITY, f64::NAN] {
            assert_eq!(model().hot_spot_period(period).unwrap_err().name(), "hot-spot-period");
        }
    }

    #[test]
    fn grid_neighbours_are_the_four_lps_one_step_away_on_the_torus() {
        let grid = Grid { width: 5, height: 3 };
        let apart = |a: u32, b: u32, size: u32| a.abs_diff(b).min(size - a.abs_diff(b));
        for lp in 0..15 {
            let near = (0..15).filter(|other| apart(lp % 5, other % 5, 5) + apart(lp / 5, other / 5, 3) == 1);
            let mut neighbours = grid.neighbours(lp);
            neighbours.sort_unstable();
            assert_eq!(neighbours.to_vec(), near.collect::<Vec<_>>());
        }
    }

    #[test]
    fn strips_are_whole_rows() {
        let model = Phold::grid(2, 5).unwrap();
        let workers: Vec<_> = (0..10).filter_map(|lp| model.placement(lp, 2)).collect();
        assert_eq!(workers, [0, 0, 0, 0, 0, 0, 1, 1, 1, 1]);
    }
}
