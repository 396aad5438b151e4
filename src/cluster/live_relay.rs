//! A live run across ranks. Rank 0 has the handle, and the gateways keep the other ranks' requests in step with its own.
//!
//! The limit may rise at any time, and the news may be late. It falls only in a sync, which drains the network
//! afterwards. So an event's barrier, which within one rank needs no sync, requests one here.

use std::collections::HashMap;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};

use serde::{Deserialize, Serialize};

use crate::executor::{LiveHost, Query};
use crate::kernel::{Error, Placement};
use crate::live::requests::LiveRequests;
use crate::run::core::Core;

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
    /// The LP of this query has failed.
    NoAnswer {
        serial: u64,
    },
    /// The sender waits for the sink, so requests must not wait for a GVT round.
    BackedUp,
}

#[derive(Default)]
pub(super) struct LiveRelay {
    pub arrived: Vec<LiveMessage>,
    /// What is to be sent, and to which worker.
    pub outgoing: Vec<(usize, LiveMessage)>,
    /// On rank 0: the limit that the other ranks were last told, and whether the run ends when it is idle.
    told: (u64, bool),
    /// On rank 0: who is waiting for the answer to each query, by its serial number.
    askers: HashMap<u64, SyncSender<u64>>,
    /// On other ranks: the queries that wait for a worker, with their serial numbers.
    asked: Vec<(u64, Receiver<u64>)>,
}

impl LiveRelay {
    /// The part of worker 0, on a rank that has so many `threads`.
    pub fn lead(
        &mut self,
        host: &dyn LiveHost,
        core: &dyn Core,
        placement: &Placement,
        threads: usize,
        owes_round: &mut bool,
    ) -> Result<(), Error> {
        for message in mem::take(&mut self.arrived) {
            match message {
                LiveMessage::Barrier { time, lp } => host.raise_barrier(time, lp),
                LiveMessage::BackedUp => *owes_round = false,
                LiveMessage::Answer { serial, time, state } => {
                    core.decode_answer(serial, &state)?;
                    if let Some(asker) = self.askers.remove(&serial) {
                        // The asker may have given up.
                        let _ = asker.send(time);
                    }
                }
                LiveMessage::NoAnswer { serial } => drop(self.askers.remove(&serial)),
                LiveMessage::Limit { .. } | LiveMessage::Query { .. } => {
                    unreachable!("only worker 0 sends these")
                }
            }
        }
        for Query { lp, serial, reply } in host.take_queries(&|lp| placement.locate(lp).0 >= threads) {
            self.askers.insert(serial, reply);
            self.outgoing.push((placement.locate(lp).0, LiveMessage::Query { serial, lp }));
        }
        let news @ (time, ends_when_idle) = (host.limit(), host.ends_when_idle());
        if mem::replace(&mut self.told, news) != news {
            let gateways = (threads..placement.workers()).step_by(threads);
            self.outgoing.extend(gateways.map(|to| (to, LiveMessage::Limit { time, ends_when_idle })));
        }
        Ok(())
    }

    /// The part of a worker on another rank, which has this `copy` of the requests.
    pub fn follow(&mut self, copy: &LiveRequests, core: &dyn Core) -> Result<(), Error> {
        for message in mem::take(&mut self.arrived) {
            match message {
                LiveMessage::Limit { time, ends_when_idle } => {
                    copy.ends_when_idle.store(ends_when_idle, Relaxed);
                    copy.limit.change(|holds| holds.pause = time);
                    copy.limit.wake_workers();
                }
                LiveMessage::Query { serial, lp } => {
                    let (reply, answer) = mpsc::sync_channel(1);
                    drop(copy.queries.put(Query { lp, serial, reply }));
                    self.asked.push((serial, answer));
                }
                _ => unreachable!("only worker 0 gets these"),
            }
        }
        for (serial, answer) in mem::take(&mut self.asked) {
            match answer.try_recv() {
                Ok(time) => self
                    .outgoing
                    .push((0, LiveMessage::Answer { serial, time, state: core.encode_answer(serial)? })),
                Err(TryRecvError::Disconnected) => self.outgoing.push((0, LiveMessage::NoAnswer { serial })),
                Err(TryRecvError::Empty) => self.asked.push((serial, answer)),
            }
        }
        Ok(())
    }
}
