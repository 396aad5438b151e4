//! What the operations that all ranks join have in common, and the simplest of them, the barrier.

use std::sync::{Arc, Mutex};

use super::request::Request;
use super::{Context, World, lock};

/// One rank's end of a non-blocking operation that passes `V`s. The default value is an empty contribution.
pub(crate) trait Collective<V>: Send {
    /// The last round must be over.
    fn start(&mut self, value: V);
    /// Returns the round's result, once.
    fn test(&mut self) -> Option<V>;
}

/// A collective, and how far this rank has got with it. Clones are the same one.
///
/// MPI cannot cancel a collective. So when its users go away, the ranks that are behind must catch up.
#[derive(Clone)]
pub(crate) struct Rounds<V>(Arc<Mutex<State<V>>>);

struct State<V> {
    collective: Box<dyn Collective<V>>,
    started: u64,
    is_open: bool,
}

impl<V: Default> Rounds<V> {
    pub fn of(collective: impl Collective<V> + 'static) -> Self {
        Self(Arc::new(Mutex::new(State { collective: Box::new(collective), started: 0, is_open: false })))
    }

    pub fn start(&self, value: V) {
        let mut state = lock(&self.0);
        assert!(!state.is_open, "a round of a collective was started before the last had ended");
        state.collective.start(value);
        (state.started, state.is_open) = (state.started + 1, true);
    }

    pub fn test(&self) -> Option<V> {
        let mut state = lock(&self.0);
        let result = state.is_open.then(|| state.collective.test())??;
        state.is_open = false;
        Some(result)
    }

    pub fn started(&self) -> u64 {
        lock(&self.0).started
    }

    /// Joins the rounds up to this number empty-handed. Returns whether all are over.
    pub fn catch_up(&self, rounds: u64) -> bool {
        loop {
            self.test();
            if lock(&self.0).is_open {
                return false;
            }
            if self.started() >= rounds {
                return true;
            }
            self.start(V::default());
        }
    }
}

/// `MPI_Ibarrier`, as a reduction of nothing.
pub(crate) struct Barrier {
    world: Arc<World>,
    request: Option<Request<()>>,
}

impl Barrier {
    pub fn new(world: &Arc<World>) -> Self {
        Self { world: world.clone(), request: None }
    }
}

impl Collective<Option<()>> for Barrier {
    fn start(&mut self, _: Option<()>) {
        // SAFETY: one call, with no buffer.
        self.request = Some(unsafe {
            Request::start(&self.world, Context::Barrier, (), |(), communicator, request| {
                mpi::ffi::MPI_Ibarrier(communicator, request);
            })
        });
    }

    fn test(&mut self) -> Option<Option<()>> {
        Request::finish(&mut self.request, &self.world).map(Some)
    }
}
