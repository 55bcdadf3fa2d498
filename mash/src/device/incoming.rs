//! A connection that has arrived and proved nothing yet.

use std::io;
use std::net::IpAddr;

use tokio::net::TcpStream;

use crate::pki::Date;

#[cfg(feature = "simulation")]
use crate::simulation;
use crate::tls::{self, Accepted, Offer};
use crate::transport::Stream;

/// What [`Listener::next_incoming`](super::Listener::next_incoming) returns.
#[allow(unreachable_pub, reason = "it is in a public trait, but nobody outside may name it")]
pub struct Incoming(Kind);

enum Kind {
    Tcp(TcpStream),
    #[cfg(feature = "simulation")]
    Simulated(simulation::Call),
}

impl Incoming {
    pub(super) fn tcp(tcp: TcpStream) -> Self {
        Self(Kind::Tcp(tcp))
    }

    pub(super) fn origin(&self) -> io::Result<IpAddr> {
        match &self.0 {
            Kind::Tcp(tcp) => Ok(tcp.peer_addr()?.ip()),
            #[cfg(feature = "simulation")]
            Kind::Simulated(_) => Ok(std::net::Ipv4Addr::LOCALHOST.into()),
        }
    }

    /// Returns once the client has said something.
    pub(super) async fn readable(&self) -> io::Result<()> {
        match &self.0 {
            Kind::Tcp(tcp) => tcp.readable().await,
            #[cfg(feature = "simulation")]
            Kind::Simulated(_) => Ok(()),
        }
    }

    pub(super) async fn accept(self, offer: &Offer, now: Date) -> Result<(Stream, Accepted), tls::Error> {
        match self.0 {
            Kind::Tcp(tcp) => {
                let (stream, accepted) = tls::accept_on(tcp, offer, now).await?;
                Ok((Box::new(stream), accepted))
            }
            #[cfg(feature = "simulation")]
            Kind::Simulated(call) => call.accept(offer, now),
        }
    }
}

#[cfg(feature = "simulation")]
impl super::Listener for simulation::Listener {
    fn address(&self) -> io::Result<std::net::SocketAddr> {
        Ok(self.address)
    }

    async fn next(&mut self) -> io::Result<TcpStream> {
        std::future::pending().await
    }

    async fn next_incoming(&mut self) -> io::Result<Incoming> {
        match self.calls.recv().await {
            Some(call) => Ok(Incoming(Kind::Simulated(call))),
            None => std::future::pending().await,
        }
    }
}
