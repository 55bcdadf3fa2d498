//! The manufacturers' CAs, by which both HTTPS servers tell a genuine device code.

use anyhow::Result;
use enrol::DeviceCode;
use enrol::internal::{Facts, provider};
use rusqlite::Connection;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{CertificateError, RootCertStore};

use crate::database::{Database, Queries};
use crate::net::http::Refusal;
use crate::sync::Manufacturer;

pub(crate) fn add(db: &Connection, code: &str, ca: &[u8]) -> Result<()> {
    db.run("INSERT OR IGNORE INTO manufacturers (code, ca) VALUES (?, ?)", (code, ca)).map(drop)
}

pub(crate) fn list(db: &Connection) -> Result<Vec<Manufacturer>> {
    let rows = db.all::<(String, Vec<u8>)>("SELECT code, ca FROM manufacturers ORDER BY code, ca", [])?;
    Ok(rows.into_iter().map(|(code, ca)| Manufacturer { code, ca: ca.into() }).collect())
}

/// The CAs that may sign `device`: those of each code that it starts with.
pub(crate) fn authorities(db: &Connection, device: &DeviceCode) -> Result<Vec<Vec<u8>>> {
    let mut found = Vec::new();
    for code in codes(device) {
        found.extend(
            db.all("SELECT ca FROM manufacturers WHERE code = ?", [code])?.into_iter().map(|(ca,)| ca),
        );
    }
    Ok(found)
}

/// `A` and `A-B` for the device `A-B-1`.
pub(crate) fn codes(device: &DeviceCode) -> impl DoubleEndedIterator<Item = &str> {
    device.as_str().match_indices('-').map(|(end, _)| &device.as_str()[..end])
}

/// The code of the device that has shown `chain`, and proved its key, in the handshake.
pub(crate) fn authenticate(database: &Database, chain: &[CertificateDer<'_>]) -> Result<DeviceCode> {
    let refuse = |reason, message: String| Refusal::forbidden(reason, message);
    let (leaf, issuers) = chain.split_first().ok_or_else(|| {
        refuse("no_certificate", "show the factory certificate in the TLS handshake".into())
    })?;
    let name = Facts::of(leaf).map(|facts| facts.common_name).unwrap_or_default();
    let device: DeviceCode =
        name.parse().map_err(|error| refuse("device_forged", format!("the certificate's name {error}")))?;

    let mut roots = RootCertStore::empty();
    roots
        .add_parsable_certificates(database.read(|db| authorities(db, &device))?.into_iter().map(Into::into));
    if roots.is_empty() {
        return Err(
            refuse("manufacturer_unknown", format!("no manufacturer is registered for {device}")).into()
        );
    }
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build()?;
    verifier.verify_client_cert(leaf, issuers, UnixTime::now()).map_err(|error| match error {
        rustls::Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => refuse("device_forged", format!("the certificate of {device} is not from its manufacturer")),
        error => refuse("identity_unusable", format!("the certificate of {device} cannot be used: {error}")),
    })?;
    Ok(device)
}
