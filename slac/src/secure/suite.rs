//! The cipher suites, and the numbers that stand for them on the wire.

use core::fmt;

/// A kind of key pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyKind {
    /// NIST P-256, for ECDSA and ECDH.
    P256,
    /// RSA of 2048 to 4096 bits.
    Rsa,
    /// DSA of 2048 or 3072 bits. It signs only.
    Dsa,
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::P256 => "P-256",
            Self::Rsa => "RSA",
            Self::Dsa => "DSA",
        })
    }
}

/// How a run signs its messages and encrypts its key. Every suite hashes with SHA-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Suite {
    /// ECDSA and ECDH on P-256, with AES-256-CBC.
    P256Aes256,
    /// RSA signatures and RSA key transport, with AES-128-CBC.
    RsaAes128,
    /// DSA signatures and RSA key transport, with AES-128-CBC: the suite that Green PHY makes mandatory.
    DsaRsaAes128,
}

impl Suite {
    /// Every suite, best first.
    pub const ALL: &'static [Self] = &[Self::P256Aes256, Self::RsaAes128, Self::DsaRsaAes128];

    /// The number in `CM_SLAC_PARM` and `CM_PKCS_CERT`. No public text assigns any, so these are ours.
    pub const fn code(self) -> u16 {
        match self {
            Self::DsaRsaAes128 => 1,
            Self::RsaAes128 => 2,
            Self::P256Aes256 => 3,
        }
    }

    /// The suite with this number, if there is one.
    pub fn from_code(code: u16) -> Option<Self> {
        Self::ALL.iter().copied().find(|suite| suite.code() == code)
    }

    /// The name used in configuration and reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::P256Aes256 => "p256-aes256",
            Self::RsaAes128 => "rsa-aes128",
            Self::DsaRsaAes128 => "dsa-rsa-aes128",
        }
    }

    /// The suite with this name, if there is one. Case does not matter.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|suite| suite.name().eq_ignore_ascii_case(name))
    }

    /// The kind of key with which both sides sign.
    pub const fn signing_key(self) -> KeyKind {
        match self {
            Self::P256Aes256 => KeyKind::P256,
            Self::RsaAes128 => KeyKind::Rsa,
            Self::DsaRsaAes128 => KeyKind::Dsa,
        }
    }

    /// The kind of key with which the car decrypts.
    pub const fn decrypting_key(self) -> KeyKind {
        match self {
            Self::P256Aes256 => KeyKind::P256,
            Self::RsaAes128 | Self::DsaRsaAes128 => KeyKind::Rsa,
        }
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
