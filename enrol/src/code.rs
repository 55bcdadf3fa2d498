use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

/// X.509 allows no longer common name.
const MAX_LENGTH: usize = 64;

/// A device's name for life: its manufacturer's code, a hyphen and a serial number, as in `ACME-WB11-000123`.
///
/// Case does not count, and codes are shown in upper case.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct DeviceCode(String);

impl DeviceCode {
    /// The code as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for DeviceCode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let is_part = |part: &str| {
            part.starts_with(|first: char| first.is_ascii_alphanumeric())
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte))
        };
        if text.len() <= MAX_LENGTH && text.contains('-') && text.split('-').all(is_part) {
            Ok(Self(text.to_ascii_uppercase()))
        } else {
            Err(Error::DeviceCode(text.to_owned()))
        }
    }
}

impl TryFrom<String> for DeviceCode {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl fmt::Display for DeviceCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_has_a_manufacturer_and_a_serial_in_plain_characters() {
        assert_eq!("acme-wb1.1-007".parse::<DeviceCode>().unwrap().as_str(), "ACME-WB1.1-007");
        for typed in
            ["", "ACME", "ACME-", "-1", "A--1", "..-1", "A-1 2", "A-é", &format!("A-{}", "1".repeat(63))]
        {
            assert!(typed.parse::<DeviceCode>().is_err(), "{typed:?}");
        }
    }
}
