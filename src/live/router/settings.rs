//! The settings, as the router's threads read them.

use std::net::SocketAddr;
use std::time::Duration;

type DropHook = Box<dyn Fn(SocketAddr, &str) + Send + Sync>;

/// Each is described at the method of `HostRouter` that sets it.
pub(super) struct Settings {
    pub address: SocketAddr,
    pub token: Option<String>,
    pub title: String,
    pub paused: bool,
    pub patience: Duration,
    pub max_clients: usize,
    pub on_drop: DropHook,
}
