//! Statistics that live in an LP's state, and so roll back with it.
//!
//! | to measure | use | for example |
//! |---|---|---|
//! | how often something happens | [`Count`] | patients turned away |
//! | values, one at a time | [`Tally`] | the mean wait |
//! | the same, with quantiles | [`Histogram`] | the wait that 95% stay below |
//! | a quantity that holds between events | [`Level`] | the mean length of a queue |
//!
//! Each leaves out what happens before the [warm-up](crate::Simulation::warm_up) ends. Those of several LPs add up with
//! `sum`. A figure of nothing, such as the mean of no values, is NaN.
//!
//! ```no_run
//! # use warpline::{Model, Outcome, stats::Tally};
//! # struct Ward { stay: Tally }
//! # fn report<M: Model<State = Ward>>(outcome: Outcome<M>) {
//! let stay: Tally = outcome.states().map(|(_, ward)| &ward.stay).sum();
//! println!("{} patients stayed {} on average", stay.count(), stay.mean());
//! # }
//! ```

#![forbid(unsafe_code)]

/// Gives a statistic that has `merge` its `Sum`, by value and by reference.
macro_rules! summable {
    ($statistic:ty) => {
        impl<'a> std::iter::Sum<&'a Self> for $statistic {
            fn sum<I: Iterator<Item = &'a Self>>(parts: I) -> Self {
                let mut sum = Self::default();
                parts.for_each(|part| sum.merge(part));
                sum
            }
        }

        impl std::iter::Sum for $statistic {
            fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
                let mut sum = Self::default();
                parts.for_each(|part| sum.merge(&part));
                sum
            }
        }
    };
}

mod count;
mod histogram;
mod level;
mod resource;
mod tally;

pub use count::Count;
pub use histogram::Histogram;
pub use level::Level;
pub use resource::{Request, Resource, Ticket};
pub use tally::Tally;
