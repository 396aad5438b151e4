//! The builder that starts a study.

use std::fmt::{self, Display};

use super::plan::{Parameters, Plan};
use super::{Findings, Results};
use crate::{Error, Model, Monitor, Simulation};

/// Replications of one model, or of several scenarios. Its findings do not depend on the number of threads.
///
/// Replications with one number have one seed in every scenario. Chance then largely cancels from the differences between
/// scenarios, the more so if each purpose has a [stream](crate::RandomStream) of its own.
#[must_use = "a study does nothing until it is run"]
pub struct Study<M> {
    /// The model of each scenario.
    models: Vec<M>,
    /// What tells each scenario from the others.
    parameters: Vec<Parameters>,
    plan: Plan,
}

impl<M> fmt::Debug for Study<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scenarios, replications) = (self.models.len(), self.plan.replications);
        f.debug_struct("Study")
            .field("scenarios", &scenarios)
            .field("replications", &replications)
            .finish_non_exhaustive()
    }
}

impl<M: Model> Study<M> {
    /// Ten replications of one model, on every available core.
    pub fn new(model: M) -> Self {
        Self::of_scenarios([(Vec::new(), model)])
    }

    /// Compares these models, each with the names and values of the parameters that tell it from the others.
    pub fn of_scenarios(scenarios: impl IntoIterator<Item = (Vec<(String, String)>, M)>) -> Self {
        let mut study = Self { models: Vec::new(), parameters: Vec::new(), plan: Plan::default() };
        for (parameters, model) in scenarios {
            study.parameters.push(parameters);
            study.models.push(model);
        }
        study
    }

    /// Compares the models that `build` makes of every combination of these parameters' values. The last varies fastest.
    ///
    /// # Errors
    ///
    /// The first error that `build` returns.
    pub fn sweep<V: Clone + Display, E, const N: usize>(
        grid: [(&str, &[V]); N],
        mut build: impl FnMut([V; N]) -> Result<M, E>,
    ) -> Result<Self, E> {
        let size = |axes: &[(&str, &[V])]| {
            axes.iter().map(|(_, values)| values.len()).fold(1, usize::saturating_mul)
        };
        let scenarios = (0..size(&grid)).map(|point| {
            let values: [V; N] = std::array::from_fn(|axis| {
                grid[axis].1[point / size(&grid[axis + 1..]) % grid[axis].1.len()].clone()
            });
            let named =
                grid.iter().zip(&values).map(|((name, _), value)| ((*name).to_owned(), value.to_string()));
            Ok((named.collect(), build(values)?))
        });
        scenarios.collect::<Result<Vec<_>, E>>().map(Self::of_scenarios)
    }

    /// How many runs each scenario gets; with a [precision](Self::precision), how many at least. A study has up to 10⁸ runs.
    pub fn replications(mut self, replications: u64) -> Self {
        self.plan.replications = replications;
        self
    }

    /// Goes on until every interval reaches no further from its mean than this share of it, such as 0.01.
    pub fn precision(mut self, share: f64) -> Self {
        self.plan.add_precision(None, share);
        self
    }

    /// The same for one result. Use it where another has a mean near zero, and so would never be precise.
    pub fn precision_of(mut self, result: impl Into<String>, share: f64) -> Self {
        self.plan.add_precision(Some(result.into()), share);
        self
    }

    /// Where the search for a precision gives up; 10,000 by default.
    pub fn max_replications(mut self, replications: u64) -> Self {
        self.plan.most_replications = replications;
        self
    }

    /// How often an interval is to hold the true mean; 0.95 by default.
    pub fn confidence(mut self, confidence: f64) -> Self {
        self.plan.confidence = confidence;
        self
    }

    /// The seed from which those of the replications come; 0 by default.
    pub fn seed(mut self, seed: u64) -> Self {
        self.plan.seed = seed;
        self
    }

    /// The threads that all runs share. The default is one for each core that the process may use.
    pub fn threads(mut self, threads: usize) -> Self {
        self.plan.threads = Some(threads);
        self
    }

    /// Lets `monitor` interrupt the study.
    pub fn monitor(mut self, monitor: &Monitor) -> Self {
        self.plan.monitor = monitor.clone();
        self
    }

    /// Calls `progress` after each run, on that run's thread, with how many have finished and how many are planned so far.
    pub fn progress(mut self, progress: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.plan.progress = Some(Box::new(progress));
        self
    }

    /// Gives `run` each simulation, with its seed, threads and monitor. It should set the end time, run it, and return its
    /// results.
    ///
    /// The runs that go at once divide the memory. If one fails with [`Error::Memory`] in its share, `run` is called for it
    /// again, with no other beside it.
    ///
    /// # Errors
    ///
    /// [`Error::Settings`] if the settings of the study or of any run are bad, and [`Error::System`] if the system gives it no
    /// thread. A run that fails otherwise is [kept as a failure](super::Scenario::failures), and the others go on.
    pub fn run(
        &self,
        run: impl Fn(Simulation<&M>) -> Result<Results, Error> + Sync,
    ) -> Result<Findings, Error> {
        self.run_scenarios(|_, simulation| run(simulation))
    }

    /// Like [`run`](Self::run), but `run` is also told the scenario's place among all, from 0.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run).
    pub fn run_scenarios(
        &self,
        run: impl Fn(usize, Simulation<&M>) -> Result<Results, Error> + Sync,
    ) -> Result<Findings, Error> {
        // More than a run asks for, so that none has to map a stack of its own.
        let stack_bytes = (12 << 20) + 64 * size_of::<(M::State, M::Event, M::Output)>();
        self.plan.carry_out(&self.parameters, stack_bytes, &|scenario, seed, share| {
            run(
                scenario,
                Simulation::new(&self.models[scenario])
                    .seed(seed)
                    .threads(share.threads)
                    .among(share.runs)
                    .monitor(&self.plan.monitor),
            )
        })
    }
}
