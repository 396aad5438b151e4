//! The library across the ranks of an MPI job on this host. Each test starts itself again under `mpiexec`.

#[path = "../engine/support/case.rs"]
mod case;
#[path = "../engine/support/chaos.rs"]
mod chaos;
mod failures;
#[expect(dead_code, reason = "shared with the engine's tests")]
#[path = "../engine/support/harness.rs"]
mod harness;
mod launch;
mod live;
mod results;
