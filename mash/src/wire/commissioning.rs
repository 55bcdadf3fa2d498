//! The messages that admit a device to a zone, and those that renew its certificate.

use super::status::codes;
use super::{DecodeError, Map, Value};

codes! {
    /// Why commissioning ended.
    ErrorCode {
        SUCCESS = 0 "success",
        AUTHENTICATION_FAILED = 1 "authentication failed",
        CONFIRMATION_FAILED = 2 "confirmation failed",
        CSR_FAILED = 3 "CSR failed",
        INSTALL_FAILED = 4 "installation failed",
        BUSY = 5 "busy",
        ZONE_TYPE_EXISTS = 10 "zone type exists",
        INTERNAL = 255 "internal error",
    }
}

codes! {
    /// What a device made of a certificate.
    InstallStatus {
        SUCCESS = 0 "success",
        CSR_FAILED = 1 "CSR failed",
        INSTALL_FAILED = 2 "installation failed",
        INVALID_CERTIFICATE = 3 "invalid certificate",
        INVALID_NONCE = 4 "not the key that was asked for",
    }
}

/// Whose spelling a message has, where the two sources of MASH differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    /// The Go reference: numbered renewal messages, named RemoveZone parameters.
    Reference,
    /// The zone lifecycle text: named renewal messages, numbered RemoveZone parameters.
    Text,
}

/// A message on a commissioning connection.
///
/// The reference's exchange runs `PaseRequest`, `PaseResponse`, `PaseConfirm`, `PaseComplete` and
/// the four of [`Renewal`]. The bound exchange begins with `Parameters`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Commissioning {
    /// Type 1, from the controller.
    PaseRequest {
        /// The controller's share.
        share: Vec<u8>,
    },
    /// Type 2, from the device.
    PaseResponse {
        /// The device's share.
        share: Vec<u8>,
        /// The device's confirmation, in the bound exchange.
        confirmation: Option<Vec<u8>>,
    },
    /// Type 3, from the controller.
    PaseConfirm {
        /// The controller's confirmation.
        confirmation: Vec<u8>,
    },
    /// Type 4, from the device.
    PaseComplete {
        /// The device's confirmation.
        confirmation: Vec<u8>,
        /// Whether the controller's confirmation was right.
        code: ErrorCode,
    },
    /// Type 5, from the device, straight after the TLS handshake: how the setup code is hashed.
    Parameters {
        /// The salt of the slow hash.
        salt: Vec<u8>,
        /// Its iteration count.
        iterations: u32,
    },
    /// Types 30 to 33.
    Certificate(Renewal),
    /// Type 255, from either side, which then closes.
    Error {
        /// The kind of error.
        code: ErrorCode,
        /// A sentence about it. From a peer, so not fit to print as it is.
        text: String,
        /// When to try again; 0 gives no hint.
        retry_after_ms: u32,
    },
}

/// A step in giving a device a certificate, for the first time or again.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Renewal {
    /// Type 30, from the controller.
    Request {
        /// 32 random bytes.
        nonce: Vec<u8>,
        /// The zone's CA certificate (DER), when commissioning.
        zone_ca: Option<Vec<u8>>,
    },
    /// Type 31, from the device.
    Csr {
        /// A PKCS#10 request (DER) for a fresh key.
        csr: Vec<u8>,
        /// The first 16 bytes of the nonce's SHA-256.
        nonce_hash: Option<Vec<u8>>,
    },
    /// Type 32, from the controller.
    Install {
        /// The new certificate (DER).
        certificate: Vec<u8>,
        /// Counts the certificates of this membership.
        sequence: u32,
    },
    /// Type 33, from the device.
    Ack {
        /// The outcome.
        status: InstallStatus,
        /// The sequence number of the certificate now in use.
        sequence: u32,
    },
}

const FIRST_RENEWAL_TYPE: usize = 30;
const RENEWAL_NAMES: [&str; 4] =
    ["cert_renewal_req", "cert_renewal_csr", "cert_renewal_install", "cert_renewal_ack"];

