//! Identifiers that are no secret.

use core::fmt;
use core::str::FromStr;

/// The number by which a car marks one attempt to match. Many cars reuse theirs. Prints as lower-case hex.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RunId(pub [u8; 8]);

/// A network identifier. Prints as lower-case hex, and as upper-case with `{:X}`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Nid(pub [u8; 7]);

/// The 17-byte name of a car or charger. ISO 15118-3 wants it all zero, which is the default.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct StationId(pub [u8; 17]);

/// How a network's key may be passed on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SecurityLevel {
    /// Level 0: also at the push of a button. SLAC uses this level.
    SimpleConnect,
    /// Level 1: only by password.
    Secure,
}

impl Nid {
    /// The level in the last byte, or `None` for the two reserved values.
    pub fn security_level(self) -> Option<SecurityLevel> {
        match (self.0[6] >> 4) & 0b11 {
            0 => Some(SecurityLevel::SimpleConnect),
            1 => Some(SecurityLevel::Secure),
            _ => None,
        }
    }
}

impl StationId {
    /// Whether every byte is zero.
    pub fn is_zero(&self) -> bool {
        *self == Self::default()
    }
}

/// Text is not the hex form of a key or identifier. The error does not repeat the text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseHexError {
    /// A character is neither a hex digit nor a separator.
    #[error("character {position} is not a hex digit")]
    Character {
        /// Its place, from 1.
        position: usize,
    },
    /// There are too few or too many digits.
    #[error("expected {expected} hex digits, found {found}")]
    Length {
        /// The number of digits wanted.
        expected: usize,
        /// The number of digits in the text.
        found: usize,
    },
}

/// Reads hex in either case, with an optional `0x`, and with colons, dashes, dots or spaces anywhere.
pub(crate) fn parse_hex(text: &str, bytes: &mut [u8]) -> Result<(), ParseHexError> {
    let trimmed = text.trim_start();
    let digits = trimmed.strip_prefix("0x").or_else(|| trimmed.strip_prefix("0X")).unwrap_or(trimmed);
    let skipped = text[..text.len() - digits.len()].chars().count();
    let mut found = 0;
    for (index, character) in digits.chars().enumerate() {
        if character.is_whitespace() || matches!(character, ':' | '-' | '.') {
            continue;
        }
        let digit =
            character.to_digit(16).ok_or(ParseHexError::Character { position: skipped + index + 1 })?;
        if let Some(byte) = bytes.get_mut(found / 2) {
            *byte = (*byte << 4) | digit as u8;
        }
        found += 1;
    }
    let expected = bytes.len() * 2;
    if found == expected { Ok(()) } else { Err(ParseHexError::Length { expected, found }) }
}

macro_rules! hex_identifiers {
    ($($name:ident),*) => {$(
        newtype_wire!($name);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
        }

        impl fmt::UpperHex for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({self})", stringify!($name))
            }
        }

        impl FromStr for $name {
            type Err = ParseHexError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let mut id = Self::default();
                parse_hex(text, &mut id.0).map(|()| id)
            }
        }
    )*};
}
hex_identifiers!(RunId, Nid, StationId);
