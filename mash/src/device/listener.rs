//! Accepting connections, and sorting them into commissioning and operation.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::connections::Dismissal;
use super::incoming::Incoming;
use super::records::Zone;
use super::shared::Shared;
use super::state::State;
use super::{Error, commissioning, session};
use crate::pki::{self, Date};
use crate::tls::{self, Accepted, Alpn, Offer};
use crate::transport::Stream;
use crate::wire::{FrameError, FrameReader, write_frame};

/// For a handshake, and for a peer to take a frame.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// Where a device's connections come from: a [`TcpListener`], or something choosier.
pub trait Listener: Send + 'static {
    /// Where it listens. The port is announced with mDNS.
    fn address(&self) -> io::Result<SocketAddr>;

    /// The next connection. It must be safe to cancel.
    fn next(&mut self) -> impl Future<Output = io::Result<TcpStream>> + Send;

    /// Lets a simulation bring connections that are no sockets.
    #[doc(hidden)]
    fn next_incoming(&mut self) -> impl Future<Output = io::Result<Incoming>> + Send {
        async { self.next().await.map(Incoming::tcp) }
    }
}

impl Listener for TcpListener {
    fn address(&self) -> io::Result<SocketAddr> {
        self.local_addr()
    }

    async fn next(&mut self) -> io::Result<TcpStream> {
        Ok(self.accept().await?.0)
    }
}

/// Frames over TLS.
pub(super) struct Channel {
    stream: Stream,
    frames: FrameReader,
}

impl Channel {
    pub(super) fn new(stream: Stream) -> Self {
        Self { stream, frames: FrameReader::default() }
    }

    /// Safe to cancel.
    pub(super) async fn read(&mut self) -> Result<Vec<u8>, FrameError> {
        self.frames.read(&mut self.stream).await
    }

    pub(super) async fn write(&mut self, frame: &[u8]) -> Result<(), Error> {
        Ok(timeout(PATIENCE, write_frame(&mut self.stream, frame)).await??)
    }

    pub(super) async fn close(mut self) {
        // The peer may have gone already.
        let _ = timeout(CLOSING_TIME, self.stream.shutdown()).await;
    }
}

/// Dropping the future ends every connection.
pub(super) async fn listen(shared: Arc<Shared>, mut listener: impl Listener) {
    let mut tasks = JoinSet::new();
    loop {
        tokio::select! {
            biased;
            Some(_) = tasks.join_next() => {}
            accepted = listener.next_incoming() => match accepted {
                Ok(incoming) => {
                    let Ok(from) = incoming.origin() else { continue };
                    let (id, dismissal) = {
                        let mut state = shared.state();
                        let spared = state.window.turn;
                        state.connections.arrive(from, spared)
                    };
                    tasks.spawn(attend(shared.clone(), id, dismissal, incoming));
                    // Lets a connection that has lost its place end before the next one is taken.
                    tokio::task::yield_now().await;
                }
                Err(error) => {
                    log::warn!("cannot accept a MASH connection: {error}");
                    // Most likely we are out of descriptors, and an immediate retry would spin.
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            },
        }
    }
}

async fn attend(shared: Arc<Shared>, id: u64, dismissal: Dismissal, incoming: Incoming) {
    let member = tokio::select! {
        member = Box::pin(visit(&shared, id, incoming)) => member,
        _ = dismissal => None,
    };
    if let Some((mut channel, zone, peer)) = member {
        Box::pin(session::serve(&shared, id, &mut channel, zone, &peer)).await;
        channel.close().await;
    }
    let mut state = shared.state();
    state.connections.leave(id);
    state.window.end(id);
}

/// Returns the connection if it is a member's. Its zone is the one whose CA has signed the member.
async fn visit(
    shared: &Arc<Shared>,
    id: u64,
    incoming: Incoming,
) -> Option<(Channel, pki::ZoneId, pki::Certificate)> {
    let handshake = async {
        // What we offer is decided when the client speaks, not when it connects.
        incoming.readable().await?;
        let (offer, now) = offer(&shared.state())?;
        let (stream, accepted) = incoming.accept(&offer, now).await?;
        Ok::<_, Error>((Channel::new(stream), accepted, offer))
    };
    match timeout(PATIENCE, handshake).await.unwrap_or(Err(Error::Timeout)) {
        Ok((channel, Accepted::Operational { zone, peer }, offer)) => {
            return Some((channel, offer.zones[zone].ca.zone_id(), peer));
        }
        Ok((mut channel, Accepted::Commissioning { alpn, binding }, _)) => {
            commissioning::serve(shared, id, &mut channel, (alpn == Alpn::Bound).then_some(binding)).await;
            channel.close().await;
        }
        Err(Error::Tls(tls::Error::Certificate(pki::Error::NotYetValid))) => {
            shared.update(State::blame_clock)
        }
        Err(error) => log::debug!("refused a MASH connection: {error}"),
    }
    None
}

fn offer(state: &State) -> Result<(Offer, Date), Error> {
    let unbound = state.config.allow_unbound.then_some(Alpn::Unbound);
    let offer = Offer {
        commissioning: state.window.is_open().then(|| state.door.identity(state.now())).transpose()?,
        protocols: [Alpn::Bound].into_iter().chain(unbound).collect(),
        zones: state.current_zones().map(Zone::credentials).collect(),
    };
    Ok((offer, state.date()))
}
