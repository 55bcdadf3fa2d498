use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Error, sha256_prefix};

macro_rules! id {
    ($(#[$doc:meta])* $name:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String", into = "String")]
        pub struct $name([u8; 8]);

        impl $name {
            /// The first eight bytes of the SHA-256 of `data`.
            pub(crate) fn of(data: &[u8]) -> Self {
                Self(sha256_prefix(data))
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                hex::FromHex::from_hex(text).map(Self).map_err(|_| Error::Malformed($what))
            }
        }

        impl TryFrom<String> for $name {
            type Error = Error;

            fn try_from(text: String) -> Result<Self, Error> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(id: $name) -> Self {
                hex::encode(id.0)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&hex::encode(self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

id!(
    /// Names a zone: 16 hex digits from its CA's fingerprint, or from the key of an unbound exchange.
    ZoneId,
    "zone id (16 hex digits)"
);
id!(
    /// Names a member within one zone: 16 hex digits from its first key. It survives renewal.
    DeviceId,
    "device id (16 hex digits)"
);

/// Who runs a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ZoneType {
    /// A grid operator.
    Grid,
    /// The building's energy manager.
    Local,
    /// A conformance runner.
    Test,
}

impl ZoneType {
    /// 1 is the highest.
    pub fn priority(self) -> u8 {
        match self {
            Self::Grid => 1,
            Self::Local => 2,
            Self::Test => 3,
        }
    }

    /// The name as it stands in a CA's subject.
    pub fn name(self) -> &'static str {
        match self {
            Self::Grid => "GRID",
            Self::Local => "LOCAL",
            Self::Test => "TEST",
        }
    }

    pub(super) fn from_name(name: &str) -> Option<Self> {
        [Self::Grid, Self::Local, Self::Test].into_iter().find(|kind| kind.name() == name)
    }
}

impl fmt::Display for ZoneType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
