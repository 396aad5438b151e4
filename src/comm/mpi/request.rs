//! A non-blocking call in progress, with the buffers that MPI may be using.

use std::mem::ManuallyDrop;

use mpi::ffi::{self, MPI_Comm, MPI_Request};

use super::{Context, World};

/// Only a completed request gives its buffers back. One that is dropped leaks them, which is safe.
pub(super) struct Request<B> {
    handle: MPI_Request,
    buffers: ManuallyDrop<B>,
}

// SAFETY: the handle is used only inside `World::call`, which any thread may enter.
unsafe impl<B: Send> Send for Request<B> {}

impl<B> Request<B> {
    /// # Safety
    /// `begin` makes one non-blocking call, which stores its handle in the last argument. The memory that it gives
    /// MPI is owned by the buffers, on the heap, so that it stays put when they move.
    pub unsafe fn start(
        world: &World,
        context: Context,
        mut buffers: B,
        begin: impl FnOnce(&mut B, MPI_Comm, *mut MPI_Request),
    ) -> Self {
        // SAFETY: a constant of the library.
        let mut handle = unsafe { ffi::RSMPI_REQUEST_NULL };
        world.call(context, |communicator| begin(&mut buffers, communicator, &raw mut handle));
        Self { handle, buffers: ManuallyDrop::new(buffers) }
    }

    /// Lets MPI make progress. Takes the request from `slot` if it is complete, and returns its buffers.
    pub fn finish(slot: &mut Option<Self>, world: &World) -> Option<B> {
        let is_complete = |request: &mut Self| {
            let mut flag = 0;
            // SAFETY: the handle is of a request that is still active, since a completed one leaves its slot.
            world.call(Context::PointToPoint, |_| unsafe {
                ffi::MPI_Test(&raw mut request.handle, &raw mut flag, ffi::RSMPI_STATUS_IGNORE)
            });
            flag != 0
        };
        slot.take_if(is_complete).map(|request| ManuallyDrop::into_inner(request.buffers))
    }
}
