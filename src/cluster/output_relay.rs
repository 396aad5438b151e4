//! Carries committed output to rank 0, where each other rank has a queue as if it were one more worker.
//!
//! A rank that has sent a queue's worth asks for a receipt, and sends no more until it has one. So a slow sink
//! holds every rank back.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::agreement::SentFault;
use super::codec::{Codec, decode, encode};
use crate::comm::mpi::{Channel, Patience, Tag, World};
use crate::executor::{OutputQueues, Plan};
use crate::kernel::meter::Load;
use crate::kernel::trace::{Record, Trace};
use crate::kernel::{Error, Failed, Notice, Remark};
use crate::model::Model;
use crate::model::order::Key;

/// No arrival wakes the collector, so it looks this often when somebody is waiting for it.
const NAP: Duration = Duration::from_micros(500);
/// The same while a live run stands still.
const HELD_NAP: Duration = Duration::from_millis(4);

pub(super) struct OutputRelay<'a, M: Model> {
    pub channel: Channel,
    model: &'a M,
    codec: &'a Codec<M>,
    trace: Option<Arc<Trace>>,
    rank: usize,
    threads: usize,
    is_live: bool,
    /// The notices for the next batch.
    notices: Vec<u8>,
    /// What those since the last receipt weigh.
    weight: usize,
    /// The last watermark sent, and the events committed by then.
    sent: (Key, u64),
    /// On rank 0, the ranks that are waiting for a receipt.
    waiting: Vec<usize>,
}

/// Notices follow it. An empty message is a rank's last, or, from rank 0, a receipt.
#[derive(Serialize, Deserialize)]
struct BatchHeader {
    watermark: Key,
    committed: u64,
    wants_receipt: bool,
}

/// A notice's body. An output follows it.
#[derive(Serialize, Deserialize)]
enum SentBody {
    Output,
    Failed(SentFault),
    Traced(Record),
}

impl<'a, M: Model> OutputRelay<'a, M> {
    pub fn new(world: &Arc<World>, plan: &Plan<'a, M>, codec: &'a Codec<M>, is_live: bool) -> Self {
        let (channel, rank, sent) = (Channel::new(world, Tag::Output), world.rank(), (Key::MIN, 0));
        Self {
            channel,
            model: plan.model,
            trace: plan.settings.trace.clone(),
            codec,
            rank,
            threads: plan.threads,
            is_live,
            notices: Vec::new(),
            weight: 0,
            sent,
            waiting: Vec::new(),
        }
    }

    pub fn close(&mut self) {
        if self.rank > 0 {
            self.channel.send(0, Vec::new());
        }
    }

    pub fn forward(&mut self, notice: Notice<M>) -> Result<(), Error> {
        self.weight += notice.bytes();
        let (body, output) = match notice.body.map_err(|remark| *remark) {
            Ok(output) => (SentBody::Output, Some(output)),
            Err(Remark::Failed(Failed { fault, sender, event, .. })) => {
                (SentBody::Failed(SentFault(fault, sender, event)), None)
            }
            Err(Remark::Traced(_, record)) => (SentBody::Traced(record), None),
        };
        encode(&(notice.key, notice.lp, body), &mut self.notices)?;
        output.map_or(Ok(()), |output| (self.codec.output.encode)(&output, &mut self.notices))
    }

    /// All before `watermark` has been delivered or forwarded. Returns how long the collector may sleep.
    pub fn relay(
        &mut self,
        queues: &OutputQueues<M>,
        watermark: Key,
        committed: u64,
        is_aborted: impl Fn() -> bool,
    ) -> Result<Duration, Error> {
        let has_moved = if self.rank > 0 {
            self.send_batch(queues.limit(), watermark, committed, is_aborted)?
        } else if self.receive_batches(queues)? {
            return Ok(Duration::ZERO);
        } else {
            !self.waiting.is_empty() || queues.is_closed(0) || (self.is_live && watermark != self.sent.0)
        };
        self.sent = (watermark, committed);
        Ok(match (has_moved && (self.is_live || self.rank == 0), self.is_live) {
            (true, _) => NAP,
            (false, true) => HELD_NAP,
            (false, false) => Duration::MAX,
        })
    }

    /// Returns whether there was any news.
    fn send_batch(
        &mut self,
        limit: usize,
        watermark: Key,
        committed: u64,
        is_aborted: impl Fn() -> bool,
    ) -> Result<bool, Error> {
        if self.notices.is_empty() && self.sent == (watermark, committed) {
            self.channel.has_sent_all();
            return Ok(false);
        }
        let (mut message, wants_receipt) = (Vec::new(), self.weight > limit);
        encode(&BatchHeader { watermark, committed, wants_receipt }, &mut message)?;
        message.append(&mut self.notices);
        self.channel.send(0, message);
        if wants_receipt {
            self.weight = 0;
            Patience::wait_for(|| (is_aborted() || self.channel.receive().is_some()).then_some(()));
        }
        Ok(true)
    }

    /// Returns whether any had arrived.
    fn receive_batches(&mut self, queues: &OutputQueues<M>) -> Result<bool, Error> {
        let (threads, mut has_arrived) = (self.threads, false);
        let queue = |rank: usize| threads + rank - 1;
        for rank in self.waiting.extract_if(.., |&mut rank| !queues.is_backed_up(queue(rank))) {
            self.channel.send(rank, Vec::new());
        }
        while let Some((rank, message)) = self.channel.receive() {
            has_arrived = true;
            let mut bytes = &message[..];
            if bytes.is_empty() {
                queues.close(queue(rank));
                continue;
            }
            let BatchHeader { watermark, committed, wants_receipt } = decode(&mut bytes)?;
            let (mut notices, mut weight) = (Vec::new(), 0);
            while !bytes.is_empty() {
                let (key, lp, body) = decode(&mut bytes)?;
                let body = match body {
                    SentBody::Output => Ok((self.codec.output.decode)(&mut bytes)?),
                    SentBody::Failed(SentFault(fault, sender, event)) => {
                        Err(Remark::Failed(Failed { event, ..Failed::new(fault, sender) }))
                    }
                    SentBody::Traced(record) => {
                        Err(Remark::Traced(self.trace.clone().expect("all ranks trace, or none"), record))
                    }
                };
                let mut notice = Notice::new(key, lp, body.map_err(Box::new));
                weight += notice.weigh(self.model, 0);
                notices.push(notice);
            }
            queues.post(queue(rank), &mut notices, weight, watermark, Load { committed, ..Load::default() });
            self.waiting.extend(wants_receipt.then_some(rank));
        }
        Ok(has_arrived)
    }
}
