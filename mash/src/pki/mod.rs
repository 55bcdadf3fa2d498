//! Keys, certificates and the ids that come from them. Every key is ECDSA P-256.

mod certificate;
mod ids;
mod issue;
mod key;

pub use certificate::Certificate;
pub use ids::{DeviceId, ZoneId, ZoneType};
pub use issue::{SigningRequest, ZoneCa, signing_request};
pub use key::PrivateKey;

use crate::clock::DAY;

/// How long an operational certificate lasts, in seconds.
pub const VALIDITY: u64 = 365 * DAY;
/// How long before its end an operational certificate is renewed, in seconds.
pub const RENEWAL_WINDOW: u64 = 30 * DAY;
/// How far two clocks may differ before a certificate's dates are held against it, in seconds.
pub(crate) const CLOCK_SKEW: u64 = 300;

/// The date on which a certificate is judged.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Date {
    Known(u64),
    /// The clock may be behind, and the true date is no earlier than this.
    AtLeast(u64),
}

impl Date {
    /// How the issuer of a zone judges its members. It admits one that it has certified for a later date, so
    /// that it can replace that certificate.
    pub(crate) fn for_issuer(now: u64, ca: &Certificate) -> Self {
        if now < ca.not_before() { Self::Known(now) } else { Self::AtLeast(now) }
    }

    /// A certificate that its zone has signed proves that its first day has come.
    pub(crate) fn for_judging(self, certificate: &Certificate, ca: &Certificate) -> u64 {
        match self {
            Self::Known(now) => now,
            Self::AtLeast(floor) => floor.max(certificate.not_before()).max(ca.not_before()),
        }
    }
}

impl From<u64> for Date {
    fn from(now: u64) -> Self {
        Self::Known(now)
    }
}

/// Why a key, certificate or request was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are not the thing named.
    #[error("not a well-formed {0}")]
    Malformed(&'static str),
    /// The key is of another kind.
    #[error("the key is not ECDSA P-256")]
    KeyType,
    /// A request is not signed by the key in it.
    #[error("the certificate request is for another key than the one that signed it")]
    RequestSignature,
    /// The zone's CA did not sign the certificate.
    #[error("the certificate belongs to another zone")]
    OtherZone,
    /// A CA certificate was presented as a member's.
    #[error("a CA certificate cannot stand for a member")]
    IsCa,
    /// A member's certificate was presented as a CA's.
    #[error("the zone's certificate is not a CA certificate")]
    NotCa,
    /// The certificate's extended key usage excludes TLS.
    #[error("the certificate is not meant for TLS")]
    Usage,
    /// The certificate or its CA has expired.
    #[error("the certificate has expired")]
    Expired,
    /// The certificate or its CA is not valid yet.
    #[error("the certificate is not valid yet: check the clocks on both sides")]
    NotYetValid,
    /// A certificate is for another key or member than the one expected.
    #[error("the certificate is for another key or member")]
    OtherSubject,
    /// A certificate or request could not be made.
    #[error("cannot make the certificate: {0}")]
    Issue(String),
}

/// A certificate and its key.
#[derive(Clone, Debug)]
pub struct Identity {
    /// What is shown to the peer.
    pub certificate: Certificate,
    /// What proves that it is ours.
    pub key: PrivateKey,
}

/// What a member needs to take part in a zone.
#[derive(Clone, Debug)]
pub struct Credentials {
    /// The zone's CA, against which peers are checked.
    pub ca: Certificate,
    /// The member's operational certificate.
    pub certificate: Certificate,
    /// Its key.
    pub key: PrivateKey,
}

/// What a device returns with a renewal request, to show which nonce it answers.
pub fn nonce_hash(nonce: &[u8]) -> [u8; 16] {
    sha256_prefix(nonce)
}

pub(crate) fn sha256_prefix<const N: usize>(data: &[u8]) -> [u8; N] {
    let digest = ring::digest::digest(&ring::digest::SHA256, data);
    std::array::from_fn(|index| digest.as_ref()[index])
}

#[cfg(test)]
mod tests;
