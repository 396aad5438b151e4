//! Global reductions on `MPI_Iallreduce`. No predefined operation takes the least of 256-bit keys, so it has its own.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::sync::Arc;

use mpi::ffi::{self, MPI_Datatype, MPI_Op};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::request::Request;
use super::{Collective, Context, World};

/// Plain data that ranks combine, in any order and grouping.
pub(crate) trait Merge: Copy + Send + Serialize + DeserializeOwned {
    fn merge_ranks(self, other: Self) -> Self;
}

/// Room for an `Option<T>`. An integer's encoding is less than twice its size.
const fn room<T>() -> usize {
    2 * size_of::<T>() + 1
}

fn write<T: Merge>(value: Option<T>, bytes: &mut [u8]) {
    postcard::to_slice(&value, bytes).expect("there is room");
}

fn read<T: Merge>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes).expect("every rank runs this code")
}

/// # Safety
/// Both buffers hold `*len` items of the datatype that [`AllReduce::new`] makes for `T`.
unsafe extern "C" fn combine<T: Merge>(
    from: *mut c_void,
    into: *mut c_void,
    len: *mut c_int,
    _: *mut MPI_Datatype,
) {
    // SAFETY: the caller's promise; the standard keeps the two buffers apart.
    let (from, into) = unsafe {
        let len = *len as usize * room::<T>();
        (std::slice::from_raw_parts(from.cast(), len), std::slice::from_raw_parts_mut(into.cast(), len))
    };
    for (from, into) in from.chunks(room::<T>()).zip(into.chunks_mut(room::<T>())) {
        write([read::<T>(from), read(into)].into_iter().flatten().reduce(T::merge_ranks), into);
    }
}

pub(crate) struct AllReduce<T> {
    world: Arc<World>,
    context: Context,
    /// One whole value, so that MPI cannot hand `combine` a part of one.
    datatype: MPI_Datatype,
    operation: MPI_Op,
    request: Option<Request<[Vec<u8>; 2]>>,
    values: PhantomData<fn(T) -> T>,
}

// SAFETY: the handles are used only inside `World::call`, which any thread may enter.
unsafe impl<T> Send for AllReduce<T> {}

impl<T: Merge> AllReduce<T> {
    pub fn new(world: &Arc<World>, context: Context) -> Self {
        // SAFETY: each call fills in the handle that it is given.
        let (datatype, operation) = world.call(context, |_| unsafe {
            let (mut datatype, mut operation) = (ffi::RSMPI_DATATYPE_NULL, ffi::RSMPI_SUM);
            ffi::MPI_Type_contiguous(room::<T>() as c_int, ffi::RSMPI_UINT8_T, &raw mut datatype);
            ffi::MPI_Type_commit(&raw mut datatype);
            ffi::MPI_Op_create(Some(combine::<T>), 1, &raw mut operation);
            (datatype, operation)
        });
        Self { world: world.clone(), context, datatype, operation, request: None, values: PhantomData }
    }
}

impl<T: Merge> Collective<Option<T>> for AllReduce<T> {
    fn start(&mut self, value: Option<T>) {
        let mut buffers = [(); 2].map(|()| vec![0; room::<T>()]);
        write(value, &mut buffers[0]);
        // SAFETY: one call, on two heap buffers of one item each.
        self.request = Some(unsafe {
            Request::start(&self.world, self.context, buffers, |[own, all], communicator, request| {
                let (own, all) = (own.as_ptr().cast(), all.as_mut_ptr().cast());
                ffi::MPI_Iallreduce(own, all, 1, self.datatype, self.operation, communicator, request);
            })
        });
    }

    fn test(&mut self) -> Option<Option<T>> {
        Request::finish(&mut self.request, &self.world).map(|[_, all]| read(&all))
    }
}

impl<T> Drop for AllReduce<T> {
    fn drop(&mut self) {
        // SAFETY: the handles are ours. MPI keeps either object for as long as a request needs it.
        self.world.call(self.context, |_| unsafe {
            ffi::MPI_Op_free(&raw mut self.operation);
            ffi::MPI_Type_free(&raw mut self.datatype);
        });
    }
}
