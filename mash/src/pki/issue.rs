use std::time::Duration;

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer,
    KeyIdMethod, KeyUsagePurpose, SanType,
};
use serde::{Deserialize, Serialize};
use x509_parser::prelude::{FromDer, X509CertificationRequest};

use super::certificate::{CONTROLLER, texts};
use super::key::{PublicKey, Signer};
use super::{Certificate, DeviceId, Error, Identity, PrivateKey, VALIDITY, ZoneType, sha256_prefix};
use crate::clock::DAY;
use crate::qr::Discriminator;
use crate::random;

const DEVICE: &str = "MASH Device";
const CA_UNIT: &str = "MASH Zone CA";
/// A peer whose clock is behind must still accept a certificate that was made just now.
const BACKDATE: u64 = 3600;
const YEAR: u64 = 365 * DAY + DAY / 4;
/// 9999-12-31, the last day that X.509 can express.
const END_OF_TIME: u64 = 253_402_214_400;

/// Makes a PKCS #10 request for `key`, in DER. `common_name` is the device id, in a renewal.
pub fn signing_request(
    key: &PrivateKey,
    vendor: u32,
    product: u16,
    common_name: Option<&str>,
) -> Result<Vec<u8>, Error> {
    let mut params = CertificateParams::default();
    params.distinguished_name = name(DEVICE, &[&format!("V{vendor}"), &format!("P{product}")], common_name);
    Ok(params.serialize_request(&Signer(key))?.der().to_vec())
}

/// A PKCS #10 request whose sender has proved that it holds the key.
#[derive(Clone, Debug)]
pub struct SigningRequest {
    key: PublicKey,
    units: Vec<String>,
}

impl SigningRequest {
    /// Reads a request and checks its signature. Of its subject only the vendor and product numbers are kept.
    pub fn from_der(der: &[u8]) -> Result<Self, Error> {
        let Ok(([], request)) = X509CertificationRequest::from_der(der) else {
            return Err(Error::Malformed("certificate request"));
        };
        let info = &request.certification_request_info;
        let key = PublicKey::from_info(info.subject_pki.raw)?;
        if !key.signed(info.raw, &request.signature_value.data) {
            return Err(Error::RequestSignature);
        }
        let numbered = |prefix: char| {
            let number = texts(info.subject.iter_organizational_unit())
                .find_map(|unit| unit.strip_prefix(prefix)?.parse::<u32>().ok())?;
            Some(format!("{prefix}{number}"))
        };
        Ok(Self { key, units: ['V', 'P'].into_iter().filter_map(numbered).collect() })
    }

    /// The id that a device gets when this is its first request.
    pub fn device_id(&self) -> DeviceId {
        DeviceId::of(&self.key.info())
    }

    /// Whether `certificate` certifies the key of this request.
    pub(crate) fn is_answered_by(&self, certificate: &Certificate) -> bool {
        self.key == *certificate.key()
    }
}

/// A zone's root of trust. It serialises with its key, so serialise it only into sealed storage.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ZoneCa {
    certificate: Certificate,
    key: PrivateKey,
}

impl ZoneCa {
    /// A new CA for the zone `name`, lasting `years`.
    pub fn generate(name: &str, zone_type: ZoneType, years: u16, now: u64) -> Result<Self, Error> {
        Self::generate_owned(name, "MASH Zone", zone_type, years, now)
    }

