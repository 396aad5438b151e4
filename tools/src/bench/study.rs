//! The studies that a bench is made of.

use clap::ValueEnum;

/// In the order in which they run: those that may overrun their time come last.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Study {
    Primitives,
    Strong,
    Models,
    Weak,
    Grain,
    Modes,
    Gvt,
}

impl Study {
    /// Those that run simulations.
    pub const OF_RUNS: [Self; 6] =
        [Self::Strong, Self::Models, Self::Weak, Self::Grain, Self::Modes, Self::Gvt];

    /// Its name in `--only` and in the JSON.
    pub fn name(self) -> String {
        self.to_possible_value().expect("no study is hidden").get_name().to_owned()
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Primitives => "Primitives",
            Self::Strong => "Strong scaling",
            Self::Models => "Models",
            Self::Weak => "Weak scaling",
            Self::Grain => "Event grain",
            Self::Modes => "Modes",
            Self::Gvt => "GVT algorithms",
        }
    }

    pub fn caption(self) -> &'static str {
        match self {
            Self::Primitives => "One operation as one worker sees it, with one reading of the clock.",
            Self::Strong => "The same workload on more threads, in the auto mode.",
            Self::Models => "Models like those that users write, on more threads, in the auto mode.",
            Self::Weak => "The same number of LPs for each thread, in the auto mode.",
            Self::Grain => "The sparse workload with arithmetic added to each event, in the auto mode.",
            Self::Modes => "The dense workload, with each mode's own GVT algorithm.",
            Self::Gvt => "The sparse workload, in the time-warp mode.",
        }
    }

    pub fn share(self) -> f64 {
        match self {
            Self::Primitives => 0.05,
            Self::Strong => 0.25,
            Self::Models | Self::Weak | Self::Grain | Self::Gvt => 0.15,
            Self::Modes => 0.1,
        }
    }
}
