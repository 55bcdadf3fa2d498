//! TLS 1.3 connections with a certificate on both sides.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use rustls::client::Resumption;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::identity::{Facts, load_certificates, load_key};
use crate::{Address, Error, Failure, Root, ServiceStream};

const CONNECT_TIME: Duration = Duration::from_secs(40);
/// For each address of a name, so that a dead IPv6 route leaves time for IPv4.
const TIME_PER_ADDRESS: Duration = Duration::from_secs(10);
const TCP_KEEPALIVE: Duration = Duration::from_secs(120);

/// The cryptography that both sides use.
#[allow(deprecated, reason = "the other provider is much larger, and harder to cross-build")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A certificate chain and the key that belongs to it.
#[derive(Debug, Clone)]
pub struct Credentials(Arc<CertifiedKey>);

impl Credentials {
    /// Reads two PEM files.
    pub fn load(chain: &Path, key: &Path) -> Result<Self, Error> {
        Self::new(load_certificates(chain)?, load_key(key)?).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                Error::file(key, format!("not the key of {}", chain.display()))
            }
            error => Error::file(key, format!("cannot be used with {}: {error}", chain.display())),
        })
    }

    /// Presents these credentials in every handshake.
    pub fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(self.0.clone().into())
    }

    pub(crate) fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self, rustls::Error> {
        CertifiedKey::from_der(chain, key, &provider()).map(|key| Self(Arc::new(key)))
    }

    pub(crate) fn leaf(&self) -> &[u8] {
        self.0.cert.first().map_or(&[], |leaf| leaf)
    }
}

/// Who a server must be, beyond chaining to the root under its own name.
#[derive(Clone, Copy)]
pub enum Peer<'a> {
    /// Certified by the root or its sub-CA. Operators' CAs lie deeper, so none can pose as the central party.
    Central,
    /// The holder of this SubjectPublicKeyInfo.
    Registration(&'a [u8]),
    /// Any server of the hierarchy.
    Service,
}

/// Connects and shakes hands. The server's verdict on `credentials` only shows at the first read.
pub async fn connect(
    address: &Address,
    peer: Peer<'_>,
    root: &Root,
    credentials: &Credentials,
) -> Result<ServiceStream, Failure> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("ring supports TLS 1.3")
        .with_webpki_verifier(root.0.clone())
        .with_client_cert_resolver(credentials.resolver());
    config.resumption = Resumption::disabled();
    let connector = TlsConnector::from(Arc::new(config));
    let handshake = async { connector.connect(address.server_name(), dial(address).await?).await };
    let stream = timeout(CONNECT_TIME, handshake).await.map_err(io::Error::from)??;
    check(peer, stream.get_ref().1.peer_certificates().unwrap_or_default(), address, root)?;
    Ok(stream)
}

async fn dial(address: &Address) -> io::Result<TcpStream> {
    let mut cause = io::Error::other("the name has no address");
    for candidate in lookup_host((address.host(), address.port())).await? {
        match timeout(TIME_PER_ADDRESS, TcpStream::connect(candidate))
            .await
            .unwrap_or_else(|late| Err(late.into()))
        {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(TCP_KEEPALIVE))?;
                return Ok(stream);
            }
            Err(error) => cause = error,
        }
    }
    Err(io::Error::new(cause.kind(), format!("cannot connect to {address}: {cause}")))
}

fn check(
    peer: Peer<'_>,
    chain: &[CertificateDer<'_>],
    address: &Address,
    root: &Root,
) -> Result<(), Failure> {
    let (leaf, issuers) =
        chain.split_first().ok_or_else(|| Failure::new("server_untrusted", "no certificate"))?;
    let chains_through = |issuer: &[CertificateDer<'_>]| {
        root.0.verify_server_cert(leaf, issuer, &address.server_name(), &[], UnixTime::now()).is_ok()
    };
    match peer {
        Peer::Central if issuers.len() > 1 && !issuers.chunks(1).any(chains_through) => Err(Failure::new(
            "server_untrusted",
            "the server's certificate is an operator's, not the central party's",
        )),
        // The operator may have changed its key, and only the central party can say so.
        Peer::Registration(key) if Facts::of(leaf).is_none_or(|facts| facts.public_key != key) => Err(
            Failure::refusal("server_key_changed", "the server's key is not the one the central party gave"),
        ),
        _ => Ok(()),
    }
}
