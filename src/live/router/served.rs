//! What the router needs from a model.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Model;

/// A model whose states and output can be written as JSON, and whose events can be read from it.
///
/// Clients can inject whatever `Deserialize` accepts, so it should refuse an event that would make a handler fail.
pub trait Served:
    Model<State: Serialize, Output: Serialize, Event: DeserializeOwned> + Send + 'static
{
}

impl<M> Served for M where
    M: Model<State: Serialize, Output: Serialize, Event: DeserializeOwned> + Send + 'static
{
}
