//! The last step of output: into the caller's function.

use super::panics::Quiet;
use super::{Error, Moment};
use crate::model::order::Key;
use crate::model::{Effects, Encoding, Fault, Model};

pub(crate) type Sink<'a, M> =
    &'a mut dyn FnMut(<M as Model>::Time, u32, <M as Model>::Output) -> Result<(), Error>;

/// Something that the caller is told once the event with this key commits.
pub(super) struct Notice<M: Model> {
    pub key: Key,
    pub lp: u32,
    /// What the model said the output holds on the heap. It is asked once, so that sums of these always cancel.
    heap_bytes: u32,
    pub body: Result<M::Output, Box<Fault>>,
}

impl<M: Model> Notice<M> {
    pub fn new(key: Key, lp: u32, body: Result<M::Output, Box<Fault>>) -> Self {
        Self { key, lp, heap_bytes: 0, body }
    }

    /// Asks for the output's size, and returns [`bytes`](Self::bytes).
    pub fn weigh(&mut self, model: &M) -> usize {
        let heap_bytes = self.body.as_ref().map_or(0, |output| model.output_heap_size(output));
        self.heap_bytes = heap_bytes.try_into().unwrap_or(u32::MAX);
        self.bytes()
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.heap_bytes as usize
    }

    #[inline]
    pub fn deliver(self, sink: Sink<M>) -> Result<(), Error> {
        match self.body {
            Ok(output) => deliver::<M>(sink, self.key.time, self.lp, output),
            Err(fault) => Err(failure::<M>(self.key.time, self.lp, *fault)),
        }
    }
}

/// Delivers the output of an event that is final, and then its fault.
#[inline(always)]
pub(super) fn deliver_all<M: Model>(
    sink: Sink<M>,
    time: u64,
    lp: u32,
    effects: &mut Effects<M>,
) -> Result<(), Error> {
    if !effects.outputs.is_empty() {
        effects.outputs.drain(..).try_for_each(|output| deliver::<M>(sink, time, lp, output))?;
    }
    effects.fault.take().map_or(Ok(()), |fault| Err(failure::<M>(time, lp, fault)))
}

#[inline(always)]
fn deliver<M: Model>(sink: Sink<M>, time: u64, lp: u32, output: M::Output) -> Result<(), Error> {
    // The sink is the host's own code, so its panics are the host's to print.
    let _loud = Quiet::set(false);
    sink(M::Time::decode(time), lp, output)
}

#[cold]
fn failure<M: Model>(time: u64, lp: u32, fault: Fault) -> Error {
    Error::Event { lp, time: Moment::of::<M::Time>(time), fault }
}
