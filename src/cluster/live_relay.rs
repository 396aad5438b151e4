//! A live run across ranks. Rank 0 has the handle, and the gateways keep the other ranks' requests in step with its own.
//!
//! The limit may rise at any time, and the news may be late. It falls only in a sync, which drains the network
//! afterwards. So an event's barrier, which within one rank needs no sync, requests one here.

use std::collections::HashMap;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, SyncSender};

use serde::{Deserialize, Serialize};

use super::codec::Codec;
use crate::executor::{LiveHost, Query};
use crate::kernel::{Error, Placement};
use crate::live::requests::LiveRequests;
use crate::model::Model;

#[derive(Serialize, Deserialize)]
pub(super) enum LiveMessage {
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

pub(super) struct LiveRelay<M: Model> {
    pub arrived: Vec<LiveMessage>,
    /// What is to be sent, and to which worker.
    pub outgoing: Vec<(usize, LiveMessage)>,
    /// On rank 0: what the other ranks were last told, and who is waiting for their answers.
    told: (u64, bool),
    askers: HashMap<u64, SyncSender<Answer<M>>>,
    serial: u64,
    /// On other ranks: the queries that wait for a worker.
    asked: Vec<(u64, Receiver<Answer<M>>)>,
}

impl<M: Model> LiveRelay<M> {
    pub fn new() -> Self {
        let (arrived, outgoing, askers, asked) = Default::default();
        Self { arrived, outgoing, told: (0, false), askers, serial: 0, asked }
    }

    /// The part of worker 0, on a rank that has so many `threads`.
    pub fn lead(
        &mut self,
        host: &dyn LiveHost<M>,
        codec: &Codec<M>,
        placement: &Placement,
        threads: usize,
        owes_round: &mut bool,
    ) -> Result<(), Error> {
        for message in mem::take(&mut self.arrived) {
            match message {
                LiveMessage::Barrier { time, lp } => host.raise_barrier(time, lp),
                LiveMessage::BackedUp => *owes_round = false,
                LiveMessage::Answer { serial, time, state } => {
                    let state = (codec.state.decode)(&mut &state[..])?;
                    // The asker may have given up.
                    drop(self.askers.remove(&serial).map(|asker| asker.send((time, state))));
                }
                LiveMessage::Limit { .. } | LiveMessage::Query { .. } => {
                    unreachable!("only worker 0 sends these")
                }
            }
        }
        for Query { lp, reply } in host.take_queries(&|lp| placement.locate(lp).0 >= threads) {
            self.serial += 1;
            self.askers.insert(self.serial, reply);
            self.outgoing.push((placement.locate(lp).0, LiveMessage::Query { serial: self.serial, lp }));
        }
        let news @ (time, ends_when_idle) = (host.limit(), host.ends_when_idle());
        if mem::replace(&mut self.told, news) != news {
            let gateways = (threads..placement.workers()).step_by(threads);
            self.outgoing.extend(gateways.map(|to| (to, LiveMessage::Limit { time, ends_when_idle })));
        }
        Ok(())
    }

    /// The part of a worker on another rank, which has this `copy` of the requests.
    pub fn follow(&mut self, copy: &LiveRequests<M>, codec: &Codec<M>) -> Result<(), Error> {
        for message in mem::take(&mut self.arrived) {
            match message {
                LiveMessage::Limit { time, ends_when_idle } => {
                    copy.ends_when_idle.store(ends_when_idle, Relaxed);
                    copy.limit.change(|holds| holds.pause = time);
                    copy.limit.wake_workers();
                }
                LiveMessage::Query { serial, lp } => {
                    let (reply, answer) = mpsc::sync_channel(1);
                    drop(copy.queries.put(Query { lp, reply }));
                    self.asked.push((serial, answer));
                }
                _ => unreachable!("only worker 0 gets these"),
            }
        }
        for (serial, answer) in mem::take(&mut self.asked) {
            let Ok((time, found)) = answer.try_recv() else {
                self.asked.push((serial, answer));
                continue;
            };
            let mut state = Vec::new();
            (codec.state.encode)(&found, &mut state)?;
            self.outgoing.push((0, LiveMessage::Answer { serial, time, state }));
        }
        Ok(())
    }
}
