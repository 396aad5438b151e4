//! Incremental state saving: containers that log their changes, so that an event costs what it changes.

mod saving;

pub(crate) use saving::save;
