//! A random model under random settings.

use std::fmt::Debug;
use std::time::Duration;

use warpline::{Gvt, Mode, Simulation, Ties};

use super::chaos::{Chaos, Clock, Dice, Shape};
use super::harness::{Way, fold};

type Run<T> = Simulation<Chaos<T>>;

pub struct Case<T: Clock> {
    pub model: Chaos<T>,
    pub dice: Dice,
    /// The settings drawn so far.
    pub how: String,
}

impl<T: Clock> Case<T> {
    pub fn new(seed: u64) -> Self {
        Self {
            model: Chaos::new(Shape::random(seed)),
            dice: Dice(fold(seed, 2)),
            how: format!("seed {seed}:"),
        }
    }

    pub fn plain(&self, way: Way) -> Run<T> {
        self.bounded(way.of(self.model.clone()))
    }

    /// With the case's seed, ties and end time.
    pub fn bounded(&self, simulation: Run<T>) -> Run<T> {
        let simulation = simulation.seed(self.model.shape.seed);
        let simulation = simulation.ties(if self.model.shape.seed.is_multiple_of(7) {
            Ties::Random
        } else {
            Ties::Sender
        });
        match self.model.shape.until {
            Some(until) => simulation.until(T::units(until)),
            None => simulation,
        }
    }

    /// In a parallel mode, with any GVT algorithm that fits it, and `gvt` more often than the others.
    pub fn way(&mut self, threads: usize, gvt: Gvt) -> Way {
        let any = self.dice.pick(Gvt::ALL);
        let mut way =
            Way { mode: self.dice.pick(Mode::ALL), gvt: self.dice.pick(&[Gvt::Speedes, gvt, any]), threads };
        match way.mode {
            Mode::FixedTimeBuckets if self.model.shape.lookahead > 0 => way.gvt = Gvt::Speedes,
            Mode::FixedTimeBuckets | Mode::Sequential => way.mode = Mode::Auto,
            _ => {}
        }
        way
    }

    /// With this chance, sets the option `name` to one of the choices.
    pub fn maybe<V: Copy + Debug>(
        &mut self,
        run: Run<T>,
        (percent, name): (u64, &str),
        set: fn(Run<T>, V) -> Run<T>,
        choices: &[V],
    ) -> Run<T> {
        if !self.dice.percent(percent) {
            return run;
        }
        let value = self.dice.pick(choices);
        self.how += &format!(" {name}({value:?})");
        set(run, value)
    }

    /// With the options that work within a rank and across ranks alike.
    pub fn varied(&mut self, way: Way) -> Run<T> {
        self.how += &format!(" {way:?}");
        let mut run = self.plain(way);
        run = self.maybe(run, (50, "nopt"), Run::nopt, &[1, 2, 7, 50, 1000, usize::MAX]);
        run = self.maybe(run, (50, "nrisk"), Run::nrisk, &[0, 1, 5, 100, usize::MAX]);
        run = self.maybe(run, (50, "ngvt"), Run::ngvt, &[1, 3, 40, 1000, usize::MAX]);
        run = self.maybe(
            run,
            (50, "tgvt"),
            Run::tgvt,
            &[Duration::ZERO, Duration::from_micros(50), Duration::MAX],
        );
        run = self.maybe(run, (30, "save_interval"), Run::save_interval, &[1, 2, 5, 100]);
        run = self.maybe(run, (30, "fan_in"), Run::fan_in, &[2, 3]);
        run = self.maybe(run, (30, "report_length"), Run::report_length, &[1, 2]);
        run = self.maybe(run, (30, "lazy_cancellation"), |run, ()| run.lazy_cancellation(), &[()]);
        self.maybe(run, (70, "shake"), Run::shake, &[self.model.shape.seed])
    }
}

/// `WARPLINE_SOAK=FIRST..END` chooses other seeds than the first `count`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(seeds) = std::env::var("WARPLINE_SOAK") else { return 0..count };
    let (first, end) = seeds.split_once("..").expect("WARPLINE_SOAK is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}
