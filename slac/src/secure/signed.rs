//! CMS `SignedData` (RFC 5652): signed messages, and certificates without content.

use alloc::{vec, vec::Vec};

use cms::cert::CertificateChoices;
use cms::content_info::{CmsVersion, ContentInfo};
use cms::signed_data::{EncapsulatedContentInfo, SignedData, SignerIdentifier, SignerInfo};
use der::asn1::{ObjectIdentifier, OctetString, SetOfVec};
use der::{Any, Decode, Encode, SliceReader, Tag, Tagged};
use sha2::{Digest, Sha256};
use x509_cert::attr::Attributes;

use super::public_key::{self, PublicKey};
use super::{Certificate, Credential, KeyError, KeyKind, oid};

/// Two of the station's own and three authorities.
pub(super) const MAX_CERTIFICATES: usize = 5;

/// A signed message that has been read, but not verified.
pub(super) struct Signed {
    pub(super) content: Vec<u8>,
    signer: SignerInfo,
}

impl Signed {
    pub(super) fn read(cms: &[u8]) -> Option<Self> {
        let data: SignedData = content_of(cms, oid::SIGNED_DATA)?.decode_as().ok()?;
        let [signer] = data.signer_infos.0.into_vec().try_into().ok()?;
        let EncapsulatedContentInfo { econtent_type, econtent } = data.encap_content_info;
        let content = econtent.filter(|it| econtent_type == oid::DATA && it.tag() == Tag::OctetString)?;
        Some(Self { content: content.value().to_vec(), signer })
    }

    /// Whether the message says that it was signed under this certificate.
    pub(super) fn claims(&self, certificate: &Certificate) -> bool {
        match &self.signer.sid {
            SignerIdentifier::SubjectKeyIdentifier(id) => certificate.key_id().as_ref() == Some(id),
            SignerIdentifier::IssuerAndSerialNumber(id) => certificate.issuer_and_serial() == *id,
        }
    }

    pub(super) fn is_signed_by(&self, key: &PublicKey) -> bool {
        let algorithm = self.signer.signature_algorithm.oid;
        // RFC 3370 lets an RSA signature go under the identifier of the key.
        let known = algorithm == public_key::signature_algorithm(key.kind()).oid
            || (key.kind() == KeyKind::Rsa && algorithm == oid::RSA_KEY);
        if !known || self.signer.digest_alg.oid != oid::SHA256 {
            return false;
        }
        let signature = self.signer.signature.as_bytes();
        match &self.signer.signed_attrs {
            None => key.verifies(&self.content, signature),
            Some(attributes) => {
                let hash = Sha256::digest(&self.content);
                only_value(attributes, oid::CONTENT_TYPE)
                    == Some((Tag::ObjectIdentifier, oid::DATA.as_bytes()))
                    && only_value(attributes, oid::MESSAGE_DIGEST) == Some((Tag::OctetString, &hash[..]))
                    && attributes.to_der().is_ok_and(|signed| key.verifies(&signed, signature))
            }
        }
    }
}

/// Signs without attributes or certificates, so that a sound fits one frame even with RSA-2048.
pub(super) fn sign(content: &[u8], signer: &Credential) -> Result<Vec<u8>, KeyError> {
    let signature = signer.key().sign(&Sha256::digest(content).into())?;
    let sid = SignerIdentifier::from(signer.certificate().x509());
    let version = match sid {
        SignerIdentifier::IssuerAndSerialNumber(_) => CmsVersion::V1,
        SignerIdentifier::SubjectKeyIdentifier(_) => CmsVersion::V3,
    };
    let encode = || {
        let signer_info = SignerInfo {
            version,
            sid,
            digest_alg: oid::algorithm(oid::SHA256),
            signed_attrs: None,
            signature_algorithm: public_key::signature_algorithm(signer.kind()),
            signature: OctetString::new(signature)?,
            unsigned_attrs: None,
        };
        let econtent = Some(Any::new(Tag::OctetString, content)?);
        let data = SignedData {
            version,
            digest_algorithms: vec![oid::algorithm(oid::SHA256)].try_into()?,
            encap_content_info: EncapsulatedContentInfo { econtent_type: oid::DATA, econtent },
            certificates: None,
            crls: None,
            signer_infos: vec![signer_info].try_into()?,
        };
        ContentInfo { content_type: oid::SIGNED_DATA, content: Any::encode_from(&data)? }.to_der()
    };
    encode().map_err(|_| KeyError)
}

pub(super) fn pack_certificates(certificates: &[Certificate]) -> der::Result<Vec<u8>> {
    let choices = certificates.iter().map(|it| CertificateChoices::Certificate(it.x509().clone()));
    let data = SignedData {
        version: CmsVersion::V1,
        digest_algorithms: SetOfVec::new(),
        encap_content_info: EncapsulatedContentInfo { econtent_type: oid::DATA, econtent: None },
        certificates: Some(choices.collect::<Vec<_>>().try_into()?),
        crls: None,
        signer_infos: Vec::new().try_into()?,
    };
    ContentInfo { content_type: oid::SIGNED_DATA, content: Any::encode_from(&data)? }.to_der()
}

pub(super) fn unpack_certificates(package: &[u8]) -> Option<Vec<Certificate>> {
    let data: SignedData = content_of(package, oid::SIGNED_DATA)?.decode_as().ok()?;
    let choices = data.certificates?.0.into_vec();
    if data.encap_content_info.econtent.is_some() || choices.len() > MAX_CERTIFICATES {
        return None;
    }
    let x509 = |choice| match choice {
        CertificateChoices::Certificate(certificate) => Some(Certificate::new(certificate)),
        CertificateChoices::Other(_) => None,
    };
    choices.into_iter().map(x509).collect()
}

/// Opens the `ContentInfo` at the start of `cms`. Its DER length marks the end, as frames may be padded.
pub(super) fn content_of(cms: &[u8], content_type: ObjectIdentifier) -> Option<Any> {
    let info = ContentInfo::decode(&mut SliceReader::new(cms).ok()?).ok()?;
    (info.content_type == content_type).then_some(info.content)
}

/// The value of an attribute that RFC 5652 allows once, with one value.
fn only_value(attributes: &Attributes, oid: ObjectIdentifier) -> Option<(Tag, &[u8])> {
    let mut values = attributes.iter().filter(|it| it.oid == oid).flat_map(|it| it.values.iter());
    let value = values.next()?;
    values.next().is_none().then(|| (value.tag(), value.value()))
}
