//! Taking connections.

pub(crate) mod http;
pub(crate) mod tls;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

pub(crate) type Stream = tokio_rustls::server::TlsStream<TcpStream>;

const BACKLOG: u32 = 4096;
const HANDSHAKE_TIME: Duration = Duration::from_secs(20);
const LINGER_TIME: Duration = Duration::from_secs(2);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Listen {
    /// Where to take connections, such as 0.0.0.0:443
    #[arg(long, value_name = "ADDR:PORT")]
    pub(crate) listen: SocketAddr,
    /// Further connections wait until one has ended
    #[arg(long, value_name = "COUNT", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub(crate) max_connections: u32,
}

pub(crate) struct Listener {
    socket: TcpListener,
    room: Arc<Semaphore>,
}

impl Listen {
    pub(crate) fn bind(&self) -> Result<Listener> {
        let steps = || {
            let socket = if self.listen.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.set_nodelay(true)?;
            socket.bind(self.listen)?;
            socket.listen(BACKLOG)
        };
        let socket = steps().with_context(|| format!("cannot listen on {}", self.listen))?;
        Ok(Listener { socket, room: Arc::new(Semaphore::new(self.max_connections as usize)) })
    }
}

impl Listener {
    pub(crate) fn address(&self) -> Result<SocketAddr> {
        Ok(self.socket.local_addr()?)
    }

    /// Gives each connection to `converse` after its handshake, and closes the stream that comes back.
    pub(crate) async fn serve<F>(
        self,
        tls: TlsAcceptor,
        converse: impl Fn(Stream, SocketAddr) -> F + Clone + Send + 'static,
    ) -> Result<()>
    where
        F: Future<Output = Option<Stream>> + Send,
    {
        log::info!("listening on {}", self.address()?);
        loop {
            let place = self.room.clone().acquire_owned().await?;
            let (socket, peer) = match self.socket.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    log::warn!("cannot take a connection: {error}");
                    sleep(PAUSE_AFTER_ERROR).await;
                    continue;
                }
            };
            let (handshake, converse) = (tls.accept(socket).into_fallible(), converse.clone());
            tokio::spawn(async move {
                match timeout(HANDSHAKE_TIME, handshake).await {
                    Ok(Ok(stream)) => {
                        if let Some(mut stream) = converse(stream, peer).await {
                            let _ = timeout(LINGER_TIME, stream.shutdown()).await;
                            linger(stream.into_inner().0).await;
                        }
                    }
                    Ok(Err((error, socket))) => {
                        log::info!("{peer}: handshake failed: {error}");
                        linger(socket).await;
                    }
                    Err(_) => log::info!("{peer}: no handshake in time"),
                }
                drop(place);
            });
        }
    }
}

/// Closing a socket with unread bytes resets it, and the peer would lose the reason that it was sent.
async fn linger(mut socket: TcpStream) {
    let _ = socket.shutdown().await;
    let _ = timeout(LINGER_TIME, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await;
}
