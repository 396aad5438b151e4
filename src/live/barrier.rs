//! A hold on GVT that lasts as long as its guard.

use std::fmt;
use std::sync::Arc;

use super::holds::BarrierName;
use super::hub::Hub;
use super::refusal::{Refusal, checked};
use crate::model::{Encoding, Model};

/// Holds GVT at a time until it is dropped. Nothing at or after that time commits, so events can still be
/// injected there.
#[must_use = "dropping a barrier releases it"]
pub struct Barrier<M: Model> {
    pub(super) hub: Arc<Hub<M>>,
    pub(super) name: BarrierName,
}

impl<M: Model> Barrier<M> {
    /// Where it stands.
    pub fn time(&self) -> M::Time {
        M::Time::decode(self.name.time)
    }

    /// Moves it to a later time, without letting go in between.
    ///
    /// # Errors
    ///
    /// [`Refusal::BadTime`], and [`Refusal::Committed`] for an earlier time.
    pub fn advance_to(&mut self, time: M::Time) -> Result<(), Refusal> {
        self.name = self.hub.control.advance_barrier(self.name, checked(time)?)?;
        Ok(())
    }
}

impl<M: Model> Drop for Barrier<M> {
    fn drop(&mut self) {
        self.hub.control.release_barrier(self.name);
    }
}

impl<M: Model> fmt::Debug for Barrier<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Barrier").field(&self.time()).finish()
    }
}
