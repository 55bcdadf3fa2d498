//! X.509 certificates, and what the profile reads in one.

use alloc::{string::String, string::ToString, sync::Arc, vec::Vec};
use core::{fmt, ops::RangeInclusive};

use cms::cert::IssuerAndSerialNumber;
use der::{Decode, Encode};
use x509_cert::TbsCertificate;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage, KeyUsages, SubjectKeyIdentifier};

use super::public_key::{self, PublicKey};
use super::{Error, KeyKind, Suite, oid, pem};

/// Which end of the cable a certificate speaks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// The EVSE.
    Charger,
    /// The PEV.
    Car,
}

impl Role {
    /// The value of the `DC` attribute that marks a certificate's subject as having this role.
    pub const fn attribute(self) -> &'static str {
        match self {
            Self::Charger => "EVSE",
            Self::Car => "PEV",
        }
    }

    /// The kinds of key that a station in this role needs for these suites.
    pub fn key_kinds(self, suites: &[Suite]) -> Vec<KeyKind> {
        let mut kinds = Vec::new();
        for suite in suites {
            let decrypting = (self == Self::Car).then(|| suite.decrypting_key());
            for kind in [suite.signing_key()].into_iter().chain(decrypting) {
                if !kinds.contains(&kind) {
                    kinds.push(kind);
                }
            }
        }
        kinds
    }

    pub(super) const fn other(self) -> Self {
        match self {
            Self::Charger => Self::Car,
            Self::Car => Self::Charger,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Charger => "charger",
            Self::Car => "car",
        })
    }
}

/// An X.509 certificate that has been read, but not judged. Clones share their data.
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate(Arc<x509_cert::Certificate>);

impl Certificate {
    /// Reads a certificate file's contents: one certificate in DER, or any number in PEM.
    pub fn read_all(file: &[u8]) -> Result<Vec<Self>, Error> {
        let objects = pem::objects(file, "CERTIFICATE")?;
        if objects.is_empty() {
            return Err(Error::NoCertificate);
        }
        let read = |der: &[u8]| x509_cert::Certificate::from_der(der).map_err(|_| Error::NoCertificate);
        objects.iter().map(|der| read(der).map(Self::new)).collect()
    }

    /// The certificate in PEM.
    pub fn to_pem(&self) -> String {
        pem::encode("CERTIFICATE", &self.to_der())
    }

    /// The subject's name, written as in RFC 4514.
    pub fn subject(&self) -> String {
        self.tbs().subject().to_string()
    }

    /// The EVSE_ID that Green PHY wants in a charger's certificate. We keep it in the subject's `UID`.
    #[doc(alias = "EVSE_ID")]
    pub fn evse_id(&self) -> Option<String> {
        let id = self.tbs().subject().iter().find(|attribute| attribute.oid == oid::USER_ID)?;
        Some(String::from_utf8_lossy(id.value.value()).into_owned())
    }

    /// The first and last second of validity, counted from 1970.
    pub fn validity(&self) -> RangeInclusive<u64> {
        let validity = self.tbs().validity();
        validity.not_before.to_unix_duration().as_secs()..=validity.not_after.to_unix_duration().as_secs()
    }

    pub(super) fn new(certificate: x509_cert::Certificate) -> Self {
        Self(Arc::new(certificate))
    }

    pub(super) fn x509(&self) -> &x509_cert::Certificate {
        &self.0
    }

    pub(super) fn tbs(&self) -> &TbsCertificate {
        self.0.tbs_certificate()
    }

    pub(super) fn to_der(&self) -> Vec<u8> {
        self.0.to_der().expect("what was decoded can be encoded")
    }

    pub(super) fn public_key(&self) -> Result<PublicKey, Error> {
        PublicKey::new(self.tbs().subject_public_key_info())
    }

    pub(super) fn key_id(&self) -> Option<SubjectKeyIdentifier> {
        Some(self.tbs().get_extension().ok()??.1)
    }

    pub(super) fn issuer_and_serial(&self) -> IssuerAndSerialNumber {
        let tbs = self.tbs();
        IssuerAndSerialNumber { issuer: tbs.issuer().clone(), serial_number: tbs.serial_number().clone() }
    }

    /// Whether the subject carries this role's attribute.
    pub(super) fn names(&self, role: Role) -> bool {
        self.tbs().subject().iter().any(|attribute| {
            attribute.oid == oid::DOMAIN_COMPONENT
                && attribute.value.value().eq_ignore_ascii_case(role.attribute().as_bytes())
        })
    }

    /// Whether this is an end entity's certificate, for this role alone.
    pub(super) fn has_role(&self, role: Role) -> bool {
        self.names(role) && !self.names(role.other()) && !self.claims_authority()
    }

    pub(super) fn claims_authority(&self) -> bool {
        self.constraints().is_some_and(|constraints| constraints.ca)
    }

    /// Whether this may issue a chain with `authorities_below` further authorities in it.
    pub(super) fn may_issue(&self, authorities_below: usize) -> bool {
        let within = |limit: u8| authorities_below <= usize::from(limit);
        let signs_certificates = match self.tbs().get_extension::<KeyUsage>() {
            Ok(usage) => usage.is_none_or(|(_, usage)| usage.key_cert_sign()),
            Err(_) => false,
        };
        signs_certificates
            && self.constraints().is_some_and(|it| it.ca && it.path_len_constraint.is_none_or(within))
    }

    pub(super) fn signs_with(&self, kind: KeyKind) -> bool {
        self.allows(kind, KeyUsages::DigitalSignature)
    }

    pub(super) fn decrypts_with(&self, kind: KeyKind) -> bool {
        match kind {
            KeyKind::P256 => self.allows(kind, KeyUsages::KeyAgreement),
            KeyKind::Rsa => self.allows(kind, KeyUsages::KeyEncipherment),
            KeyKind::Dsa => false,
        }
    }

    /// Whether both were issued to one subject by one authority.
    pub(super) fn same_holder(&self, other: &Self) -> bool {
        self.tbs().subject() == other.tbs().subject() && self.tbs().issuer() == other.tbs().issuer()
    }

    /// RFC 5280 has a certificate refused if a critical extension in it goes unchecked.
    pub(super) fn has_unknown_critical_extension(&self) -> bool {
        self.tbs().extensions().into_iter().flatten().any(|extension| {
            extension.critical && !matches!(extension.extn_id, oid::KEY_USAGE | oid::BASIC_CONSTRAINTS)
        })
    }

    pub(super) fn names_issuer(&self, issuer: &Self) -> bool {
        self.tbs().issuer() == issuer.tbs().subject()
    }

    pub(super) fn is_signed_by(&self, key: &PublicKey) -> bool {
        let algorithm = self.0.signature_algorithm();
        algorithm == self.tbs().signature()
            && algorithm.oid == public_key::signature_algorithm(key.kind()).oid
            && matches!(
                (self.tbs().to_der(), self.0.signature().as_bytes()),
                (Ok(signed), Some(signature)) if key.verifies(&signed, signature)
            )
    }

    fn constraints(&self) -> Option<BasicConstraints> {
        Some(self.tbs().get_extension().ok()??.1)
    }

    fn allows(&self, kind: KeyKind, wanted: KeyUsages) -> bool {
        public_key::kind_of(self.tbs().subject_public_key_info()) == Some(kind)
            && matches!(self.tbs().get_extension(), Ok(Some((_, KeyUsage(usages)))) if usages.contains(wanted))
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Certificate").field(&self.subject()).finish()
    }
}
