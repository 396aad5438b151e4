//! A run that follows the wall clock, or that clients can talk to.

use std::mem;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use crate::live::router::{BindError, HostRouter, Listener};
use crate::live::{Live, Update};
use crate::{Error, Model, Outcome};
use anyhow::{anyhow, bail};

use super::recorder::Recorder;
use crate::cli::token::TokenFlags;
use crate::cli::{console, interrupt, values};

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

    /// Opens the port before the run, so that a bad address costs no time.
    pub fn bind(&self, title: &str) -> anyhow::Result<Option<Listener>> {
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
        router = self.token.read()?.into_iter().fold(router, HostRouter::token);
        router = self.patience.into_iter().fold(router, HostRouter::patience);
        router = self.max_clients.into_iter().fold(router, HostRouter::max_clients);
        router.bind().map(Some).map_err(|error| match error {
            BindError::NeedsToken(_) => {
                anyhow!("{error}\n  help: set WARPLINE_TOKEN, or give --token-file or --token")
            }
            _ => error.into(),
        })
    }

    /// `finish` waits for the run's end, and serves clients meanwhile.
    pub fn run<M: Model + 'static>(
        &self,
        live: Live<&'static M>,
        finish: impl FnOnce(Live<&'static M>) -> Result<Outcome<&'static M>, Error>,
        recorder: &mut Recorder<M>,
    ) -> Result<Outcome<&'static M>, Error> {
        let borrowed = Arc::new(Mutex::new(mem::take(recorder)));
        let shared = Arc::clone(&borrowed);
        live.subscribe(move |update| {
            let mut recorder = shared.lock().unwrap_or_else(PoisonError::into_inner);
            match update {
                Update::Output { time, lp, value } => recorder.record(time, lp, value),
                // Clients may take a while to leave.
                Update::End => {
                    recorder.flush();
                    interrupt::run_has_stopped();
                }
                // Whoever reads the output of a slow run should not wait for a buffer to fill.
                _ => recorder.flush(),
            }
            true
        });
        if let Some(rate) = self.real_time {
            // The rate is valid, so only a run that has ended refuses it, and the result says why that has.
            let _ = live.pace(rate);
        }
        let result = finish(live);
        *recorder = mem::take(&mut borrowed.lock().unwrap_or_else(PoisonError::into_inner));
        result
    }
}
