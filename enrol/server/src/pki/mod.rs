//! Making certificates and revocation lists.

pub(crate) mod hierarchy;
pub(crate) mod identity;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use enrol::internal::{Facts, load_certificates, load_key, unix_time};
use rcgen::{
    BasicConstraints, Certificate, CertificateParams, CertificateRevocationListParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose, PublicKeyData,
    RevokedCertParams,
};
use rustls::pki_types::CertificateDer;
use time::OffsetDateTime;
use x509_parser::extensions::ParsedExtension;

use crate::files;
use crate::values::DAY;

const CRL_LIFETIME: i64 = 7 * DAY;

/// A CA with its key at hand.
pub(crate) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    key_id: KeyIdMethod,
    /// Its own certificate and those above it, without a root.
    intermediates: Vec<CertificateDer<'static>>,
    pub(crate) not_after: i64,
}

impl Authority {
    /// Reads a certificate, and the key that lies beside it with the ending `.key`.
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let mut chain = load_certificates(path)?;
        let key_path = path.with_extension("key");
        let key = key_pair(&key_path)?;
        let (_, parsed) = x509_parser::parse_x509_certificate(&chain[0])?;
        ensure!(parsed.is_ca(), "{} is no CA's certificate", path.display());
        let belongs = parsed.public_key().raw == key.subject_public_key_info();
        ensure!(belongs, "{} is not the key of {}", key_path.display(), path.display());

        let key_id = parsed.extensions().iter().find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::SubjectKeyIdentifier(id) => Some(KeyIdMethod::PreSpecified(id.0.to_vec())),
            _ => None,
        });
        let not_after = parsed.validity().not_after.timestamp();
        let issuer = Issuer::from_ca_cert_der(&chain[0], key)?;
        chain.retain(|der| {
            x509_parser::parse_x509_certificate(der)
                .is_ok_and(|(_, parsed)| parsed.subject() != parsed.issuer())
        });
        Ok(Self { issuer, key_id: key_id.unwrap_or(KeyIdMethod::Sha256), intermediates: chain, not_after })
    }

    pub(crate) fn sign(
        &self,
        mut params: CertificateParams,
        key: &impl PublicKeyData,
    ) -> Result<Certificate> {
        params.use_authority_key_identifier_extension = true;
        Ok(params.signed_by(key, &self.issuer)?)
    }

    /// `leaf`, and what a peer needs to reach the root from it.
    pub(crate) fn chain<'a>(&'a self, leaf: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        [leaf].into_iter().chain(self.intermediates.iter().map(AsRef::as_ref))
    }

    /// A CRL in PEM of these serial numbers, each with its time of revocation.
    pub(crate) fn crl(&self, number: i64, revoked: Vec<(Vec<u8>, i64)>) -> Result<String> {
        let entry = |(serial, time): (Vec<u8>, i64)| RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: at(time),
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update: at(unix_time()),
            next_update: at(unix_time() + CRL_LIFETIME),
            crl_number: number.cast_unsigned().into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.into_iter().map(entry).collect(),
            key_identifier_method: self.key_id.clone(),
        };
        Ok(params.signed_by(&self.issuer)?.pem()?)
    }
}

/// A certificate to be, valid from a day ago so that a slow clock accepts it.
pub(crate) fn leaf(
    name: &str,
    not_after: i64,
    uses: &[ExtendedKeyUsagePurpose],
) -> Result<CertificateParams> {
    let mut serial = [0; 16];
    getrandom::fill(&mut serial)?;
    // Positive and of one length, so that it is the same bytes in every encoding.
    serial[0] = serial[0] & 0x3f | 0x40;

    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(serial.to_vec().into());
    (params.not_before, params.not_after) = (at(unix_time() - DAY), at(not_after));
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = uses.to_vec();
    Ok(params)
}

/// A CA to be, under which `depth` more CAs may follow.
fn ca(name: &str, not_after: i64, depth: u8) -> Result<CertificateParams> {
    let mut params = leaf(name, not_after, &[])?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(depth));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    Ok(params)
}

/// Makes the certificate at `path`, signed by `issuer` or else by itself. A key that lies beside it is kept.
fn certify(path: &Path, params: CertificateParams, issuer: Option<&Authority>) -> Result<()> {
    let key_path = path.with_extension("key");
    if !key_path.exists() {
        files::write(&key_path, &KeyPair::generate()?.serialize_pem(), files::SECRET)?;
    }
    let key = key_pair(&key_path)?;
    let text = match issuer {
        Some(issuer) => issuer
            .chain(issuer.sign(params, &key)?.der())
            .map(|der| pem::encode_config(&pem::Pem::new("CERTIFICATE", der), UNIX_LINES))
            .collect(),
        None => params.self_signed(&key)?.pem(),
    };
    files::write(path, &text, files::PUBLIC)
}

const UNIX_LINES: pem::EncodeConfig = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);

fn key_pair(path: &Path) -> Result<KeyPair> {
    KeyPair::try_from(&load_key(path)?)
        .with_context(|| format!("{}: expected a key in PKCS #8 (BEGIN PRIVATE KEY)", path.display()))
}

pub(crate) fn facts(der: &[u8]) -> Result<Facts> {
    Facts::of(der).context("unreadable certificate")
}

pub(crate) fn at(unix_seconds: i64) -> OffsetDateTime {
    OffsetDateTime::from_unix_timestamp(unix_seconds).unwrap_or(OffsetDateTime::UNIX_EPOCH)
}
