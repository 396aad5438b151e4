//! Asynchronous sends between ranks: strings of bytes of any length, in order for each sender.

use std::collections::{HashMap, VecDeque};
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::Arc;

use mpi::ffi;

use super::request::Request;
use super::{Context, Tag, World};

/// A message travels as frames of `World::most_bytes`, and ends with a shorter one.
pub(crate) struct Channel {
    world: Arc<World>,
    tag: c_int,
    sending: VecDeque<Option<Request<Vec<u8>>>>,
    /// In the order of matching, which is that of sending; they may complete in any.
    receiving: VecDeque<(usize, Option<Request<Vec<u8>>>)>,
    /// By sender, the frames so far of a long message.
    partial: HashMap<usize, Vec<u8>>,
    /// Messages sent minus messages received.
    pub balance: i64,
}

impl Channel {
    pub fn new(world: &Arc<World>, tag: Tag) -> Self {
        Self {
            world: world.clone(),
            tag: tag as c_int,
            sending: VecDeque::new(),
            receiving: VecDeque::new(),
            partial: HashMap::new(),
            balance: 0,
        }
    }

    /// Never blocks. The message may not leave before later calls of [`receive`](Self::receive).
    pub fn send(&mut self, to: usize, mut message: Vec<u8>) {
        assert!(to < self.world.ranks());
        self.balance += 1;
        if message.len() >= self.world.most_bytes {
            let frames = message.chunks_exact(self.world.most_bytes);
            frames.clone().for_each(|frame| self.send_frame(to, frame.to_vec()));
            message = frames.remainder().to_vec();
        }
        self.send_frame(to, message);
    }

    fn send_frame(&mut self, to: usize, frame: Vec<u8>) {
        // SAFETY: one call, on the frame's heap memory, whose length fits an `int`.
        self.sending.push_back(Some(unsafe {
            Request::start(&self.world, Context::PointToPoint, frame, |frame, communicator, request| {
                let (bytes, len) = (frame.as_ptr().cast(), frame.len() as c_int);
                ffi::MPI_Isend(bytes, len, ffi::RSMPI_UINT8_T, to as c_int, self.tag, communicator, request);
            })
        }));
    }

    /// Frees the buffers of the sends that are complete, and returns whether all are.
    pub fn has_sent_all(&mut self) -> bool {
        while self.sending.front_mut().is_some_and(|send| Request::finish(send, &self.world).is_some()) {
            self.sending.pop_front();
        }
        self.sending.is_empty()
    }

    /// The next message that has arrived, and its sender.
    pub fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.has_sent_all();
        loop {
            self.match_frame();
            let (from, request) = self.receiving.front_mut()?;
            let (from, mut message) = (*from, Request::finish(request, &self.world)?);
            self.receiving.pop_front();
            let is_last = message.len() < self.world.most_bytes;
            if !is_last || self.partial.contains_key(&from) {
                self.partial.entry(from).or_default().append(&mut message);
            }
            if is_last {
                self.balance -= 1;
                return Some((from, self.partial.remove(&from).unwrap_or(message)));
            }
        }
    }

    /// Starts to receive a frame, if one is waiting. A matched probe reserves it, so its length is certain.
    fn match_frame(&mut self) {
        // SAFETY: the probe fills in the message and the status whenever it sets the flag.
        let matched = self.world.call(Context::PointToPoint, |communicator| unsafe {
            let (mut flag, mut len, mut message) = (0, 0, ffi::RSMPI_MESSAGE_NULL);
            let (mut status, anyone) = (MaybeUninit::<ffi::MPI_Status>::zeroed(), ffi::RSMPI_ANY_SOURCE);
            ffi::MPI_Improbe(
                anyone,
                self.tag,
                communicator,
                &raw mut flag,
                &raw mut message,
                status.as_mut_ptr(),
            );
            (flag != 0).then(|| {
                ffi::MPI_Get_count(status.as_ptr(), ffi::RSMPI_UINT8_T, &raw mut len);
                (status.assume_init().MPI_SOURCE as usize, len, message)
            })
        });
        let Some((from, len, mut message)) = matched else { return };
        // SAFETY: one call, on heap memory of the message's length.
        let request = unsafe {
            Request::start(
                &self.world,
                Context::PointToPoint,
                vec![0u8; len as usize],
                |frame, _, request| {
                    ffi::MPI_Imrecv(
                        frame.as_mut_ptr().cast(),
                        len,
                        ffi::RSMPI_UINT8_T,
                        &raw mut message,
                        request,
                    );
                },
            )
        };
        self.receiving.push_back((from, Some(request)));
    }
}
