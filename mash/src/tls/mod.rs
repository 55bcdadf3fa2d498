//! TLS 1.3 for commissioning and for operation. No function here has a time-out of its own.

mod accept;
mod connect;
mod numeric_name;
mod verify;

use std::io;
use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio::net::TcpStream;

#[cfg(feature = "device")]
pub(crate) use accept::accept_on;
pub use accept::{Accepted, Offer, accept};
pub use connect::{connect, connect_commissioning};
#[cfg(feature = "controller")]
pub(crate) use connect::{connect_on, connect_owner};

use crate::pki::{self, Certificate, PrivateKey};

/// An established connection, from either side.
pub type Stream = tokio_rustls::TlsStream<TcpStream>;

/// Why no connection was established.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// We refused the peer's certificate.
    #[error("the peer was refused: {0}")]
    Certificate(#[from] pki::Error),
    /// The two sides have no application protocol in common.
    #[error("the peer does not offer this kind of MASH connection")]
    NoProtocol,
    /// The handshake failed, or the connection broke.
    #[error("TLS handshake failed: {0}")]
    Handshake(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(
                rustls::Error::NoApplicationProtocol
                | rustls::Error::AlertReceived(rustls::AlertDescription::NoApplicationProtocol),
            ) => Self::NoProtocol,
            _ => Self::Handshake(error),
        }
    }
}

impl From<rustls::Error> for Error {
    fn from(error: rustls::Error) -> Self {
        io::Error::other(error).into()
    }
}

/// What a connection is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alpn {
    /// `mash/1`: mutual TLS within a zone.
    Operational,
    /// `mash-comm/1`: commissioning as in the Go reference, which can be relayed.
    Unbound,
    /// `mash-comm-bound/1`: commissioning tied to the connection.
    Bound,
    /// `mash-admin/1`: an admin talking to a zone's owner.
    Admin,
    /// `mash-admin-pair/1`: becoming an admin.
    AdminPairing,
}

impl Alpn {
    /// The protocol's name in TLS.
    pub fn name(self) -> &'static [u8] {
        match self {
            Self::Operational => b"mash/1",
            Self::Unbound => b"mash-comm/1",
            Self::Bound => b"mash-comm-bound/1",
            Self::Admin => b"mash-admin/1",
            Self::AdminPairing => b"mash-admin-pair/1",
        }
    }
}

/// A value that the two ends of one TLS connection share, and no other connection does (RFC 9266).
#[derive(Clone)]
pub struct ChannelBinding(pub(crate) [u8; 32]);

impl ChannelBinding {
    fn of<Side>(connection: &rustls::ConnectionCommon<Side>) -> Result<Self, Error> {
        Ok(Self(connection.export_keying_material([0; 32], b"EXPORTER-Channel-Binding", Some(&[]))?))
    }
}

impl std::fmt::Debug for ChannelBinding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ChannelBinding(..)")
    }
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, which MASH does not use")]
static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::ring::default_provider()));

/// Presents the leaf alone: every member already holds the CA.
fn presenting(certificate: &Certificate, key: &PrivateKey) -> Result<Arc<SingleCertAndKey>, Error> {
    let key = rustls::crypto::ring::sign::any_ecdsa_type(&PrivateKeyDer::Pkcs8(key.pkcs8().into()))?;
    let chain = vec![CertificateDer::from(certificate.der().to_vec())];
    Ok(Arc::new(CertifiedKey::new(chain, key).into()))
}

#[cfg(test)]
mod tests;
