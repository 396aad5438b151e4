//! A live run across ranks. Rank 0 has the handle, and the gateways keep the other ranks' desks in step with its own.
//!
//! The limit may rise at any time, and the news may be late. It falls only in a meeting, which drains the network
//! afterwards. So an event's barrier, which within one rank needs no meeting, calls one here.

use std::collections::HashMap;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, SyncSender};

use serde::{Deserialize, Serialize};

use super::{Failure, Worker};
use crate::engine::cancellation::Cancellation;
use crate::engine::desk::{Desk, Query};
use crate::engine::holds::Owner;
use crate::engine::lp;
use crate::model::Model;

#[derive(Serialize, Deserialize)]
pub(super) enum Errand {
    Limit {
        time: u64,
        ends_when_idle: bool,
    },
    Barrier {
        time: u64,
        lp: u32,
    },
    Query {
        serial: u64,
        lp: u32,
    },
    Answer {
        serial: u64,
        time: u64,
        state: Vec<u8>,
    },
    /// The sender waits for the sink, so requests must not wait for a GVT round.
    BackedUp,
}

/// A time, and an LP's state then.
type Answer<M> = (u64, <M as Model>::State);

pub(super) struct Errands<M: Model> {
    pub arrived: Vec<Errand>,
    /// On rank 0: what the other ranks were last told, and who is waiting for their answers.
    told: (u64, bool),
    askers: HashMap<u64, SyncSender<Answer<M>>>,
    serial: u64,
    /// On other ranks: the queries that are at the desk.
    asked: Vec<(u64, Receiver<Answer<M>>)>,
}

impl<M: Model> Errands<M> {
    pub fn new() -> Self {
        Self { arrived: Vec::new(), told: (0, false), askers: HashMap::new(), serial: 0, asked: Vec::new() }
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Acts on the errands that have arrived, and sends those that are due. Returns whether there were any.
    pub(super) fn run_errands(&mut self, desk: &Desk<M>) -> bool {
        let Some(far) = &mut self.links.far else { return false };
        let (network, in_flight, has_arrived) = (far.network, far.in_flight, !far.errands.arrived.is_empty());
        for errand in mem::take(&mut far.errands.arrived) {
            match errand {
                Errand::Limit { time, ends_when_idle } => {
                    desk.ends_when_idle.store(ends_when_idle, Relaxed);
                    desk.limit.change(|holds| holds.pause = time);
                    desk.limit.wake_workers();
                }
                Errand::Barrier { time, lp } => {
                    desk.limit.change(|holds| holds.raise(time, Owner::Event { lp, is_announced: false }));
                }
                Errand::BackedUp => self.owes_round = false,
                Errand::Query { serial, lp } => {
                    let (reply, answer) = mpsc::sync_channel(1);
                    drop(desk.queries.put(Query { lp, reply }));
                    far.errands.asked.push((serial, answer));
                }
                Errand::Answer { serial, time, state } => match (network.codec.state.decode)(&mut &state[..])
                {
                    // The asker may have given up.
                    Ok(state) => {
                        drop(far.errands.askers.remove(&serial).map(|asker| asker.send((time, state))))
                    }
                    Err(error) => far.fail(error),
                },
            }
        }
        for (serial, answer) in mem::take(&mut far.errands.asked) {
            let Ok((time, found)) = answer.try_recv() else {
                far.errands.asked.push((serial, answer));
                continue;
            };
            let mut state = Vec::new();
            match (network.codec.state.encode)(&found, &mut state) {
                Ok(()) => far.send_errand(0, &Errand::Answer { serial, time, state }),
                Err(error) => far.fail(error),
            }
        }
        if network.world.rank() > 0 && self.owes_round && self.shared.post_office.is_backed_up(self.id) {
            self.owes_round = false;
            far.send_errand(0, &Errand::BackedUp);
        }
        if self.number == 0 {
            let owner = |lp| network.placement.locate(lp).0;
            for Query { lp, reply } in desk.queries.take(|query| !network.holds(query.lp)) {
                far.errands.serial += 1;
                far.errands.askers.insert(far.errands.serial, reply);
                far.send_errand(owner(lp), &Errand::Query { serial: far.errands.serial, lp });
            }
            let news @ (time, ends_when_idle) = (desk.limit.time(), desk.ends_when_idle.load(Relaxed));
            if mem::replace(&mut far.errands.told, news) != news {
                for rank in 1..network.world.ranks() {
                    far.send_errand(rank * network.workers.len(), &Errand::Limit { time, ends_when_idle });
                }
            }
        }
        has_arrived || far.in_flight != in_flight
    }

    /// Before a meeting grants requests: rank 0 learns of the barriers that events have raised.
    pub(super) fn hand_in_barriers(&mut self, desk: &Desk<M>) -> Result<(), Failure> {
        while self.links.far.is_some()
            && let Some((time, lp)) = self.take_committed_barrier()
        {
            self.links.far.iter_mut().for_each(|far| far.send_errand(0, &Errand::Barrier { time, lp }));
        }
        self.drain_network()?;
        if self.number == 0 {
            self.run_errands(desk);
        }
        Ok(())
    }

    /// After it has granted them: the other ranks get their injections and the new limit.
    pub(super) fn hand_out_grants(&mut self, desk: &Desk<M>) -> Result<(), Failure> {
        let Some(network) = self.shared.plan.network else { return Ok(()) };
        if self.number == 0 {
            let owner = |lp| network.placement.locate(lp).0;
            let injections = &self.shared.plan.injections;
            for (serial, injection) in injections.take(|(_, it)| !network.holds(it.lp)) {
                let (to, message) = (owner(injection.lp), lp::injected(serial, injection));
                self.mail.bytes_abroad += message.bytes(self.executor.model);
                self.links.send(to, super::links::Packet::Message(message));
            }
            self.run_errands(desk);
        }
        self.drain_network()?;
        if self.number > 0 {
            self.run_errands(desk);
        }
        Ok(())
    }
}
