//! Certificates and keys, from files.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use mtls::{Credentials, Roots};

use crate::{DeviceCode, Error};

/// The central party's root certificate, or several while one replaces another.
#[derive(Debug, Clone)]
pub struct Root(pub(crate) Roots);

impl Root {
    /// Reads a PEM file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        Ok(Self(Roots::load(path)?))
    }
}

/// A certificate from the manufacturer whose common name is the device code, and the key that proves it.
#[derive(Debug, Clone)]
pub struct Identity {
    code: DeviceCode,
    pub(crate) credentials: Credentials,
}

impl Identity {
    /// Reads PEM files: the certificate, followed by any intermediates, and its private key.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, Error> {
        let credentials = Credentials::load(certificate, key)?;
        let name = Facts::of(credentials.leaf()).map(|facts| facts.common_name).unwrap_or_default();
        let code =
            name.parse().map_err(|error| Error::file(certificate, format!("its common name {error}")))?;
        Ok(Self { code, credentials })
    }

    /// The device code.
    pub fn code(&self) -> &DeviceCode {
        &self.code
    }
}

/// What enrolment reads in a certificate. Nothing here is verified.
pub struct Facts {
    /// Empty unless the subject has exactly one.
    pub common_name: String,
    /// The serial number's content octets.
    pub serial: Vec<u8>,
    /// The whole SubjectPublicKeyInfo.
    pub public_key: Vec<u8>,
    /// In Unix seconds.
    pub not_before: i64,
    /// In Unix seconds.
    pub not_after: i64,
    /// Whether it may sign certificates.
    pub is_ca: bool,
}

impl Facts {
    /// Returns `None` if `der` is no certificate.
    pub fn of(der: &[u8]) -> Option<Self> {
        let (_, certificate) = x509_parser::parse_x509_certificate(der).ok()?;
        let mut names = certificate.subject().iter_common_name();
        let name = names.next().filter(|_| names.next().is_none()).and_then(|name| name.as_str().ok());
        Some(Self {
            common_name: name.unwrap_or_default().to_owned(),
            serial: certificate.raw_serial().to_vec(),
            public_key: certificate.public_key().raw.to_vec(),
            not_before: certificate.validity().not_before.timestamp(),
            not_after: certificate.validity().not_after.timestamp(),
            is_ca: certificate.is_ca(),
        })
    }
}

/// The wall clock, in seconds.
pub fn unix_time() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs().cast_signed())
}
