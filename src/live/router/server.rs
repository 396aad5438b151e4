//! A router at work: the thread that accepts clients, from the start of a run until the last has left.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::any_live::AnyLive;
use super::connection;
use super::hub::Hub;
use super::settings::Settings;
use super::shared_run::SharedRun;
use super::timestamp::Timestamp;

/// A connection to this machine's own port is made at once, or blocked for good.
const OWN_CONNECTION_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Server {
    hub: Arc<Hub>,
    acceptor: JoinHandle<()>,
}

impl Server {
    /// Serves `live`, whose clock starts at `zero`, until it has ended. By then it has dropped its reference to `live`.
    pub fn serve_until_end(
        socket: TcpListener,
        settings: Settings,
        live: Arc<dyn AnyLive>,
        zero: Timestamp,
    ) -> io::Result<Self> {
        let hub = Arc::new(Hub::new(settings, zero));
        let run = Arc::new(SharedRun::new(live, &hub));
        let acceptor = thread::Builder::new().name("host-router".into()).spawn({
            let (hub, run) = (Arc::clone(&hub), Arc::clone(&run));
            move || connection::accept(&socket, &hub, &run)
        })?;
        run.wait_and_let_go();
        Ok(Self { hub, acceptor })
    }

    /// Sends each client the line `end`, and waits until all have left or been dropped.
    pub fn close(self, end: Vec<u8>) {
        self.hub.close(end);
        // Nothing but a connection wakes a thread that waits for one.
        if TcpStream::connect_timeout(&own_address(self.hub.settings.address), OWN_CONNECTION_TIMEOUT).is_ok()
        {
            let _ = self.acceptor.join();
        }
        self.hub.wait_until_empty();
    }
}

/// Where this machine reaches a socket that is bound to `address`.
fn own_address(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
