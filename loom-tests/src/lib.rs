//! Model checks of the library's own source files, compiled against loom. See `docs/loom.md`.
//!
//! The modules here mirror the library's, so that its `crate::` and `super::` paths resolve.

#![cfg(test)]

mod checks;
#[expect(dead_code, reason = "the checks use only part of each file")]
mod comm;

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/engine"]
mod engine {
    pub(crate) mod holds;
    pub(crate) mod inbox;
    pub(crate) mod limit;
    pub(crate) mod summons;
}

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/gvt"]
mod gvt {
    pub(crate) mod algorithm;
    pub(crate) mod fujimoto;
    pub(crate) mod speedes;

    /// These two algorithms send no control messages.
    #[derive(Debug)]
    pub(crate) enum Control {}
}

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/model"]
mod model {
    pub(crate) mod order;
}
