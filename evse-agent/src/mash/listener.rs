//! The port for controllers. Stored limits hold while it cannot be opened, as before the LAN has its address.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::TcpStream;

use super::RETRY_PAUSE;
use crate::Failure;
use crate::hub::{Context, Trouble};
use crate::net::Listeners;

const PORT: u16 = 8443;

pub(super) struct Listener {
    address: SocketAddr,
    off_limits: Vec<String>,
    sockets: Option<Listeners>,
    trouble: Trouble,
}

impl Listener {
    /// Fails only for an address that must not be used.
    pub(super) fn open(address: Option<SocketAddr>, context: &Context) -> Result<Self, Failure> {
        let mut listener = Self {
            address: address.unwrap_or_else(every_address),
            off_limits: context.connector_interfaces(),
            sockets: None,
            trouble: context.hub.trouble("mash_listener"),
        };
        match listener.try_to_open() {
            Err(failure @ Failure::Usage(_)) => return Err(failure),
            Err(failure) => listener.trouble.report(failure),
            Ok(()) => {}
        }
        Ok(listener)
    }

    fn try_to_open(&mut self) -> Result<(), Failure> {
        self.sockets = Some(Listeners::open("MASH", self.address, self.off_limits.clone())?);
        self.trouble.clear();
        Ok(())
    }
}

impl mash::device::Listener for Listener {
    fn address(&self) -> io::Result<SocketAddr> {
        Ok(self.sockets.as_ref().map_or(self.address, Listeners::address))
    }

    async fn next(&mut self) -> io::Result<TcpStream> {
        loop {
            if let Some(sockets) = &mut self.sockets {
                return Ok(sockets.accept().await);
            }
            tokio::time::sleep(RETRY_PAUSE).await;
            if let Err(failure) = self.try_to_open() {
                self.trouble.report(failure);
            }
        }
    }
}

/// IPv6's wildcard takes IPv4 too, but a kernel may be built without it.
fn every_address() -> SocketAddr {
    match socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::STREAM, None) {
        Ok(_) => (Ipv6Addr::UNSPECIFIED, PORT).into(),
        Err(_) => (Ipv4Addr::UNSPECIFIED, PORT).into(),
    }
}
