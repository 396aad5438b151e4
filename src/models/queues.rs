//! A closed, fully connected network of FIFO queues: Bellenot's twq, and the SPEEDES benchmark.

use std::borrow::Borrow;

use rand::RngExt;
use rand_distr::Exp1;

use super::error::at_least;
use super::{Fold, ParameterError};
use crate::{Context, Model};

/// Clients circulate among servers, one LP a server.
///
/// Service is first come, first served, and exponential with mean 1. The next server is uniform among all of
/// them. A service can be arbitrarily short, so there is no lookahead.
#[derive(Clone, Debug)]
pub struct Queues {
    servers: u32,
    clients: u32,
}

/// The state of one server.
///
/// It holds no queue: under FIFO a client's departure is known when it arrives, and is scheduled at once.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Server {
    /// When the last client now here will leave.
    free_at: f64,
    /// The service of every client that has arrived, be it past or still to come.
    service: f64,
    fold: Fold,
}

/// The event: a client reaches a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Client {
    pub(super) id: u32,
    pub(super) from: u32,
}

/// The output: a client has left a server. It is emitted at that time, by the LP that the client joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Departure {
    /// The client's number.
    pub client: u32,
    /// The server that it left.
    pub from: u32,
    /// The server that it joins.
    pub to: u32,
}

impl Client {
    /// No LP has this number.
    const OUTSIDE: u32 = u32::MAX;

    /// A client that comes from outside the network, and stays. `id` only labels its departures.
    pub fn new(id: u32) -> Self {
        Self { id, from: Self::OUTSIDE }
    }
}

impl Queues {
    /// Client `k` starts at server `k % servers`.
    ///
    /// # Errors
    ///
    /// If `servers` is zero.
    pub fn new(servers: u32, clients: u32) -> Result<Self, ParameterError> {
        Ok(Self { servers: at_least(1, "servers", servers)?, clients })
    }

    /// The share of the time up to `end` that the servers were busy, given their states at `end`.
    pub fn utilization(&self, servers: impl IntoIterator<Item = impl Borrow<Server>>, end: f64) -> f64 {
        let busy: f64 = servers.into_iter().map(|server| server.borrow().busy_time(end)).sum();
        if end > 0.0 { busy / end / f64::from(self.servers) } else { 0.0 }
    }

    /// The utilization in the long run: K / (K + N − 1) for K clients and N servers.
    pub fn expected_utilization(&self) -> f64 {
        let (clients, servers) = (f64::from(self.clients), f64::from(self.servers));
        clients / (clients + servers - 1.0).max(1.0)
    }

    #[inline(always)]
    fn serve(&self, server: &mut Server, id: u32, cx: &mut Context<Self>) {
        let service: f64 = cx.rng().sample(Exp1);
        let stay = (server.free_at - cx.now()).max(0.0) + service;
        server.free_at = cx.now() + stay;
        server.service += service;
        let next = cx.rng().random_range(0..self.servers);
        cx.send(next, stay, Client { id, from: cx.me() });
    }
}

impl Model for Queues {
    type Time = f64;
    type State = Server;
    type Event = Client;
    type Output = Departure;

    fn lps(&self) -> u32 {
        self.servers
    }

    fn init(&self, cx: &mut Context<Self>) -> Server {
        let mut server = Server { free_at: 0.0, service: 0.0, fold: Fold::new() };
        for id in (cx.me()..self.clients).step_by(self.servers as usize) {
            self.serve(&mut server, id, cx);
        }
        server
    }

    #[inline(always)]
    fn handle(&self, server: &mut Server, &Client { id, from }: &Client, cx: &mut Context<Self>) {
        server.fold.push(cx.now().to_bits() ^ u64::from(id));
        if from != Client::OUTSIDE {
            cx.emit(Departure { client: id, from, to: cx.me() });
        }
        self.serve(server, id, cx);
    }

    fn initial_events(&self) -> u64 {
        self.clients.into()
    }
}

impl Server {
    fn busy_time(&self, end: f64) -> f64 {
        self.service - (self.free_at - end).max(0.0)
    }

    fn bits(&self) -> (u64, u64, Fold) {
        (self.free_at.to_bits(), self.service.to_bits(), self.fold)
    }
}

impl PartialEq for Server {
    fn eq(&self, other: &Self) -> bool {
        self.bits() == other.bits()
    }
}

impl std::hash::Hash for Server {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.bits().hash(hasher);
    }
}
