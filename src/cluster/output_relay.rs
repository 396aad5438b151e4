//! Carries committed output to rank 0, where each other rank has a queue as if it were one more worker.
//!
//! A rank that has sent a queue's worth asks for a receipt, and sends no more until it has one. So a slow sink
//! holds every rank back.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::agreement::SentFault;
use super::codec::{decode, encode};
use crate::comm::mpi::{Channel, Patience, Tag, World};
use crate::executor::{OutputQueues, OutputValues, Plan};
use crate::kernel::meter::Load;
use crate::kernel::trace::{Record, Trace};
use crate::kernel::{Body, Error, Failed, FaultOrTrace, Notice};
use crate::model::order::Key;

/// No arrival wakes the collector, so it looks this often when somebody is waiting for it.
const NAP: Duration = Duration::from_micros(500);
/// The same while a live run stands still.
const HELD_NAP: Duration = Duration::from_millis(4);

pub(super) struct OutputRelay {
    pub channel: Channel,
    trace: Option<Arc<Trace>>,
    rank: usize,
    threads: usize,
    is_live: bool,
    /// The notices for the next batch.
    notices: Vec<u8>,
    /// What those since the last receipt weigh.
    weight: usize,
    /// The last that was sent.
    sent_watermark: Key,
    /// The events that had been committed by then.
    sent_committed: u64,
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

impl OutputRelay {
    pub fn new(world: &Arc<World>, plan: &Plan) -> Self {
        Self {
            channel: Channel::new(world, Tag::Output),
            trace: plan.settings.trace.clone(),
            rank: world.rank(),
            threads: plan.threads,
            is_live: plan.live.is_some(),
            notices: Vec::new(),
            weight: 0,
            sent_watermark: Key::MIN,
            sent_committed: 0,
            waiting: Vec::new(),
        }
    }

    pub fn close(&mut self) {
        if self.rank > 0 {
            self.channel.send(0, Vec::new());
        }
    }

    /// Adds the next notice of `queue` to the batch for rank 0.
    pub fn forward(
        &mut self,
        queue: usize,
        notice: Notice,
        values: &mut dyn OutputValues,
    ) -> Result<(), Error> {
        self.weight += notice.bytes();
        let body = match notice.body {
            Body::Output { .. } => SentBody::Output,
            Body::Other(other) => match *other {
                FaultOrTrace::Fault(Failed { fault, sender, event, .. }) => {
                    SentBody::Failed(SentFault(fault, sender, event))
                }
                FaultOrTrace::Trace(_, record) => SentBody::Traced(record),
            },
        };
        encode(&(notice.key, notice.lp, &body), &mut self.notices)?;
        if let SentBody::Output = body {
            values.encode_next(queue, &mut self.notices)?;
        }
        Ok(())
    }

    /// All before `watermark` has been delivered or forwarded. Returns how long the collector may sleep.
    pub fn relay(
        &mut self,
        queues: &OutputQueues,
        values: &mut dyn OutputValues,
        watermark: Key,
        committed: u64,
        is_aborted: impl Fn() -> bool,
    ) -> Result<Duration, Error> {
        let has_moved = if self.rank > 0 {
            self.send_batch(queues.limit(), watermark, committed, is_aborted)?
        } else if self.receive_batches(queues, values)? {
            return Ok(Duration::ZERO);
        } else {
            !self.waiting.is_empty()
                || queues.is_closed(0)
                || (self.is_live && watermark != self.sent_watermark)
        };
        (self.sent_watermark, self.sent_committed) = (watermark, committed);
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
        if self.notices.is_empty() && (self.sent_watermark, self.sent_committed) == (watermark, committed) {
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
    fn receive_batches(
        &mut self,
        queues: &OutputQueues,
        values: &mut dyn OutputValues,
    ) -> Result<bool, Error> {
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
                let notice = self.read_notice(&mut bytes, queue(rank), values)?;
                weight += notice.bytes();
                notices.push(notice);
            }
            queues.post(queue(rank), &mut notices, weight, watermark, Load { committed, ..Load::default() });
            self.waiting.extend(wants_receipt.then_some(rank));
        }
        Ok(has_arrived)
    }

    /// Takes a notice for `queue` off the front of `bytes`.
    fn read_notice(
        &self,
        bytes: &mut &[u8],
        queue: usize,
        values: &mut dyn OutputValues,
    ) -> Result<Notice, Error> {
        let (key, lp, body) = decode(bytes)?;
        let other = match body {
            // A posted output has no slot any more.
            SentBody::Output => return Ok(Notice::output(key, lp, 0, values.decode_last(queue, bytes)?)),
            SentBody::Failed(SentFault(fault, sender, event)) => {
                FaultOrTrace::Fault(Failed { event, ..Failed::new(fault, sender) })
            }
            SentBody::Traced(record) => {
                FaultOrTrace::Trace(self.trace.clone().expect("all ranks trace, or none"), record)
            }
        };
        Ok(Notice::other(key, lp, Box::new(other)))
    }
}
