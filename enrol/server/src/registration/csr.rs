//! Reading a device's signing request. Only its key reaches the licence.

use enrol::DeviceCode;
use hyper::StatusCode;
use rcgen::{PublicKeyData, SubjectPublicKeyInfo};
use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::cri_attributes::ParsedCriAttribute;
use x509_parser::prelude::FromDer;

use crate::net::http::Refusal;
use crate::net::tls::KeyKind;

pub(super) struct Csr {
    pub(super) token: String,
    pub(super) key: SubjectPublicKeyInfo,
}

pub(super) fn read(der: &[u8], device: &DeviceCode, accepted: &[KeyKind]) -> Result<Csr, Refusal> {
    let Ok(([], request)) = X509CertificationRequest::from_der(der) else {
        return Err(Refusal::malformed("csr is no PKCS #10 request in DER"));
    };
    let content = &request.certification_request_info;
    let key = SubjectPublicKeyInfo::from_der(content.subject_pki.raw).ok();
    let key = key.filter(|key| accepted.iter().any(|kind| key.algorithm() == algorithm(*kind))).ok_or_else(
        || {
            let message = format!("the key must be one of {accepted:?}").to_lowercase();
            Refusal::new(StatusCode::BAD_REQUEST, "key_unsupported", message)
        },
    )?;
    request.verify_signature().map_err(|_| Refusal::malformed("the request is not signed by its own key"))?;

    let names: Vec<_> =
        content.subject.iter_common_name().map(|name| name.as_str().unwrap_or_default()).collect();
    if !matches!(names[..], [name] if name.eq_ignore_ascii_case(device.as_str())) {
        return Err(Refusal::forbidden(
            "device_mismatch",
            format!("the request's common name must be {device}"),
        ));
    }
    let token = content.iter_attributes().find_map(|attribute| match attribute.parsed_attribute() {
        ParsedCriAttribute::ChallengePassword(password) => Some(password.0.clone()),
        _ => None,
    });
    let token =
        token.ok_or_else(|| Refusal::malformed("the request needs the token as its challengePassword"))?;
    Ok(Csr { token, key })
}

fn algorithm(kind: KeyKind) -> &'static rcgen::SignatureAlgorithm {
    match kind {
        KeyKind::P256 => &rcgen::PKCS_ECDSA_P256_SHA256,
        KeyKind::P384 => &rcgen::PKCS_ECDSA_P384_SHA384,
        KeyKind::Ed25519 => &rcgen::PKCS_ED25519,
    }
}
