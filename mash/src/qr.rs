//! Setup codes, discriminators and the QR payload that carries both.

use std::fmt;
use std::str::FromStr;

use qrcode::QrCode;
use qrcode::render::{svg, unicode::Dense1x2};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::random;

/// Why a text is no setup code or QR payload. The text itself is never repeated, since it may hold a code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The prefix or the number of fields is wrong.
    #[error("not a MASH QR text: expected MASH:1:<discriminator>:<8 digits>")]
    Layout,
    /// The payload is of a version that we do not know.
    #[error("the QR text is not of version 1")]
    Version,
    /// The discriminator is out of range.
    #[error("a discriminator is a number from 0 to 4095")]
    Discriminator,
    /// The setup code is not eight digits.
    #[error("a setup code is exactly 8 digits")]
    SetupCode,
    /// The optional last two fields are wrong.
    #[error("the vendor and product in a QR text are 16-bit numbers")]
    VendorProduct,
}

/// The eight digits that let a controller commission a device.
#[derive(Clone)]
pub struct SetupCode(Zeroizing<String>);

impl SetupCode {
    /// A random code for which [`is_allowed`](Self::is_allowed) holds.
    pub fn generate() -> Self {
        loop {
            let code = Self(Zeroizing::new(format!("{:08}", random::below(100_000_000))));
            if code.is_allowed() {
                return code;
            }
        }
    }

    /// False for the twelve codes that people would try first: one digit repeated, 12345678 and 87654321.
    pub fn is_allowed(&self) -> bool {
        let repeated = self.0.as_bytes().windows(2).all(|pair| pair[0] == pair[1]);
        !repeated && !matches!(self.digits(), "12345678" | "87654321")
    }

    /// The secret itself.
    pub fn digits(&self) -> &str {
        &self.0
    }
}

impl FromStr for SetupCode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text.len() == 8 && is_decimal(text) {
            Ok(Self(Zeroizing::new(text.to_owned())))
        } else {
            Err(Error::SetupCode)
        }
    }
}

impl PartialEq for SetupCode {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_bytes().ct_eq(other.0.as_bytes()).into()
    }
}

impl Eq for SetupCode {}

impl fmt::Debug for SetupCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SetupCode(..)")
    }
}

/// The public 12-bit number by which a controller picks a device out of those that wait. It is not unique.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "u16")]
pub struct Discriminator(u16);

impl Discriminator {
    const COUNT: u16 = 4096;

    /// `None` above 4095.
    pub fn new(value: u16) -> Option<Self> {
        (value < Self::COUNT).then_some(Self(value))
    }

    /// A random discriminator.
    pub fn generate() -> Self {
        Self(random::below(Self::COUNT.into()) as u16)
    }

    /// The number.
    pub fn get(self) -> u16 {
        self.0
    }
}

impl TryFrom<u16> for Discriminator {
    type Error = Error;

    fn try_from(value: u16) -> Result<Self, Error> {
        Self::new(value).ok_or(Error::Discriminator)
    }
}

impl FromStr for Discriminator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.parse().ok().filter(|_| is_decimal(text)).and_then(Self::new).ok_or(Error::Discriminator)
    }
}

impl fmt::Display for Discriminator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a device's QR code says. It is written with four fields, and read with four or six.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QrPayload {
    /// Finds the device.
    pub discriminator: Discriminator,
    /// Proves the right to commission it.
    pub code: SetupCode,
}

impl QrPayload {
    /// The payload with these values.
    pub fn new(discriminator: Discriminator, code: SetupCode) -> Self {
        Self { discriminator, code }
    }

    /// A random discriminator and code.
    pub fn generate() -> Self {
        Self::new(Discriminator::generate(), SetupCode::generate())
    }

    /// `MASH:1:<discriminator>:<code>`.
    pub fn text(&self) -> Zeroizing<String> {
        Zeroizing::new(format!("MASH:1:{}:{}", self.discriminator, self.code.digits()))
    }

    /// The QR code in block characters, for a terminal with light text on a dark ground.
    pub fn terminal(&self) -> String {
        self.symbol().render().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build()
    }

    /// The QR code as an SVG document.
    pub fn svg(&self) -> String {
        self.symbol().render::<svg::Color<'_>>().min_dimensions(232, 232).build()
    }

    fn symbol(&self) -> QrCode {
        QrCode::new(self.text().as_bytes()).expect("20 characters fit in a QR code")
    }
}

impl FromStr for QrPayload {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let fields: Vec<&str> = text.trim().splitn(7, ':').collect();
        let ["MASH", version, discriminator, code, ref ids @ ..] = fields[..] else {
            return Err(Error::Layout);
        };
        if version != "1" {
            return Err(Error::Version);
        }
        if !matches!(ids.len(), 0 | 2) {
            return Err(Error::Layout);
        }
        if !ids.iter().all(|id| is_u16(id)) {
            return Err(Error::VendorProduct);
        }
        Ok(Self::new(discriminator.parse()?, code.parse()?))
    }
}

fn is_decimal(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_u16(text: &str) -> bool {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u16::from_str_radix(digits, 16).is_ok(),
        None => text.parse::<u16>().is_ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn four_or_six_fields_are_read_and_four_written() {
        for text in ["MASH:1:7:00202021", " MASH:1:0007:00202021\n", "MASH:1:7:00202021:0x1234:22136"] {
            assert_eq!(*text.parse::<QrPayload>().unwrap().text(), "MASH:1:7:00202021");
        }
    }

    #[test]
    fn each_bad_field_is_named() {
        for (text, error) in [
            ("", Error::Layout),
            ("MT:1:7:20202021", Error::Layout),
            ("MASH:1:7:20202021:1", Error::Layout),
            ("MASH:2:7:20202021", Error::Version),
            ("MASH:1:4096:20202021", Error::Discriminator),
            ("MASH:1:+7:20202021", Error::Discriminator),
            ("MASH:1:7:2020202", Error::SetupCode),
            ("MASH:1:7:+2020202", Error::SetupCode),
            ("MASH:1:7:20202021:0x10000:1", Error::VendorProduct),
        ] {
            assert_eq!(text.parse::<QrPayload>(), Err(error), "{text}");
        }
    }

    #[test]
    fn guessable_codes_are_not_allowed() {
        let allowed = |text: &str| text.parse::<SetupCode>().unwrap().is_allowed();
        assert!((0..10).all(|digit| !allowed(&digit.to_string().repeat(8))));
        assert!(!allowed("12345678") && !allowed("87654321"));
        assert!(allowed("00000001") && allowed("99999998"));
    }

    #[test]
    fn debug_output_hides_the_code() {
        let payload = QrPayload::generate();
        assert!(!format!("{payload:?}").contains(payload.code.digits()));
    }
}
