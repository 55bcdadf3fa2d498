use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{Acceptor, NoClientAuth, NoServerSessionStorage};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::StartHandshake;

use super::verify::PeerCheck;
use super::{Alpn, ChannelBinding, Error, PROVIDER, Stream, numeric_name, presenting};
use crate::pki::{Certificate, Credentials, Date, Identity, PrivateKey};

/// A fatal `no_application_protocol` alert, as a record.
const NO_PROTOCOL_ALERT: [u8; 7] = [0x15, 0x03, 0x03, 0x00, 0x02, 0x02, 0x78];

const RECORD_HEADER: usize = 5;
const HANDSHAKE: u8 = 0x16;
const LONGEST_RECORD: u16 = 1 << 14;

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
    accept_on(tcp, offer, now.into()).await
}

pub(crate) async fn accept_on(tcp: TcpStream, offer: &Offer, now: Date) -> Result<(Stream, Accepted), Error> {
    tcp.set_nodelay(true)?;
    let (mut start, numeric) = read_hello(tcp).await?;
    let provider = if numeric.is_some() { numeric_name::provider() } else { PROVIDER.clone() };
    let hello = start.client_hello();
    let asks = |alpn: &Alpn| hello.alpn().is_some_and(|mut names| names.any(|name| name == alpn.name()));

    if let Some(identity) = &offer.commissioning
        && let Some(alpn) = offer.protocols.iter().copied().find(asks)
    {
        let config = config(provider, &identity.certificate, &identity.key, alpn, Arc::new(NoClientAuth))?;
        let stream = start.into_stream(config).await?;
        let binding = ChannelBinding::of(stream.get_ref().1)?;
        return Ok((stream.into(), Accepted::Commissioning { alpn, binding }));
    }

    let is_named = |zone: &&Credentials| {
        numeric
            .as_deref()
            .or(hello.server_name())
            .is_some_and(|name| name.eq_ignore_ascii_case(zone.certificate.common_name()))
    };
    let shown = offer.zones.iter().find(is_named).or(offer.zones.last());
    let Some(shown) = shown.filter(|_| asks(&Alpn::Operational)) else {
        start.io.write_all(&NO_PROTOCOL_ALERT).await?;
        return Err(Error::NoProtocol);
    };
    let check = PeerCheck::member(offer.zones.iter().map(|zone| zone.ca.clone()).collect(), None, now);
    let config = config(provider, &shown.certificate, &shown.key, Alpn::Operational, check.clone())?;
    let (stream, zone, peer) = check.conclude(start.into_stream(config).await)?;
    Ok((stream.into(), Accepted::Operational { zone, peer }))
}

/// Also returns the server name if it is one that had to be disguised.
async fn read_hello(mut tcp: TcpStream) -> Result<(StartHandshake<TcpStream>, Option<String>), Error> {
    let (mut acceptor, mut numeric) = (Acceptor::default(), None);
    loop {
        let mut record = vec![0; RECORD_HEADER];
        tcp.read_exact(&mut record).await?;
        // What is no handshake is refused by its header alone.
        let length = u16::from_be_bytes([record[3], record[4]]);
        if record[0] == HANDSHAKE && length <= LONGEST_RECORD {
            record.resize(RECORD_HEADER + usize::from(length), 0);
            tcp.read_exact(&mut record[RECORD_HEADER..]).await?;
        }
        numeric = numeric.or_else(|| numeric_name::disguise(&mut record));
        let mut unread = record.as_slice();
        while !unread.is_empty() && acceptor.read_tls(&mut unread)? > 0 {}
        match acceptor.accept() {
            Ok(Some(accepted)) => return Ok((StartHandshake::from_parts(accepted, tcp), numeric)),
            Ok(None) if record.len() > RECORD_HEADER => {}
            Ok(None) => return Err(Error::Handshake(std::io::ErrorKind::InvalidData.into())),
            Err((error, mut alert)) => {
                let mut bytes = Vec::new();
                alert.write_all(&mut bytes)?;
                // The client may have gone, and the error says more.
                let _ = tcp.write_all(&bytes).await;
                return Err(error.into());
            }
        }
    }
}

fn config(
    provider: Arc<CryptoProvider>,
    certificate: &Certificate,
    key: &PrivateKey,
    alpn: Alpn,
    clients: Arc<dyn ClientCertVerifier>,
) -> Result<Arc<ServerConfig>, Error> {
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(clients)
        .with_cert_resolver(presenting(certificate, key)?);
    config.alpn_protocols = vec![alpn.name().to_vec()];
    // A resumed session would skip the certificate check.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
}
