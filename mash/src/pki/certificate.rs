use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use x509_parser::prelude::{ExtendedKeyUsage, FromDer, ParsedExtension, X509Certificate};
use x509_parser::x509::AttributeTypeAndValue;

use super::key::PublicKey;
use super::{CLOCK_SKEW, DeviceId, Error, PrivateKey, RENEWAL_WINDOW, VALIDITY, ZoneId, ZoneType};

/// The organisation that marks a certificate as a controller's.
pub(super) const CONTROLLER: &str = "MASH Controller";

/// A well-formed X.509 certificate for a P-256 key. It serialises as the hex of its DER, and is cheap to clone.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Certificate(Arc<Parsed>);

struct Parsed {
    der: Box<[u8]>,
    key: PublicKey,
    common_name: String,
    organisation: String,
    zone_type: ZoneType,
    is_ca: bool,
    not_before: u64,
    not_after: u64,
}

impl Certificate {
    /// Reads a certificate. Nothing is trusted until [`verify`](Self::verify).
    pub fn from_der(der: &[u8]) -> Result<Self, Error> {
        let x509 = parse(der)?;
        let subject = x509.subject();
        // The Go reference puts two units in one set, where their order is lost.
        let zone_type = texts(subject.iter_organizational_unit()).find_map(ZoneType::from_name);
        Ok(Self(Arc::new(Parsed {
            der: der.into(),
            key: PublicKey::from_info(x509.public_key().raw)?,
            common_name: texts(subject.iter_common_name()).next().unwrap_or_default().to_owned(),
            organisation: texts(subject.iter_organization()).next().unwrap_or_default().to_owned(),
            zone_type: zone_type.unwrap_or(ZoneType::Local),
            is_ca: x509.basic_constraints().map_err(|_| MALFORMED)?.is_some_and(|basic| basic.value.ca),
            not_before: x509.validity().not_before.timestamp().try_into().unwrap_or(0),
            not_after: x509.validity().not_after.timestamp().try_into().unwrap_or(0),
        })))
    }

    /// The certificate as it travels.
    pub fn der(&self) -> &[u8] {
        &self.0.der
    }

    /// The subject's common name, or nothing.
    pub fn common_name(&self) -> &str {
        &self.0.common_name
    }

    /// The subject's organisation, or nothing. On a zone's CA it is the owner's name.
    pub(crate) fn organisation(&self) -> &str {
        &self.0.organisation
    }

    /// The common name, if it is a device id.
    pub fn device_id(&self) -> Option<DeviceId> {
        self.common_name().parse().ok()
    }

    /// Whether the holder may write and invoke.
    pub fn is_controller(&self) -> bool {
        self.organisation() == CONTROLLER
    }

    /// Whether the basic constraints allow signing certificates.
    pub(crate) fn is_ca(&self) -> bool {
        self.0.is_ca
    }

    /// The type of the zone whose CA this is. A CA that names none is local.
    pub fn zone_type(&self) -> ZoneType {
        self.0.zone_type
    }

    /// The id of the zone whose CA this is.
    pub fn zone_id(&self) -> ZoneId {
        ZoneId::of(self.der())
    }

    /// The SHA-256 of the DER, in hex.
    pub fn fingerprint(&self) -> String {
        hex::encode(super::sha256_prefix::<32>(self.der()))
    }

    /// The start of validity, in Unix seconds.
    pub fn not_before(&self) -> u64 {
        self.0.not_before
    }

    /// The end of validity, in Unix seconds.
    pub fn not_after(&self) -> u64 {
        self.0.not_after
    }

    /// When its issuer replaces it. One that starts after `now` was made while a clock was wrong.
    pub(crate) fn renewal_date(&self, now: u64) -> u64 {
        if now < self.not_before() { now } else { self.not_after().saturating_sub(RENEWAL_WINDOW) }
    }

    /// How long its successor lasts. That one ends no earlier, because `now` may be the wrong date of the two.
    pub(crate) fn successor_lifetime(&self, now: u64) -> u64 {
        self.not_after().saturating_sub(now).max(VALIDITY)
    }

    /// The serial number in hex.
    pub fn serial(&self) -> String {
        let serial = self.x509().tbs_certificate.raw_serial();
        hex::encode(serial.strip_prefix(&[0]).unwrap_or(serial))
    }

    /// The subject key identifier, if there is one.
    pub fn subject_key_id(&self) -> Option<Vec<u8>> {
        self.x509().extensions().iter().find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::SubjectKeyIdentifier(id) => Some(id.0.to_vec()),
            _ => None,
        })
    }

    /// Whether this certifies `key`.
    pub fn matches_key(&self, key: &PrivateKey) -> bool {
        self.0.key == *key.public()
    }

    /// Checks that this is an operational certificate from `ca`, and that both are valid at `now`, give or
    /// take five minutes.
    pub fn verify(&self, ca: &Certificate, now: u64) -> Result<(), Error> {
        if !ca.is_ca() {
            return Err(Error::NotCa);
        }
        let x509 = self.x509();
        if x509.issuer().as_raw() != ca.x509().subject().as_raw()
            || !ca.0.key.signed(x509.tbs_certificate.as_ref(), &x509.signature_value.data)
        {
            return Err(Error::OtherZone);
        }
        if self.is_ca() {
            return Err(Error::IsCa);
        }
        let usage = x509.extended_key_usage().map_err(|_| MALFORMED)?.map(|usage| usage.value);
        if usage.is_some_and(|usage| !(usage.any || usage.client_auth || usage.server_auth)) {
            return Err(Error::Usage);
        }
        self.check_dates(ca, now)
    }

    /// The part of [`verify`](Self::verify) that depends on the time.
    pub(crate) fn check_dates(&self, ca: &Certificate, now: u64) -> Result<(), Error> {
        if now > self.not_after().min(ca.not_after()).saturating_add(CLOCK_SKEW) {
            return Err(Error::Expired);
        }
        if now.saturating_add(CLOCK_SKEW) < self.not_before().max(ca.not_before()) {
            return Err(Error::NotYetValid);
        }
        Ok(())
    }

    /// Whether the extended key usage, if there is one, allows this side of a TLS connection.
    pub(crate) fn may_act_as(&self, client: bool) -> bool {
        let x509 = self.x509();
        let allows = |usage: &ExtendedKeyUsage| {
            usage.any || if client { usage.client_auth } else { usage.server_auth }
        };
        x509.extended_key_usage().is_ok_and(|usage| usage.is_none_or(|usage| allows(usage.value)))
    }

    pub(super) fn key(&self) -> &PublicKey {
        &self.0.key
    }

    fn x509(&self) -> X509Certificate<'_> {
        parse(self.der()).expect("it was parsed when it was made")
    }
}

const MALFORMED: Error = Error::Malformed("X.509 certificate");

fn parse(der: &[u8]) -> Result<X509Certificate<'_>, Error> {
    match X509Certificate::from_der(der) {
        Ok(([], x509)) => Ok(x509),
        _ => Err(MALFORMED),
    }
}

pub(super) fn texts<'a>(
    values: impl Iterator<Item = &'a AttributeTypeAndValue<'a>>,
) -> impl Iterator<Item = &'a str> {
    values.filter_map(|value| value.as_str().ok())
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der() == other.der()
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Certificate({:?}, serial {})", self.common_name(), self.serial())
    }
}

impl TryFrom<String> for Certificate {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        Self::from_der(&hex::decode(text).map_err(|_| MALFORMED)?)
    }
}

impl From<Certificate> for String {
    fn from(certificate: Certificate) -> Self {
        hex::encode(certificate.der())
    }
}
