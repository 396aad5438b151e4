//! Carries committed output to rank 0, where each other rank has a mailbox as if it were one more worker.
//!
//! A rank that has sent a mailbox's worth asks for a receipt, and sends no more until it has one. So a slow sink
//! holds every rank back.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::verdict::SentFault;
use super::{Network, decode, encode};
use crate::comm::mpi::{Channel, Patience, Tag, World, lock};
use crate::engine::Error;
use crate::engine::collector::PostOffice;
use crate::engine::meter::Load;
use crate::engine::sink::Notice;
use crate::engine::summons::Summons;
use crate::model::Model;
use crate::model::order::Key;

/// No arrival wakes the collector, so it looks this often when somebody is waiting for it.
const NAP: Duration = Duration::from_micros(500);
/// The same while a live run stands still.
const HELD_NAP: Duration = Duration::from_millis(4);

pub(crate) struct Courier {
    pub(super) channel: Channel,
    rank: usize,
    /// The notices for the next bulletin.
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
struct Bulletin {
    watermark: Key,
    committed: u64,
    wants_receipt: bool,
}

impl Courier {
    pub(super) fn new(world: &Arc<World>) -> Self {
        let (channel, rank) = (Channel::new(world, Tag::Output), world.rank());
        Self { channel, rank, notices: Vec::new(), weight: 0, sent: (Key::MIN, 0), waiting: Vec::new() }
    }

    pub(super) fn sign_off(&mut self) {
        if self.rank > 0 {
            self.channel.send(0, Vec::new());
        }
    }
}

impl<M: Model> Network<'_, M> {
    /// On a rank other than 0, this takes the place of the sink.
    pub fn enclose(&self, notice: Notice<M>) -> Result<(), Error> {
        let mut courier = lock(&self.courier);
        courier.weight += notice.bytes();
        let fault = notice.body.as_ref().err().map(|fault| SentFault((**fault).clone()));
        encode(&(notice.key, notice.lp, fault), &mut courier.notices)?;
        notice.body.map_or(Ok(()), |output| (self.codec.output.encode)(&output, &mut courier.notices))
    }

    /// The collector's errand after each look, at which all before `watermark` was delivered or enclosed. Returns how
    /// long it may sleep.
    pub fn carry(
        &self,
        office: &PostOffice<M>,
        summons: &Summons,
        model: &M,
        (watermark, committed): (Key, u64),
        is_live: bool,
    ) -> Result<Duration, Error> {
        self.relay_summons(summons);
        let has_moved = if self.world.rank() > 0 {
            self.send_bulletin(office.limit, summons, watermark, committed)?
        } else if self.sort_bulletins(office, model)? {
            return Ok(Duration::ZERO);
        } else {
            let courier = lock(&self.courier);
            !courier.waiting.is_empty() || office.is_closed(0) || (is_live && watermark != courier.sent.0)
        };
        lock(&self.courier).sent = (watermark, committed);
        Ok(match (has_moved && (is_live || self.world.rank() == 0), is_live) {
            (true, _) => NAP,
            (false, true) => HELD_NAP,
            (false, false) => Duration::MAX,
        })
    }

    /// Returns whether there was any news.
    fn send_bulletin(
        &self,
        limit: usize,
        summons: &Summons,
        watermark: Key,
        committed: u64,
    ) -> Result<bool, Error> {
        let mut courier = lock(&self.courier);
        if courier.notices.is_empty() && courier.sent == (watermark, committed) {
            courier.channel.has_sent_all();
            return Ok(false);
        }
        let (mut message, wants_receipt) = (Vec::new(), courier.weight > limit);
        encode(&Bulletin { watermark, committed, wants_receipt }, &mut message)?;
        message.append(&mut courier.notices);
        courier.channel.send(0, message);
        if wants_receipt {
            courier.weight = 0;
            Patience::wait_for(|| {
                self.relay_summons(summons);
                (courier.channel.receive().is_some() || summons.is_aborted()).then_some(())
            });
        }
        Ok(true)
    }

    /// Returns whether any had arrived.
    fn sort_bulletins(&self, office: &PostOffice<M>, model: &M) -> Result<bool, Error> {
        let (courier, mut has_arrived) = (&mut *lock(&self.courier), false);
        let mailbox = |rank: usize| self.workers.len() + rank - 1;
        for rank in courier.waiting.extract_if(.., |&mut rank| !office.is_backed_up(mailbox(rank))) {
            courier.channel.send(rank, Vec::new());
        }
        while let Some((rank, message)) = courier.channel.receive() {
            has_arrived = true;
            let mut bytes = &message[..];
            if bytes.is_empty() {
                office.close(mailbox(rank));
                continue;
            }
            let Bulletin { watermark, committed, wants_receipt } = decode(&mut bytes)?;
            let (mut notices, mut weight) = (Vec::new(), 0);
            while !bytes.is_empty() {
                let (key, lp, fault) = decode(&mut bytes)?;
                let mut notice = match fault {
                    Some(SentFault(fault)) => Notice::new(key, lp, Err(Box::new(fault))),
                    None => Notice::new(key, lp, Ok((self.codec.output.decode)(&mut bytes)?)),
                };
                weight += notice.weigh(model);
                notices.push(notice);
            }
            office.post(
                mailbox(rank),
                &mut notices,
                weight,
                watermark,
                Load { committed, ..Load::default() },
            );
            courier.waiting.extend(wants_receipt.then_some(rank));
        }
        Ok(has_arrived)
    }
}
