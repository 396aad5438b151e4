//! The choice of a multirouter between ranks.

use std::sync::Arc;

use super::{AllToAll, Context, Crystal, Exchange, Rounds, World};

/// How the multirouter moves messages between ranks. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Routing {
    /// `MPI_Ialltoallv`: every rank sends straight to every other.
    #[default]
    AllToAll,
    /// The Crystal Router: every rank sends log₂ R larger messages, along the edges of a hypercube.
    Crystal,
}

impl Routing {
    pub(crate) fn exchange(self, world: &Arc<World>) -> Exchange {
        match self {
            Self::AllToAll => Rounds::of(AllToAll::new(world, Context::Router)),
            Self::Crystal => Rounds::of(Crystal::new(world)),
        }
    }
}
