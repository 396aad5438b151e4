//! The Host Router of the SPEEDES paper: a gateway between a running simulation and clients on TCP.
//!
//! Each side sends one JSON object a line; `docs/live.md` describes them.
//!
//! ```no_run
//! use warpline::Simulation;
//! use warpline::live::router::HostRouter;
//! use warpline::models::Queues;
//!
//! let listener = HostRouter::new(([127, 0, 0, 1], 7878)).paused(true).bind()?;
//! let outcome = listener.serve(Simulation::new(Queues::new(10, 10)?).until(1e3).start()?)?;
//! println!("{} at time {}", outcome.stop(), outcome.time());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod any_live;
mod connection;
mod hub;
mod lines;
mod lock;
mod message;
mod outbox;
mod request;
mod served;
mod server;
mod session;
mod settings;
mod shared_run;
mod timestamp;

use std::fmt;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use crate::live::Live;
use crate::{Error, Outcome, Time};
pub use served::Served;
use server::Server;
use settings::Settings;
pub(crate) use timestamp::Timestamp;

/// The settings of a Host Router.
#[must_use = "a router does nothing until it is bound"]
pub struct HostRouter(Settings);

/// It leaves the token out.
impl fmt::Debug for HostRouter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostRouter").field("address", &self.0.address).finish_non_exhaustive()
    }
}

/// Why a Host Router cannot listen.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BindError {
    /// Other machines could reach the address, and there is no token.
    #[error("{0} is not a loopback address, so clients must present a token, and none is set")]
    NeedsToken(SocketAddr),
    /// A setting is out of range.
    #[error("{0}")]
    Settings(&'static str),
    /// The operating system refused the address.
    #[error("cannot listen on {0}: {1}")]
    System(SocketAddr, #[source] io::Error),
}

impl HostRouter {
    /// A router for `address`. With port 0 the system picks a free one.
    pub fn new(address: impl Into<SocketAddr>) -> Self {
        Self(Settings {
            address: address.into(),
            token: None,
            title: String::new(),
            paused: false,
            patience: Duration::from_secs(10),
            max_clients: 64,
            on_drop: Box::new(|_, _| ()),
        })
    }

    /// The secret that each client must present. Any address but loopback needs one.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self(Settings { token: Some(token.into()), ..self.0 })
    }

    /// What `status` replies call the run.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self(Settings { title: title.into(), ..self.0 })
    }

    /// Whether the run stays paused until a client resumes it; false by default.
    pub fn paused(self, paused: bool) -> Self {
        Self(Settings { paused, ..self.0 })
    }

    /// How long a client that has gone silent or stopped reading may hold the run back: 10 s by default, and
    /// from 1 ms to a year.
    pub fn patience(self, patience: Duration) -> Self {
        Self(Settings { patience, ..self.0 })
    }

    /// How many clients may be connected at once; 64 by default. Each takes two threads.
    pub fn max_clients(self, max_clients: usize) -> Self {
        Self(Settings { max_clients, ..self.0 })
    }

    /// Calls `hook` with the address of each client that the router drops, and the reason.
    pub fn on_drop(self, hook: impl Fn(SocketAddr, &str) + Send + Sync + 'static) -> Self {
        Self(Settings { on_drop: Box::new(hook), ..self.0 })
    }

    /// Checks the settings and opens the port. Clients can connect from now on, and are answered once it serves.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, an address other than loopback has no token, or the system refuses the address.
    pub fn bind(self) -> Result<Listener, BindError> {
        self.check()?;
        let bound = TcpListener::bind(self.0.address).and_then(|socket| Ok((socket.local_addr()?, socket)));
        let (address, socket) = bound.map_err(|error| BindError::System(self.0.address, error))?;
        Ok(Listener { socket, router: Self(Settings { address, ..self.0 }) })
    }

    fn check(&self) -> Result<(), BindError> {
        const YEAR: Duration = Duration::from_secs(365 * 86_400);
        if self.0.token.is_none() && !self.0.address.ip().to_canonical().is_loopback() {
            Err(BindError::NeedsToken(self.0.address))
        } else if self.0.token.as_ref().is_some_and(|token| !(1..=4096).contains(&token.len())) {
            Err(BindError::Settings("the token must be from 1 to 4,096 bytes long"))
        } else if !(Duration::from_millis(1)..=YEAR).contains(&self.0.patience) {
            Err(BindError::Settings("the patience must be from a millisecond to a year"))
        } else if self.0.max_clients == 0 {
            Err(BindError::Settings("the limit on clients must be at least 1"))
        } else {
            Ok(())
        }
    }
}

/// A Host Router whose port is open.
#[derive(Debug)]
pub struct Listener {
    socket: TcpListener,
    router: HostRouter,
}

impl Listener {
    /// The address, with the port that was picked.
    pub fn address(&self) -> SocketAddr {
        self.router.0.address
    }

    /// Serves `live` until the run has ended and every client has been told so, or dropped.
    ///
    /// # Errors
    ///
    /// The run's own error if it fails, and [`Error::System`] if the system has no thread for the router.
    pub fn serve<M: Served>(self, live: Live<M>) -> Result<Outcome<M>, Error> {
        let Self { socket, router: HostRouter(settings) } = self;
        let live = Arc::new(live);
        let server = Server::serve_until_end(socket, settings, live.clone(), Timestamp::of(M::Time::ZERO))
            .map_err(Error::System)?;
        let result = Arc::into_inner(live).expect("the server has let go of the run").finish();
        server.close(match &result {
            Ok(outcome) => {
                message::end(outcome.stop(), Timestamp::of(outcome.time()), outcome.statistics().committed)
            }
            Err(error) => message::end_in_error(error),
        });
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_needs_no_token() {
        let router = |address: &str| HostRouter::new(address.parse::<SocketAddr>().unwrap());
        for address in ["127.0.0.1:1", "127.8.9.1:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(router(address).check().is_ok(), "{address}");
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "[2001:db8::1]:1", "[::ffff:192.0.2.1]:1"] {
            assert!(matches!(router(address).check(), Err(BindError::NeedsToken(_))), "{address}");
            assert!(router(address).token("").check().is_err(), "{address}");
            assert!(router(address).token("secret").check().is_ok(), "{address}");
        }
    }
}
