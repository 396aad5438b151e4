//! A hold on GVT that lasts as long as its guard.

use std::fmt;
use std::sync::Arc;

use super::holds::Owner;
use super::hub::Hub;
use super::refusal::{Refusal, checked, granted};
use crate::model::Encoding;
use crate::model::Model;

/// Holds GVT at a time until it is dropped. Nothing at or after that time commits, so events can still be
/// injected there.
#[must_use = "dropping a barrier releases it"]
pub struct Barrier<M: Model> {
    pub(super) hub: Arc<Hub<M>>,
    pub(super) name: (u64, u64),
}

impl<M: Model> Barrier<M> {
    /// Where it stands.
    pub fn time(&self) -> M::Time {
        M::Time::decode(self.name.0)
    }

    /// Moves it to a later time, without letting go in between. An earlier time is refused.
    pub fn advance_to(&mut self, time: M::Time) -> Result<(), Refusal> {
        let time = granted::<M::Time>(Some(checked(time)?), self.name.0)?;
        self.name = self.hub.shared.limit.change(|holds| {
            holds.release(self.name);
            holds.raise(time, Owner::Guard)
        });
        Ok(())
    }
}

impl<M: Model> Drop for Barrier<M> {
    fn drop(&mut self) {
        self.hub.shared.limit.change(|holds| holds.release(self.name));
    }
}

impl<M: Model> fmt::Debug for Barrier<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Barrier").field(&self.time()).finish()
    }
}
