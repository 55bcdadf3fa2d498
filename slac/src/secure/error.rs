//! What can be wrong with keys, certificates and settings.

use super::{Role, Suite};

/// Why keys, certificates or settings cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A PEM block is cut off, or is not Base64.
    #[error("a PEM block is cut off or damaged; copy it again, from its BEGIN line to its END line")]
    DamagedPem,
    /// The input holds no certificate.
    #[error("no X.509 certificate found; expected PEM (BEGIN CERTIFICATE) or DER")]
    NoCertificate,
    /// The input holds no private key.
    #[error("no private key found; expected a P-256, RSA or DSA key in PEM or DER")]
    NoKey,
    /// The private key is protected by a password.
    #[error("the private key is protected by a password; remove it with `openssl pkey`")]
    EncryptedKey,
    /// The key's algorithm or size is in no suite.
    #[error("unsupported key; use P-256, RSA of 2048 to 4096 bits, or DSA of 2048 or 3072 bits")]
    UnsupportedKey,
    /// The private key belongs to none of the certificates that came with it.
    #[error("the private key does not belong to the certificate")]
    KeyMismatch,
    /// A certificate does not name the role in which it is to be used.
    #[error("not a {0}'s certificate: its subject needs DC={attribute}, and no other role", attribute = .0.attribute())]
    WrongRole(Role),
    /// No root was given.
    #[error("no root certificate given, so no peer could be trusted")]
    NoRoot,
    /// A root is not a certificate authority's.
    #[error("a root is not a CA certificate; it needs basicConstraints CA:TRUE and keyUsage keyCertSign")]
    RootNotAuthority,
    /// The credentials are not enough for any suite.
    #[error(
        "the certificates serve no cipher suite: signing needs keyUsage digitalSignature, and a car also \
         needs keyAgreement (P-256) or keyEncipherment (RSA) under the same subject and issuer"
    )]
    NoSuite,
    /// A suite was asked for that the credentials are not enough for.
    #[error("no certificate serves the suite {0}; add one or leave the suite out")]
    SuiteUnavailable(Suite),
    /// The certificates do not fit a `CM_PKCS_CERT` message.
    #[error(
        "the certificate chain is too long for CM_PKCS_CERT, which carries 5 certificates and 7000 bytes"
    )]
    ChainTooLong,
    /// A name or date cannot be written into a certificate.
    #[error("a certificate needs a name of 1 to 64 characters, and dates from 1970 to 9999")]
    Unencodable,
}
