//! A run that follows the wall clock, or that clients can talk to.

use std::mem;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{anyhow, bail};
use warpline::live::router::{BindError, HostRouter, Listener};
use warpline::live::{Live, Update};
use warpline::{Monitor, Outcome};

use super::recorder::Recorder;
use crate::builtin::Builtin;
use crate::token::TokenFlags;
use crate::{console, values};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Interaction")]
pub struct LiveFlags {
    /// Advance by this much virtual time each second, at most
    #[arg(long, global = true, value_name = "RATE", value_parser = values::rate)]
    real_time: Option<f64>,
    /// Serve clients on this port of loopback, or on IP:PORT; port 0 picks a free one
    #[arg(long, global = true, value_name = "ADDRESS", value_parser = values::address)]
    listen: Option<SocketAddr>,
    /// Stay at time 0 until a client resumes the run
    #[arg(long, global = true)]
    paused: bool,
    /// Seconds for which a client that is silent, or not reading, may hold the run back [default: 10]
    #[arg(long, global = true, value_name = "S", value_parser = values::seconds)]
    patience: Option<Duration>,
    /// How many clients may be connected at once [default: 64]
    #[arg(long, global = true, value_name = "N", value_parser = values::whole::<usize>)]
    max_clients: Option<usize>,
    #[command(flatten)]
    pub(super) token: TokenFlags,
}

impl LiveFlags {
    /// Whether the run needs a live handle.
    pub fn is_wanted(&self) -> bool {
        self.listen.is_some() || self.real_time.is_some()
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

    pub fn run<M: Builtin>(
        &self,
        live: Live<M>,
        listener: Option<Listener>,
        monitor: &Monitor,
        recorder: &mut Recorder,
    ) -> Result<Outcome<M>, warpline::Error> {
        let borrowed = Arc::new(Mutex::new(mem::take(recorder)));
        let (shared, monitor) = (Arc::clone(&borrowed), monitor.clone());
        live.subscribe(move |update| {
            let mut recorder = shared.lock().unwrap_or_else(PoisonError::into_inner);
            match update {
                Update::Output { time, lp, value } => recorder.record::<M>(time, lp, value),
                // Whoever reads the output of a slow run should not wait for a buffer to fill.
                _ => recorder.flush(),
            }
            if recorder.has_failed() {
                monitor.interrupt();
            }
            !recorder.has_failed()
        });
        if let Some(rate) = self.real_time {
            // The rate is valid, so only a run that has ended refuses it, and the result says why that has.
            let _ = live.pace(rate);
        }
        let result = match listener {
            Some(listener) => listener.serve(live),
            None => live.finish(),
        };
        *recorder = mem::take(&mut borrowed.lock().unwrap_or_else(PoisonError::into_inner));
        result
    }
}
