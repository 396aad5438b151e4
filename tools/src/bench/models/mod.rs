//! Models shaped like those that users write. `warpline run` offers them too, so that a measurement can be repeated.

pub mod packets;
pub mod warehouses;
