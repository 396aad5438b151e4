//! What the engine asks of a barrier and of a reduction, so that either may span the ranks of an MPI job.

use super::{FuzzyBarrier, Reduction};

/// As [`FuzzyBarrier`].
pub(crate) trait Synchronize: Send {
    fn nb_sync(&mut self);
    fn nb_check(&mut self) -> bool;
}

/// As [`Reduction`].
pub(crate) trait Reduce<T>: Send {
    fn nb_start(&mut self, value: T);
    fn nb_check(&mut self) -> Option<T>;
}

impl Synchronize for FuzzyBarrier {
    fn nb_sync(&mut self) {
        self.nb_sync();
    }

    #[inline]
    fn nb_check(&mut self) -> bool {
        self.nb_check()
    }
}

impl<T: Copy + Send> Reduce<T> for Reduction<T> {
    fn nb_start(&mut self, value: T) {
        self.nb_start(value);
    }

    #[inline]
    fn nb_check(&mut self) -> Option<T> {
        self.nb_check()
    }
}
