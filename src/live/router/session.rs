//! Carries out one client's requests on the run, and keeps its barriers.

use std::error::Error;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use serde_json::Value;

use super::hub::{Hub, Registration};
use super::lock::lock;
use super::message::{self, Message, Plain};
use super::request::{Fields, Request};
use super::served::Served;
use super::timestamp::Timestamp;
use crate::live::{Barrier, Live};
use crate::{Outcome, Time};

const MAX_BARRIERS: usize = 4096;

/// The run, as all clients share it.
pub(super) struct Run<M: Served> {
    /// A request holds this until its reply is queued, so `end` never overtakes a reply. `None` once it is over.
    live: RwLock<Option<Live<M>>>,
    paused: Mutex<bool>,
}

impl<M: Served> Run<M> {
    pub fn new(live: Live<M>, hub: &Arc<Hub>) -> Self {
        let (shared, mut line) = (Arc::clone(hub), Vec::new());
        live.subscribe(move |update| {
            shared.broadcast(update, &mut line);
            true
        });
        hub.advance(live.progress().time);
        if !hub.settings.paused {
            live.resume();
        }
        Self { live: RwLock::new(Some(live)), paused: Mutex::new(hub.settings.paused) }
    }

    pub fn wait(&self) -> Result<Outcome<M>, crate::Error> {
        if let Some(live) = &*self.live.read().unwrap_or_else(PoisonError::into_inner) {
            live.wait();
        }
        let live = self.live.write().unwrap_or_else(PoisonError::into_inner).take();
        live.expect("only `serve` waits, and only once").finish()
    }
}

/// Keeps the run within `span` (the paper's ΔT) of a client.
struct Lead<M: Served> {
    span: M::Time,
    barrier: Barrier<M>,
}

pub(super) struct Session<'a, M: Served> {
    run: &'a Run<M>,
    registration: &'a Registration,
    barriers: Vec<Barrier<M>>,
    lead: Option<Lead<M>>,
}

impl<'a, M: Served> Session<'a, M> {
    pub fn new(run: &'a Run<M>, registration: &'a Registration) -> Self {
        Self { run, registration, barriers: Vec::new(), lead: None }
    }

    pub fn has_barriers(&self) -> bool {
        self.all_barriers().next().is_some()
    }

    /// Whether the run stands at one of this client's barriers.
    pub fn is_blocking(&self) -> bool {
        let now: M::Time = self.registration.hub.time();
        self.all_barriers().any(|barrier| barrier.time() <= now)
    }

    fn all_barriers(&self) -> impl Iterator<Item = &Barrier<M>> {
        self.barriers.iter().chain(self.lead.as_ref().map(|lead| &lead.barrier))
    }

    pub fn answer(&mut self, mut fields: Fields) {
        let live = self.run.live.read().unwrap_or_else(PoisonError::into_inner);
        // Otherwise `end` is on its way, and answers all that is left.
        if let Some(live) = &*live {
            let id = fields.take("id");
            let reply = fields
                .into_request()
                .map_err(Into::into)
                .and_then(|request| self.execute(live, request, id.as_ref()));
            self.registration
                .outbox
                .send(&reply.unwrap_or_else(|error| message::error(id.as_ref(), &error.to_string())));
        }
    }

    fn execute(
        &mut self,
        live: &Live<M>,
        request: Request<M::Time>,
        id: Option<&Value>,
    ) -> Result<Vec<u8>, Box<dyn Error>> {
        let hub = &self.registration.hub;
        let (mut time, mut barrier) = (None, None);
        match request {
            Request::Status => {
                let (progress, paused) = (live.progress(), *lock(&self.run.paused));
                let (time, committed) = (Timestamp::of(progress.time), progress.committed);
                let (title, lps, clients) = (&hub.settings.title, live.lps(), hub.clients());
                return Ok(Plain::Status { title, lps, time, committed, paused, clients }.line(id));
            }
            Request::Query { lp } => {
                let (time, state) = live.query(lp)?;
                return Ok(Message::State { time: Timestamp::of(time), lp, state }.line(id));
            }
            Request::Subscribe { output, lead } => {
                let lead = lead.map(|span| Lead::new(live, span)).transpose()?;
                barrier = lead.as_ref().map(|lead| lead.barrier.time());
                self.registration.subscribe::<M::Time>(output);
                // Last: this lifts the old lead, and what the run then emits falls under the new subscription.
                self.lead = lead;
            }
            Request::Sync { time: reached } => {
                let lead = self.lead.as_mut().ok_or("`sync` needs a `subscribe` with a `lead` first")?;
                // The aggressive way tags the request with GVT, and the other lets the client choose.
                let reached = reached.unwrap_or_else(|| hub.time());
                lead.follow(reached);
                (time, barrier) = (Some(reached), Some(lead.barrier.time()));
            }
            Request::Resume => {
                *lock(&self.run.paused) = false;
                live.resume();
            }
            Request::Pause => {
                // Not under the lock: this can wait for a slow subscriber, and nobody else should wait with it.
                time = Some(live.pause()?);
                *lock(&self.run.paused) = true;
            }
            Request::Stop => live.interrupt(),
            Request::Inject { lp, event, time: at } => {
                let event = serde_json::from_value(event).map_err(|error| format!("bad `event`: {error}"))?;
                time = Some(match at {
                    Some(at) => live.inject_at(at, lp, event)?,
                    None => live.inject(lp, event)?,
                });
            }
            Request::Barrier { time: at } => {
                if self.barriers.len() == MAX_BARRIERS {
                    return Err(format!("a client can hold {MAX_BARRIERS} barriers at most").into());
                }
                let raised = at.map_or_else(|| live.barrier_now(), |at| live.barrier(at))?;
                time = Some(raised.time());
                self.barriers.push(raised);
            }
            Request::Release { time: None } => self.barriers.clear(),
            Request::Release { time: Some(at) } => {
                let place = self.barriers.iter().position(|barrier| barrier.time() == at);
                let place = place.ok_or_else(|| format!("this client has no barrier at time {at}"))?;
                drop(self.barriers.swap_remove(place));
            }
            Request::ReleaseRaised { lp } => {
                if !live.release(lp) {
                    return Err(format!("no event on LP {lp} has raised a barrier").into());
                }
            }
        }
        Ok(Plain::Ok { time: time.map(Timestamp::of), barrier: barrier.map(Timestamp::of) }.line(id))
    }
}

impl<M: Served> Lead<M> {
    fn new(live: &Live<M>, span: M::Time) -> Result<Self, Box<dyn Error>> {
        if span == M::Time::ZERO {
            return Err("bad `lead`: it must be above zero, or the run could never move".into());
        }
        let mut lead = Self { span, barrier: live.barrier_now()? };
        lead.follow(lead.barrier.time());
        Ok(lead)
    }

    fn follow(&mut self, reached: M::Time) {
        let limit = Timestamp::of(reached).saturating_add(self.span);
        // A client that reports an earlier time than before leaves the barrier where it is.
        let _ = self.barrier.advance_to(limit.time());
    }
}
