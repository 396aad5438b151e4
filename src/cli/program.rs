//! What a modeller tells the command line.

use std::fmt;

use super::Row;
use crate::live::router::Timestamp;
use crate::study::Results;
use crate::{Model, Ties, Time};

/// Any error. `?` makes one, and so does `"some text".into()`.
pub type BuildError = Box<dyn std::error::Error + Send + Sync>;

/// Adds the cells of one output, which has this time and LP, to a row.
pub(super) type Print<M> = fn(&mut Row, <M as Model>::Time, u32, &<M as Model>::Output);

/// A model's own flags, and how to get from them to the model and on to its results.
///
/// A flag of type `PathBuf` is taken for an input file. No output may replace it, and a checkpoint knows its contents. A
/// flag may have the name of one that every program has, which then gets `run-` in front.
pub trait Program: clap::Args + 'static {
    /// What it runs.
    type Model: Model + 'static;

    /// The flags that never change the result, without their dashes. A run may be resumed with other values of these.
    const NEUTRAL_FLAGS: &[&str] = &[];

    /// Makes the model. A sweep calls it once for each scenario.
    ///
    /// # Errors
    ///
    /// Whatever keeps the model from being made, such as a flag out of range or a bad input file. The program prints the
    /// error with its sources, and ends before anything has run.
    fn build(self) -> Result<Setup<Self::Model>, BuildError>;

    /// The figures of a run that ended at `end`, from the final state of each LP, in order. A study gives each an interval.
    fn results(
        _model: &Self::Model,
        _states: impl Iterator<Item = <Self::Model as Model>::State>,
        _end: <Self::Model as Model>::Time,
    ) -> Results {
        Results::new()
    }
}

/// A model, with the settings that it runs under unless a flag gives others.
#[must_use]
pub struct Setup<M: Model> {
    pub(super) model: M,
    pub(super) settings: Settings,
    pub(super) rows: Option<Rows<M>>,
}

/// The settings that change a run's result, but for the seed. A model gives defaults, and flags override them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub end: Option<Timestamp>,
    pub warm_up: Timestamp,
    pub ties: Ties,
    pub depth_limit: Option<u32>,
}

/// A model's own way to show its output.
pub(super) struct Rows<M: Model> {
    pub columns: Vec<String>,
    pub print: Print<M>,
}

impl<M: Model> Setup<M> {
    /// It runs until no event is left.
    pub fn new(model: M) -> Self {
        let warm_up = Timestamp::of(M::Time::ZERO);
        let settings = Settings { end: None, warm_up, ties: Ties::default(), depth_limit: None };
        Self { model, settings, rows: None }
    }

    /// The default of `--end`.
    pub fn until(mut self, time: M::Time) -> Self {
        self.settings.end = Some(Timestamp::of(time));
        self
    }

    /// The default of `--warm-up`.
    pub fn warm_up(mut self, time: M::Time) -> Self {
        self.settings.warm_up = Timestamp::of(time);
        self
    }

    /// The default of `--ties`.
    pub fn ties(mut self, ties: Ties) -> Self {
        self.settings.ties = ties;
        self
    }

    /// The default of `--depth-limit`.
    pub fn depth_limit(mut self, depth: u32) -> Self {
        self.settings.depth_limit = Some(depth);
        self
    }

    /// How `--output` shows the model's output: `print` gets each with its time and LP, and adds cells for these `columns`.
    /// Several outputs of one time may share a row.
    ///
    /// By default the columns are `time`, `lp` and `output`.
    pub fn rows(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
        print: fn(&mut Row, M::Time, u32, &M::Output),
    ) -> Self {
        self.rows = Some(Rows { columns: columns.into_iter().map(Into::into).collect(), print });
        self
    }
}

impl<M: Model> fmt::Debug for Setup<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").field("settings", &self.settings).finish_non_exhaustive()
    }
}
