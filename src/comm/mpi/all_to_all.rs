//! The multirouter between ranks on `MPI_Ialltoallv`, after an `MPI_Ialltoall` of the lengths.

use std::ffi::c_int;
use std::mem;
use std::sync::Arc;

use mpi::ffi;

use super::request::Request;
use super::{Collective, Context, World};

/// Takes a string of bytes for each rank, and gives one from each.
///
/// Strings that one call's `int`s could not span go in several slices. All ranks learn the longest string along with
/// the lengths, so all make as many calls.
pub(crate) struct AllToAll {
    world: Arc<World>,
    context: Context,
    outgoing: Vec<Vec<u8>>,
    incoming: Vec<Vec<u8>>,
    /// From each rank: the length of its string for this one, and of its longest.
    lengths: Vec<[u64; 2]>,
    /// How much of every string has been exchanged.
    done: usize,
    counting: Option<Request<[Vec<[u64; 2]>; 2]>>,
    moving: Option<Request<[Slices; 2]>>,
}

/// One side of a call. MPI may read the counts and displacements until it completes.
struct Slices {
    bytes: Vec<u8>,
    counts: Vec<c_int>,
    displacements: Vec<c_int>,
}

impl Slices {
    /// The lengths add up to no more than an `int` holds.
    fn zeroed(lengths: impl Iterator<Item = usize>) -> Self {
        let counts: Vec<_> = lengths.map(|len| len as c_int).collect();
        let mut total = 0;
        let displacements = counts.iter().map(|&count| (total, total += count).0).collect();
        Self { bytes: vec![0; total as usize], counts, displacements }
    }

    fn of(&mut self, rank: usize) -> &mut [u8] {
        &mut self.bytes[self.displacements[rank] as usize..][..self.counts[rank] as usize]
    }
}

impl AllToAll {
    pub fn new(world: &Arc<World>, context: Context) -> Self {
        Self {
            world: world.clone(),
            context,
            outgoing: Vec::new(),
            incoming: Vec::new(),
            lengths: Vec::new(),
            done: 0,
            counting: None,
            moving: None,
        }
    }

    fn move_slices(&mut self) {
        let (done, most) = (self.done, (self.world.most_bytes / self.world.ranks()).max(1));
        let slice = |len: usize| len.saturating_sub(done).min(most);
        let mut outgoing = Slices::zeroed(self.outgoing.iter().map(|string| slice(string.len())));
        for (rank, string) in self.outgoing.iter().enumerate() {
            outgoing.of(rank).copy_from_slice(&string[done.min(string.len())..][..slice(string.len())]);
        }
        let incoming = Slices::zeroed(self.lengths.iter().map(|&[len, _]| slice(len as usize)));
        self.done += most;
        // SAFETY: one call, on heap memory that has a count and a displacement for each rank, and the bytes they span.
        self.moving = Some(unsafe {
            Request::start(
                &self.world,
                self.context,
                [outgoing, incoming],
                |[from, into], communicator, request| {
                    ffi::MPI_Ialltoallv(
                        buffer(&mut from.bytes).cast_const().cast(),
                        from.counts.as_ptr(),
                        from.displacements.as_ptr(),
                        ffi::RSMPI_UINT8_T,
                        buffer(&mut into.bytes).cast(),
                        into.counts.as_ptr(),
                        into.displacements.as_ptr(),
                        ffi::RSMPI_UINT8_T,
                        communicator,
                        request,
                    );
                },
            )
        });
    }
}

/// An empty `Vec` has the address 1, which is `MPI_IN_PLACE` in Open MPI, and two of them would be aliases.
fn buffer(bytes: &mut Vec<u8>) -> *mut u8 {
    bytes.reserve(usize::from(bytes.is_empty()));
    bytes.as_mut_ptr()
}

impl Collective<Vec<Vec<u8>>> for AllToAll {
    fn start(&mut self, mut strings: Vec<Vec<u8>>) {
        let ranks = self.world.ranks();
        strings.resize(ranks, Vec::new());
        let longest = strings.iter().map(Vec::len).max().unwrap_or(0) as u64;
        let lengths =
            [strings.iter().map(|string| [string.len() as u64, longest]).collect(), vec![[0; 2]; ranks]];
        (self.outgoing, self.incoming, self.done) = (strings, vec![Vec::new(); ranks], 0);
        // SAFETY: one call, on two heap buffers of two words for each rank.
        self.counting = Some(unsafe {
            Request::start(&self.world, self.context, lengths, |[from, into], communicator, request| {
                let (from, into, word) =
                    (from.as_ptr().cast(), into.as_mut_ptr().cast(), ffi::RSMPI_UINT64_T);
                ffi::MPI_Ialltoall(from, 2, word, into, 2, word, communicator, request);
            })
        });
    }

    fn test(&mut self) -> Option<Vec<Vec<u8>>> {
        loop {
            if self.counting.is_some() {
                [_, self.lengths] = Request::finish(&mut self.counting, &self.world)?;
            } else {
                let [_, mut slices] = Request::finish(&mut self.moving, &self.world)?;
                for (rank, string) in self.incoming.iter_mut().enumerate() {
                    string.extend_from_slice(slices.of(rank));
                }
            }
            if self.lengths.iter().all(|&[_, longest]| longest <= self.done as u64) {
                self.outgoing.clear();
                return Some(mem::take(&mut self.incoming));
            }
            self.move_slices();
        }
    }
}
