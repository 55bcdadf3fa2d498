//! Connections with a certificate on both sides.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::ServerCertVerifier;
use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, RootCertStore};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::{Address, FileError, load_certificates, load_key};

const CONNECT_TIME: Duration = Duration::from_secs(40);
/// For each address of a name, so that a dead IPv6 route leaves time for IPv4.
const TIME_PER_ADDRESS: Duration = Duration::from_secs(10);
const TCP_KEEPALIVE: Duration = Duration::from_secs(120);

/// A connection to a server.
pub type Stream = tokio_rustls::client::TlsStream<TcpStream>;

/// The cryptography that both sides use.
#[allow(deprecated, reason = "the other provider is much larger, and harder to cross-build")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The authorities that vouch for servers.
#[derive(Debug, Clone)]
pub struct Roots(Arc<WebPkiServerVerifier>);

impl Roots {
    /// Reads a PEM file.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let mut roots = RootCertStore::empty();
        for certificate in load_certificates(path)? {
            roots.add(certificate).map_err(|error| FileError::new(path, error))?;
        }
        let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build();
        verifier.map(Self).map_err(|error| FileError::new(path, error))
    }

    /// Whether `leaf` is valid for `address` now, and chains to a root through `issuers` alone.
    pub fn vouch_for(
        &self,
        address: &Address,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
    ) -> bool {
        self.0.verify_server_cert(leaf, issuers, &address.server_name(), &[], UnixTime::now()).is_ok()
    }
}

/// A certificate chain and the key that belongs to it.
#[derive(Debug, Clone)]
pub struct Credentials(Arc<CertifiedKey>);

impl Credentials {
    /// Reads two PEM files.
    pub fn load(chain: &Path, key: &Path) -> Result<Self, FileError> {
        Self::new(load_certificates(chain)?, load_key(key)?).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                FileError::new(key, format!("not the key of {}", chain.display()))
            }
            error => FileError::new(key, format!("cannot be used with {}: {error}", chain.display())),
        })
    }

    /// Presents these credentials in every handshake.
    pub fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(self.0.clone().into())
    }

    /// Fails if the key is not that of the first certificate.
    pub fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self, rustls::Error> {
        CertifiedKey::from_der(chain, key, &provider()).map(|key| Self(Arc::new(key)))
    }

    /// The first certificate, in DER.
    pub fn leaf(&self) -> &[u8] {
        self.0.cert.first().map_or(&[], |leaf| leaf)
    }
}

/// Connects and shakes hands. The server's verdict on `credentials` only shows at the first read.
pub async fn connect(address: &Address, roots: &Roots, credentials: &Credentials) -> io::Result<Stream> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("ring supports TLS 1.3")
        .with_webpki_verifier(roots.0.clone())
        .with_client_cert_resolver(credentials.resolver());
    config.resumption = Resumption::disabled();
    let connector = TlsConnector::from(Arc::new(config));
    let handshake = async { connector.connect(address.server_name(), dial(address).await?).await };
    timeout(CONNECT_TIME, handshake).await?
}

/// A sentence about an error of [`connect`] or [`post`](crate::post), for people.
pub fn explain(error: &io::Error) -> String {
    use CertificateError::{BadSignature, ExpiredContext, NotValidYetContext, UnknownIssuer};
    use rustls::Error::{AlertReceived, InvalidCertificate};
    match (error.get_ref().and_then(|inner| inner.downcast_ref()), error.kind()) {
        (Some(AlertReceived(alert)), _) => format!("the server refused us or our certificate: {alert:?}"),
        (Some(InvalidCertificate(ExpiredContext { .. } | NotValidYetContext { .. })), _) => {
            "the server's certificate is not valid now: is this device's clock set?".into()
        }
        (Some(InvalidCertificate(UnknownIssuer | BadSignature)), _) => {
            "the server's certificate does not chain to the root".into()
        }
        (None, io::ErrorKind::UnexpectedEof) => "the server closed the connection".into(),
        (None, io::ErrorKind::TimedOut) => "the server did not answer in time".into(),
        _ => error.to_string(),
    }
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
