//! A run that follows the wall clock, or that clients can talk to.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{anyhow, bail};

use super::recorder::SharedRecorder;
use crate::cli::token::TokenFlags;
use crate::cli::{console, interrupt, values};
use crate::live::router::{BindError, HostRouter, Listener};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Interaction")]
pub struct LiveFlags {
    /// Advance by this much virtual time each second, at most
    #[arg(long, value_name = "RATE", value_parser = values::rate)]
    real_time: Option<f64>,
    /// Serve clients on this port of loopback, or on IP:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", value_parser = values::address)]
    listen: Option<SocketAddr>,
    /// Stay at time 0 until a client resumes the run
    #[arg(long)]
    paused: bool,
    /// Seconds for which a client that is silent, or not reading, may hold the run back [default: 10]
    #[arg(long, value_name = "S", value_parser = values::seconds)]
    patience: Option<Duration>,
    /// How many clients may be connected at once [default: 64]
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    max_clients: Option<usize>,
    #[command(flatten)]
    pub token: TokenFlags,
}

impl LiveFlags {
    /// Whether the run needs a live handle.
    pub fn is_wanted(&self) -> bool {
        self.listen.is_some() || self.real_time.is_some()
    }

    /// How much longer a run may take to stop, because it first has to drop a client that is not reading.
    pub fn time_for_clients(&self) -> Duration {
        const USUAL_PATIENCE: Duration = Duration::from_secs(10);
        self.listen.map_or(Duration::ZERO, |_| self.patience.unwrap_or(Duration::MAX).min(USUAL_PATIENCE))
    }

    /// `None` unless the run is to be live. It opens the port before the run, so that a bad address costs no time.
    pub fn open(&self, title: &str) -> anyhow::Result<Option<Interaction>> {
        let listener = self.bind(title)?;
        Ok(self.is_wanted().then_some(Interaction { listener, rate: self.real_time }))
    }

    fn bind(&self, title: &str) -> anyhow::Result<Option<Listener>> {
        let Some(address) = self.listen else {
            let flags = [
                ("paused", self.paused),
                ("patience", self.patience.is_some()),
                ("max-clients", self.max_clients.is_some()),
            ];
            if let Some((flag, _)) = flags.iter().find(|(_, given)| *given) {
                bail!("--{flag} needs --listen");
            }
            return Ok(None);
        };
        let mut router = HostRouter::new(address)
            .title(title)
            .paused(self.paused)
            .on_drop(|client, reason| console::tell(format_args!("warning: dropped {client}: {reason}")));
        if let Some(token) = self.token.read().map_err(console::unbox)? {
            router = router.token(token);
        }
        if let Some(patience) = self.patience {
            router = router.patience(patience);
        }
        if let Some(clients) = self.max_clients {
            router = router.max_clients(clients);
        }
        router.bind().map(Some).map_err(|error| match error {
            BindError::NeedsToken(_) => {
                anyhow!("{error}\n  help: set WARPLINE_TOKEN, or give --token-file or --token")
            }
            _ => error.into(),
        })
    }
}

/// What makes a run live.
pub struct Interaction {
    /// The port on which clients are served.
    pub listener: Option<Listener>,
    /// The most virtual time in a second.
    pub rate: Option<f64>,
}

impl Interaction {
    /// Says where clients can connect.
    pub fn announce(&self) {
        if let Some(listener) = &self.listener {
            console::tell(format_args!("listening on {}", listener.address()));
        }
    }

    /// Does at once what cannot wait until all clients have left.
    pub fn run_has_ended(recorder: &SharedRecorder) {
        recorder.flush();
        interrupt::run_has_stopped();
    }
}
