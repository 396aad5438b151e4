//! Model checks of the library's own source files, compiled against loom. See `docs/loom.md`.
//!
//! The modules here mirror the library's, so that its `crate::` and `super::` paths resolve.

#![cfg(test)]

mod checks;
#[expect(dead_code, reason = "the checks use only part of each file")]
mod comm;

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/live"]
mod live {
    pub(crate) mod holds;
    pub(crate) mod limit;
}

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/executor"]
mod executor {
    pub(crate) mod summary;
}

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/gvt"]
mod gvt {
    pub(crate) mod algorithm;
    pub(crate) mod control;
    pub(crate) mod fujimoto;
    pub(crate) mod speedes;
}

#[expect(dead_code, reason = "the checks use only part of each file")]
#[path = "../../src/model"]
mod model {
    pub(crate) mod order;
}
