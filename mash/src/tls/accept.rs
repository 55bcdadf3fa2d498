use std::sync::Arc;

use rustls::ServerConfig;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{Acceptor, NoClientAuth, NoServerSessionStorage};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_rustls::LazyConfigAcceptor;

use super::verify::PeerCheck;
use super::{Alpn, ChannelBinding, Error, PROVIDER, Stream, presenting};
use crate::pki::{Certificate, Credentials, Identity, PrivateKey};

/// A fatal `no_application_protocol` alert, as a record.
const NO_PROTOCOL_ALERT: [u8; 7] = [0x15, 0x03, 0x03, 0x00, 0x02, 0x02, 0x78];

/// What a listener is prepared to speak just now.
#[derive(Clone, Debug, Default)]
pub struct Offer {
    /// Shown to clients that need no certificate. Without it there are no such connections.
    pub commissioning: Option<Identity>,
    /// The protocols for those clients, best first. They win over operation when a client asks for both.
    pub protocols: Vec<Alpn>,
    /// The zones whose members may connect, the newest last.
    pub zones: Vec<Credentials>,
}

/// Who has connected.
#[derive(Debug)]
pub enum Accepted {
    /// A client that has proved nothing yet.
    Commissioning {
        /// The protocol agreed on.
        alpn: Alpn,
        /// What ties a proof to this connection.
        binding: ChannelBinding,
    },
    /// A member of one of our zones.
    Operational {
        /// The index in [`Offer::zones`] of the zone whose CA signed `peer`.
        zone: usize,
        /// The member's certificate.
        peer: Certificate,
    },
}

/// Runs the server's side of the handshake that the client's ALPN asks for.
pub async fn accept(tcp: TcpStream, offer: &Offer, now: u64) -> Result<(Stream, Accepted), Error> {
    tcp.set_nodelay(true)?;
    let mut start = LazyConfigAcceptor::new(Acceptor::default(), tcp).await?;
    let hello = start.client_hello();
    let asks = |alpn: &Alpn| hello.alpn().is_some_and(|mut names| names.any(|name| name == alpn.name()));

    if let Some(identity) = &offer.commissioning
        && let Some(alpn) = offer.protocols.iter().copied().find(asks)
    {
        let config = config(&identity.certificate, &identity.key, alpn, Arc::new(NoClientAuth))?;
        let stream = start.into_stream(config).await?;
        let binding = ChannelBinding::of(stream.get_ref().1)?;
        return Ok((stream.into(), Accepted::Commissioning { alpn, binding }));
    }

    let is_named = |zone: &&Credentials| {
        hello.server_name().is_some_and(|name| name.eq_ignore_ascii_case(zone.certificate.common_name()))
    };
    let shown = offer.zones.iter().find(is_named).or(offer.zones.last());
    let Some(shown) = shown.filter(|_| asks(&Alpn::Operational)) else {
        start.io.write_all(&NO_PROTOCOL_ALERT).await?;
        return Err(Error::NoProtocol);
    };
    let check = PeerCheck::member(offer.zones.iter().map(|zone| zone.ca.clone()).collect(), None, now);
    let config = config(&shown.certificate, &shown.key, Alpn::Operational, check.clone())?;
    let (stream, zone, peer) = check.conclude(start.into_stream(config).await)?;
    Ok((stream.into(), Accepted::Operational { zone, peer }))
}

fn config(
    certificate: &Certificate,
    key: &PrivateKey,
    alpn: Alpn,
    clients: Arc<dyn ClientCertVerifier>,
) -> Result<Arc<ServerConfig>, Error> {
    let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(clients)
        .with_cert_resolver(presenting(certificate, key)?);
    config.alpn_protocols = vec![alpn.name().to_vec()];
    // A resumed session would skip the certificate check.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
}