    /// Like [`generate`](Self::generate), with the owner's name as the organisation.
    pub(crate) fn generate_owned(
        name: &str,
        owner: &str,
        zone_type: ZoneType,
        years: u16,
        now: u64,
    ) -> Result<Self, Error> {
        let key = PrivateKey::generate();
        let mut params = dated(ca_name(name, owner, zone_type), key.public(), now, u64::from(years) * YEAR);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(1));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        Ok(Self { certificate: Certificate::from_der(params.self_signed(&Signer(&key))?.der())?, key })
    }

    /// The CA's certificate, which every member holds.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Certifies a device for a year. The subject is ours to write, so no request can make a controller.
    pub fn issue_device(
        &self,
        request: &SigningRequest,
        id: DeviceId,
        now: u64,
    ) -> Result<Certificate, Error> {
        self.issue_device_lasting(request, id, now, VALIDITY)
    }

    pub(crate) fn issue_device_lasting(
        &self,
        request: &SigningRequest,
        id: DeviceId,
        now: u64,
        lifetime: u64,
    ) -> Result<Certificate, Error> {
        let units: Vec<&str> = request.units.iter().map(String::as_str).collect();
        let id = id.to_string();
        let params = dated(name(DEVICE, &units, Some(&id)), &request.key, now, lifetime);
        self.issue(params, &request.key, &[id])
    }

    /// Certifies the zone's controller for a year. The subject key identifier comes from `id`, and so stays
    /// the same when the key changes.
    pub fn issue_controller(&self, key: &PrivateKey, id: DeviceId, now: u64) -> Result<Certificate, Error> {
        self.issue_controller_lasting(key, id, now, VALIDITY)
    }

    pub(crate) fn issue_controller_lasting(
        &self,
        key: &PrivateKey,
        id: DeviceId,
        now: u64,
        lifetime: u64,
    ) -> Result<Certificate, Error> {
        let id = id.to_string();
        let subject = name(CONTROLLER, &[self.certificate.zone_type().name()], Some(&id));
        let mut params = dated(subject, key.public(), now, lifetime);
        params.key_identifier_method = key_id(id.as_bytes());
        self.issue(params, key.public(), &[id])
    }

    /// Certifies a web server for a year, under host names or IP addresses.
    pub(crate) fn issue_web_server(
        &self,
        key: &PrivateKey,
        hosts: &[String],
        now: u64,
    ) -> Result<Certificate, Error> {
        let mut params = dated(name("MASH Owner", &[], Some("Owner's page")), key.public(), now, VALIDITY);
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        self.issue(params, key.public(), hosts)
    }

    fn issue(
        &self,
        mut params: CertificateParams,
        key: &PublicKey,
        hosts: &[String],
    ) -> Result<Certificate, Error> {
        params.use_authority_key_identifier_extension = true;
        for host in hosts {
            params.subject_alt_names.push(match host.parse() {
                Ok(address) => SanType::IpAddress(address),
                Err(_) => SanType::DnsName(host.as_str().try_into()?),
            });
        }
        let ca = &self.certificate;
        let mut issuer = CertificateParams::default();
        issuer.distinguished_name = ca_name(ca.common_name(), ca.organisation(), ca.zone_type());
        issuer.key_identifier_method = key_id(&ca.key().info());
        Certificate::from_der(params.signed_by(key, &Issuer::new(issuer, Signer(&self.key)))?.der())
    }
}

impl Identity {
    /// The self-signed certificate that a device shows while it is commissioned. Nobody verifies it.
    pub fn commissioning(discriminator: Discriminator, now: u64) -> Result<Self, Error> {
        let key = PrivateKey::generate();
        let subject = name("MASH", &[], Some(&format!("MASH-{discriminator}")));
        let mut params = dated(subject, key.public(), now, 7300 * DAY);
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        Ok(Self { certificate: Certificate::from_der(params.self_signed(&Signer(&key))?.der())?, key })
    }
}

impl From<rcgen::Error> for Error {
    fn from(error: rcgen::Error) -> Self {
        Self::Issue(error.to_string())
    }
}

/// The parameters of a member's certificate, which the other kinds adjust.
fn dated(subject: DistinguishedName, key: &PublicKey, now: u64, lifetime: u64) -> CertificateParams {
    let time = |unix: u64| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(unix.min(END_OF_TIME));
    let mut params = CertificateParams::default();
    params.distinguished_name = subject;
    params.serial_number = Some(random::bytes::<16>().to_vec().into());
    params.not_before = time(now.saturating_sub(BACKDATE));
    params.not_after = time(now.saturating_add(lifetime));
    params.key_identifier_method = key_id(&key.info());
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
    params.extended_key_usages =
        vec![ExtendedKeyUsagePurpose::ClientAuth, ExtendedKeyUsagePurpose::ServerAuth];
    params
}

fn key_id(source: &[u8]) -> KeyIdMethod {
    KeyIdMethod::PreSpecified(sha256_prefix::<20>(source).to_vec())
}

fn ca_name(zone: &str, owner: &str, zone_type: ZoneType) -> DistinguishedName {
    name(owner, &[zone_type.name(), CA_UNIT], Some(zone))
}

fn name(organisation: &str, units: &[&str], common_name: Option<&str>) -> DistinguishedName {
    let mut name = DistinguishedName::new();
    name.push(DnType::OrganizationName, organisation);
    // rcgen keeps one value per type, so the second unit goes under the same OID by another name.
    let unit_types = [DnType::OrganizationalUnitName, DnType::CustomDnType(vec![2, 5, 4, 11])];
    for (unit_type, unit) in unit_types.into_iter().zip(units) {
        name.push(unit_type, *unit);
    }
    if let Some(common_name) = common_name {
        name.push(DnType::CommonName, common_name);
    }
    name
}
