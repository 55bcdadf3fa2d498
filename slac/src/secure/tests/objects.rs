//! Signatures, envelopes and keys that differ from a good one in one field.

use std::{format, vec, vec::Vec};

use cms::content_info::ContentInfo;
use cms::signed_data::{SignedData, SignerInfo};
use der::asn1::{BitString, ObjectIdentifier, UintRef};
use der::{Any, Decode, Encode, Tag};
use rand_core::SeedableRng;
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};

use super::KEY;
use super::openssl::{Openssl, SIGNS};
use crate::secure::public_key::PublicKey;
use crate::secure::signed::{self, Signed};
use crate::secure::{Error, KeyHolder, Role, SoftwareKey, Suite, envelope, oid};

const WITH_ATTRIBUTES: &str = "";
const BARE: &str = "-noattr -nocerts -keyid";

/// Has a P-256 `signer`.
fn openssl() -> Openssl {
    let openssl = Openssl::new();
    openssl.certify("signer", "/CN=signer", Some("root"), SIGNS);
    openssl
}

fn sign(openssl: &Openssl, options: &str) -> Vec<u8> {
    openssl
        .cms(&format!("-sign -nodetach -md sha256 -signer signer.pem -inkey signer.key {options}"), b"sound")
}

fn verifies(openssl: &Openssl, cms: &[u8]) -> bool {
    let key = openssl.certificates(&["signer"])[0].public_key().unwrap();
    Signed::read(cms).is_some_and(|signed| signed.is_signed_by(&key))
}

fn changed(cms: &[u8], change: impl FnOnce(&mut SignedData)) -> Vec<u8> {
    let mut info = ContentInfo::from_der(cms).unwrap();
    let mut data = info.content.decode_as().unwrap();
    change(&mut data);
    info.content = Any::encode_from(&data).unwrap();
    info.to_der().unwrap()
}

fn change_signer(data: &mut SignedData, change: impl FnOnce(&mut SignerInfo)) {
    let mut signers = data.signer_infos.0.clone().into_vec();
    change(&mut signers[0]);
    data.signer_infos = signers.try_into().unwrap();
}

fn set_content(data: &mut SignedData, tag: Tag, content: &[u8]) {
    data.encap_content_info.econtent = Some(Any::new(tag, content).unwrap());
}

#[test]
fn a_signature_fails_if_its_content_or_a_label_is_changed() {
    const SHA1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.14.3.2.26");
    type Change = fn(&mut SignedData);
    let changes: [(&str, Change); 5] = [
        ("content", |data| set_content(data, Tag::OctetString, b"noise")),
        ("content's tag", |data| set_content(data, Tag::Utf8String, b"sound")),
        ("content's type", |data| data.encap_content_info.econtent_type = oid::ENVELOPED_DATA),
        ("hash", |data| change_signer(data, |it| it.digest_alg.oid = SHA1)),
        ("algorithm", |data| change_signer(data, |it| it.signature_algorithm.oid = oid::RSA_KEY)),
    ];
    let openssl = openssl();
    for options in [WITH_ATTRIBUTES, BARE] {
        let cms = sign(&openssl, options);
        assert!(verifies(&openssl, &changed(&cms, |_| {})));
        for (what, change) in changes {
            assert!(!verifies(&openssl, &changed(&cms, change)), "{what} {options}");
        }
    }
}

#[test]
fn a_signature_names_and_fits_its_signer_alone() {
    let openssl = openssl();
    let [signer, other] = openssl.certificates(&["signer", "root"]).try_into().unwrap();
    for options in [WITH_ATTRIBUTES, BARE] {
        let signed = Signed::read(&sign(&openssl, options)).unwrap();
        for (certificate, expected) in [(&signer, true), (&other, false)] {
            assert_eq!(signed.claims(certificate), expected, "{options}");
            assert_eq!(signed.is_signed_by(&certificate.public_key().unwrap()), expected, "{options}");
        }
    }
}

#[test]
fn what_was_signed_as_another_type_cannot_be_passed_off_as_data() {
    let openssl = openssl();
    let cms = sign(&openssl, "-econtent_type 1.2.3");
    assert!(!verifies(&openssl, &changed(&cms, |data| data.encap_content_info.econtent_type = oid::DATA)));
}

#[test]
fn a_certificate_package_has_no_content() {
    let certificates = Openssl::new().certificates(&["root"]);
    let package = signed::pack_certificates(&certificates).unwrap();
    assert_eq!(signed::unpack_certificates(&package), Some(certificates));
    let with_content = changed(&package, |data| set_content(data, Tag::OctetString, b"sound"));
    assert_eq!(signed::unpack_certificates(&with_content), None);
}

#[test]
fn an_rsa_envelope_must_say_that_it_uses_oaep() {
    let car = Openssl::new().station(Role::Car, Suite::RsaAes128);
    let car = &car.identity(Suite::RsaAes128).unwrap().signer;
    let rng = &mut rand_chacha::ChaCha20Rng::seed_from_u64(1);
    let mut sealed =
        envelope::seal(&KEY, car.certificate(), &car.certificate().public_key().unwrap(), rng).unwrap();
    assert!(envelope::open(&sealed, car, rng).is_some());

    let oaep = oid::RSA_OAEP.as_bytes();
    let at = sealed.windows(oaep.len()).position(|window| window == oaep).unwrap();
    sealed[at..][..oaep.len()].copy_from_slice(oid::RSA_KEY.as_bytes());
    assert!(envelope::open(&sealed, car, rng).is_none());
}

#[test]
fn a_dsa_key_needs_a_group_of_full_size_and_numbers_within_it() {
    let good = SoftwareKey::read(include_bytes!("keys/dsa-car.pem")).unwrap().public_key();
    let good = SubjectPublicKeyInfoOwned::from_der(&good).unwrap();
    let group: Vec<UintRef<'_>> = good.algorithm.parameters.as_ref().unwrap().decode_as().unwrap();
    let [p, q, g] = [0, 1, 2].map(|index| group[index].as_bytes());
    let y = UintRef::from_der(good.subject_public_key.raw_bytes()).unwrap().as_bytes();
    let error = |numbers: [&[u8]; 4]| {
        let [p, q, g, y] = numbers.map(|number| UintRef::new(number).unwrap());
        let parameters = Some(Any::encode_from(&vec![p, q, g]).unwrap());
        let info = SubjectPublicKeyInfoOwned {
            algorithm: AlgorithmIdentifierOwned { oid: oid::DSA_KEY, parameters },
            subject_public_key: BitString::from_bytes(&y.to_der().unwrap()).unwrap(),
        };
        PublicKey::new(&info).err()
    };
    assert_eq!(error([p, q, g, y]), None);
    assert_eq!(error([p, q, p, y]), Some(Error::UnsupportedKey));
    assert_eq!(error([p, q, g, p]), Some(Error::UnsupportedKey));
    // Modulo 2^n - 1, the number 2^(n/2) has order 2. With an even q, only the sizes can be at fault.
    for (p_bits, q_bits, fits) in
        [(2048, 256, true), (1024, 160, false), (2032, 256, false), (2048, 200, false), (8192, 256, false)]
    {
        let (p, q) = (vec![0xff; p_bits / 8], vec![0xfe; q_bits / 8]);
        let root = [vec![1], vec![0; p_bits / 16]].concat();
        assert_eq!(error([&p, &q, &root, &root]).is_none(), fits, "{p_bits} {q_bits}");
    }
}
