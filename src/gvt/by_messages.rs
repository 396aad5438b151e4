//! Builds the algorithms that send messages.

use std::ops::Range;

use super::bellenot::Bellenot;
use super::mattern::Mattern;
use super::ring::Ring;
use super::samadi::Samadi;
use super::snapshot::{Snapshot, Tenure};
use super::time_quantum::TimeQuantum;
use super::token::Token;
use super::tree::Tree;
use super::twos::Twos;
use super::{Algorithm, Gvt, Tuning};

/// The part of `gvt` for each of `own`, among all `workers`, or `None` if it needs more than messages.
pub(crate) fn by_messages(
    gvt: Gvt,
    own: Range<usize>,
    workers: usize,
    tuning: &Tuning,
) -> Option<Vec<Box<dyn Algorithm>>> {
    let part = |me| -> Option<Box<dyn Algorithm>> {
        Some(match gvt {
            Gvt::Speedes | Gvt::Fujimoto => return None,
            Gvt::Samadi => Box::new(Samadi::new(me, workers, tuning)),
            Gvt::Twos => Box::new(Twos::new(Tree::flat(me, workers), tuning)),
            Gvt::TwosTree => Box::new(Twos::new(Tree::binary(me, workers), tuning)),
            Gvt::Ring => Box::new(Ring::new(me, workers, tuning)),
            Gvt::Token => Box::new(Token::new(me, workers, tuning)),
            Gvt::Bellenot => Box::new(Bellenot::new(me, workers, tuning)),
            Gvt::Mattern => Box::new(Mattern::new(me, workers, tuning)),
            Gvt::Snapshot1 => Box::new(Snapshot::new(me, workers, Tenure::WhileLoaded, tuning)),
            Gvt::Snapshot2 => Box::new(Snapshot::new(me, workers, Tenure::OneRound, tuning)),
            Gvt::TimeQuantum => Box::new(TimeQuantum::new(me, workers, tuning)),
        })
    };
    own.map(part).collect()
}
