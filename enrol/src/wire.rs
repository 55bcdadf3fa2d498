//! The JSON messages that `openapi.yaml` describes. Unknown fields are ignored, so that they can grow.
#![allow(missing_docs, reason = "the OpenAPI file documents each field")]

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::Address;

pub const REFERRAL_PATH: &str = "/v1/referral";
pub const LICENCE_PATH: &str = "/v1/licence";

const MAX_EXCERPT_CHARS: usize = 240;
const MAX_LABEL_BYTES: usize = 255;

#[derive(Debug, Serialize, Deserialize)]
pub struct ReferralRequest {}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum ReferralAnswer {
    Unknown { retry_after_s: serde_json::Number },
    Known(Referral),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Referral {
    #[serde(deserialize_with = "label")]
    pub operator: String,
    pub registration: Address,
    pub public_key: Der,
    pub token: Token,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LicenceRequest {
    pub csr: Der,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LicenceAnswer {
    /// The licence, then any intermediates that the service wants to see.
    pub chain: Vec<Der>,
    pub service: Address,
    pub next_token: Token,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Problem {
    pub reason: String,
    #[serde(default)]
    pub message: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum ServiceLine {
    Welcome,
    Ping,
    Redirect {
        address: Address,
    },
    #[serde(other)]
    Other,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum DeviceLine {
    Report {
        data: serde_json::Value,
    },
    #[serde(other)]
    Other,
}

/// Good for one licence.
#[derive(Clone, Serialize)]
pub struct Token(pub Zeroizing<String>);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

impl<'de> Deserialize<'de> for Token {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        label(deserializer).map(|text| Self(text.into()))
    }
}

/// DER, as base64 in JSON. It may be a private key.
#[derive(Clone)]
pub struct Der(pub Zeroizing<Vec<u8>>);

impl From<Vec<u8>> for Der {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl fmt::Debug for Der {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Der({} bytes)", self.0.len())
    }
}

impl Serialize for Der {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(STANDARD.encode(&self.0)))
    }
}

impl<'de> Deserialize<'de> for Der {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut text = Zeroizing::<String>::deserialize(deserializer)?;
        text.retain(|character| !character.is_ascii_whitespace());
        STANDARD.decode(&text).map(Self::from).map_err(|_| D::Error::custom("expected DER in base64"))
    }
}

/// Makes outside text short and harmless enough for a log line.
pub fn excerpt(text: &str) -> String {
    text.chars()
        .take(MAX_EXCERPT_CHARS)
        .map(|character| if textfile::is_unprintable(character) { ' ' } else { character })
        .collect()
}

fn label<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = String::deserialize(deserializer)?;
    if text.is_empty() || text.len() > MAX_LABEL_BYTES || text.contains(char::is_control) {
        return Err(D::Error::custom(format_args!(
            "expected 1 to {MAX_LABEL_BYTES} bytes of printable text"
        )));
    }
    Ok(text)
}
