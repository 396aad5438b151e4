//! Carries out one client's requests on the run, and keeps its barriers.

use std::error::Error;

use serde_json::Value;

use super::any_live::{AnyBarrier, AnyLive, Progress};
use super::hub::Registration;
use super::lock::lock;
use super::message::{self, Message};
use super::request::{Fields, Request};
use super::shared_run::SharedRun;
use super::timestamp::Timestamp;

/// It bounds the memory that one client can take, and the search for a barrier to release.
const MAX_BARRIERS: usize = 4096;

/// Keeps the run within `span` (the paper's ΔT) of a client.
struct Lead {
    span: Timestamp,
    barrier: Box<dyn AnyBarrier>,
}

pub(super) struct Session<'a> {
    run: &'a SharedRun,
    registration: &'a Registration,
    barriers: Vec<Box<dyn AnyBarrier>>,
    lead: Option<Lead>,
}

impl<'a> Session<'a> {
    pub fn new(run: &'a SharedRun, registration: &'a Registration) -> Self {
        Self { run, registration, barriers: Vec::new(), lead: None }
    }

    pub fn has_barriers(&self) -> bool {
        !self.barriers.is_empty() || self.lead.is_some()
    }

    /// Whether the run stands at one of this client's barriers.
    pub fn is_blocking(&self) -> bool {
        let now = self.registration.hub.time();
        let of_lead = self.lead.as_ref().map(|lead| &lead.barrier);
        self.barriers.iter().chain(of_lead).any(|barrier| barrier.time() <= now)
    }

    /// Once the run is over it does nothing: `end` is on its way, and answers all that is left.
    pub fn answer(&mut self, mut fields: Fields) {
        self.run.with_live(|live| {
            let id = fields.take("id");
            let reply = match fields.into_request(self.registration.hub.time()) {
                Ok(request) => self.execute(live, request, id.as_ref()),
                Err(complaint) => Err(complaint.into()),
            };
            let line = reply.unwrap_or_else(|error| message::error(id.as_ref(), &error.to_string()));
            self.registration.outbox.send(&line);
        });
    }

    /// Returns the line of the reply.
    fn execute(
        &mut self,
        live: &dyn AnyLive,
        request: Request,
        id: Option<&Value>,
    ) -> Result<Vec<u8>, Box<dyn Error>> {
        let hub = &self.registration.hub;
        // The two fields of a plain `ok`.
        let (mut time, mut barrier) = (None, None);
        match request {
            Request::Status => {
                let Progress { time, committed } = live.progress();
                let paused = *lock(&self.run.paused);
                let (title, lps, clients) = (&hub.settings.title, live.lps(), hub.clients());
                return Ok(Message::Status { title, lps, time, committed, paused, clients }.line(id));
            }
            Request::Query { lp } => return Ok(live.query(lp, id)?),
            Request::Subscribe { output, lead } => {
                let lead = lead.map(|span| Lead::new(live, span)).transpose()?;
                barrier = lead.as_ref().map(|lead| lead.barrier.time());
                self.registration.subscribe(output);
                // Last: this lifts the old lead, and what the run then emits falls under the new subscription.
                self.lead = lead;
            }
            Request::Sync { time: reached } => {
                let lead = self.lead.as_mut().ok_or("`sync` needs a `subscribe` with a `lead` first")?;
                // The paper's aggressive way tags the request with GVT, and its other lets the client choose.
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
            Request::Inject { lp, event, time: at } => time = Some(live.inject(at, lp, event)?),
            Request::Barrier { time: at } => {
                if self.barriers.len() == MAX_BARRIERS {
                    return Err(format!("a client can hold {MAX_BARRIERS} barriers at most").into());
                }
                let raised = live.barrier(at)?;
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
        Ok(Message::Ok { time, barrier }.line(id))
    }
}

impl Lead {
    fn new(live: &dyn AnyLive, span: Timestamp) -> Result<Self, Box<dyn Error>> {
        if span.to_f64() == 0.0 {
            return Err("bad `lead`: it must be above zero, or the run could never move".into());
        }
        let mut lead = Self { span, barrier: live.barrier(None)? };
        lead.follow(lead.barrier.time());
        Ok(lead)
    }

    /// Moves the barrier to one span after the time that the client has `reached`.
    fn follow(&mut self, reached: Timestamp) {
        // A client that reports an earlier time than before leaves the barrier where it is.
        let _ = self.barrier.advance_to(reached.saturating_add(self.span));
    }
}