impl Commissioning {
    /// Decodes one frame.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let map = Map::decode(bytes)?;
        if let Some((step, _)) = Renewal::from_map(&map) {
            return Ok(Self::Certificate(step));
        }
        let bytes = |name| owned_bytes(&map, 2).ok_or(DecodeError::Field(name));
        let code = |key| map.optional_int(key, "error code").map(|code| ErrorCode(code.unwrap_or(0)));
        Ok(match map.int::<u8>(1) {
            Some(1) => Self::PaseRequest { share: bytes("share")? },
            Some(2) => Self::PaseResponse { share: bytes("share")?, confirmation: owned_bytes(&map, 3) },
            Some(3) => Self::PaseConfirm { confirmation: bytes("confirmation")? },
            Some(4) => {
                Self::PaseComplete { confirmation: owned_bytes(&map, 2).unwrap_or_default(), code: code(3)? }
            }
            Some(5) => Self::Parameters {
                salt: bytes("salt")?,
                iterations: map.int(3).ok_or(DecodeError::Field("iteration count"))?,
            },
            Some(255) => Self::Error {
                code: code(2)?,
                text: map.text(3).unwrap_or_default().into(),
                retry_after_ms: map.optional_int(4, "retry time")?.unwrap_or(0),
            },
            _ => return Err(DecodeError::Field("message type")),
        })
    }

    /// Encodes one frame.
    pub fn encode(&self) -> Vec<u8> {
        let typed = |number: u8| Map::new().with(1, number);
        match self {
            Self::PaseRequest { share } => typed(1).with(2, &share[..]).with(3, &b"mash-controller"[..]),
            Self::PaseResponse { share, confirmation } => {
                typed(2).with(2, &share[..]).with_some(3, confirmation.as_deref())
            }
            Self::PaseConfirm { confirmation } => typed(3).with(2, &confirmation[..]),
            Self::PaseComplete { confirmation, code } => typed(4).with(2, &confirmation[..]).with(3, code.0),
            Self::Parameters { salt, iterations } => typed(5).with(2, &salt[..]).with(3, *iterations),
            Self::Certificate(step) => step.to_map(Spelling::Reference),
            Self::Error { code, text, retry_after_ms } => typed(255)
                .with(2, code.0)
                .with_some(3, Some(text.as_str()).filter(|text| !text.is_empty()))
                .with(4, *retry_after_ms),
        }
        .encode()
    }
}

impl Renewal {
    /// `None` unless the type and every field fit, since requests and responses share these numbers.
    pub(super) fn from_map(map: &Map) -> Option<(Self, Spelling)> {
        let (index, spelling) = match map.get(1)? {
            Value::Text(name) => (RENEWAL_NAMES.iter().position(|known| known == name)?, Spelling::Text),
            number => (number.as_int::<usize>()?.checked_sub(FIRST_RENEWAL_TYPE)?, Spelling::Reference),
        };
        let sequence = || map.optional_int(3, "sequence").ok().map(|sequence| sequence.unwrap_or(0));
        let step = match index {
            _ if map.get(4).is_some() => return None,
            0 => Self::Request { nonce: owned_bytes(map, 2)?, zone_ca: owned_bytes(map, 3) },
            1 => Self::Csr { csr: owned_bytes(map, 2)?, nonce_hash: owned_bytes(map, 3) },
            2 => Self::Install { certificate: owned_bytes(map, 2)?, sequence: sequence()? },
            3 => Self::Ack { status: InstallStatus(map.int(2)?), sequence: sequence()? },
            _ => return None,
        };
        Some((step, spelling))
    }

    pub(super) fn to_map(&self, spelling: Spelling) -> Map {
        let fields = Map::new();
        let (index, fields) = match self {
            Self::Request { nonce, zone_ca } => {
                (0, fields.with(2, &nonce[..]).with_some(3, zone_ca.as_deref()))
            }
            Self::Csr { csr, nonce_hash } => {
                (1, fields.with(2, &csr[..]).with_some(3, nonce_hash.as_deref()))
            }
            Self::Install { certificate, sequence } => {
                (2, fields.with(2, &certificate[..]).with(3, *sequence))
            }
            Self::Ack { status, sequence } => (3, fields.with(2, status.0).with(3, *sequence)),
        };
        match spelling {
            Spelling::Reference => fields.with(1, (FIRST_RENEWAL_TYPE + index) as u8),
            Spelling::Text => fields.with(1, RENEWAL_NAMES[index]),
        }
    }
}

fn owned_bytes(map: &Map, key: u8) -> Option<Vec<u8>> {
    map.bytes(key).map(<[u8]>::to_vec)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_and_their_bytes() {
        use Commissioning::*;
        for (message, bytes) in [
            (PaseRequest { share: vec![4] }, "a30101024104034f6d6173682d636f6e74726f6c6c6572"),
            (PaseResponse { share: vec![4], confirmation: None }, "a20102024104"),
            (PaseResponse { share: vec![4], confirmation: Some(vec![9]) }, "a30102024104034109"),
            (PaseConfirm { confirmation: vec![9] }, "a20103024109"),
            (PaseComplete { confirmation: vec![9], code: ErrorCode(2) }, "a301040241090302"),
            (Parameters { salt: vec![1], iterations: 1000 }, "a30105024101031903e8"),
            (
                Certificate(Renewal::Request { nonce: vec![1], zone_ca: Some(vec![2]) }),
                "a301181e024101034102",
            ),
            (Certificate(Renewal::Csr { csr: vec![1], nonce_hash: None }), "a201181f024101"),
            (Certificate(Renewal::Install { certificate: vec![1], sequence: 2 }), "a30118200241010302"),
            (Certificate(Renewal::Ack { status: InstallStatus(0), sequence: 2 }), "a301182102000302"),
            (Error { code: ErrorCode::BUSY, text: "x".into(), retry_after_ms: 0 }, "a40118ff02050361780400"),
        ] {
            assert_eq!(hex::encode(message.encode()), bytes);
            assert_eq!(Commissioning::decode(&hex::decode(bytes).unwrap()), Ok(message));
        }
    }
}
