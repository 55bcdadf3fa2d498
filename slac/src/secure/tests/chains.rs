//! How many certificates a station may present, and which of them belong together.

use std::{format, string::String};

use sha2::{Digest, Sha256};

use super::certificates::{CAR, verdict};
use super::openssl::{AUTHORITY, Openssl, SIGNS, SIGNS_AND_AGREES, now};
use crate::Reason;
use crate::secure::{Config, Error, Role, Suite, signed};

const AGREES: &str = "keyUsage=critical,keyAgreement";

/// An extension that means nothing, and makes its certificate longer.
fn padded(extensions: &str, bytes: usize) -> String {
    format!("{extensions} 1.2.3=DER:{}", "00".repeat(bytes))
}

#[test]
fn a_chain_has_at_most_five_certificates() {
    let openssl = Openssl::new();
    let (charger, roots) =
        (openssl.station(Role::Charger, Suite::P256Aes256), openssl.certificates(&["root"]));
    for pair in ["root", "a", "b", "c", "d", "e"].windows(2) {
        openssl.certify(pair[1], &format!("/CN={}", pair[1]), Some(pair[0]), AUTHORITY);
    }
    for (chain, fits) in
        [(&["car", "d", "c", "b", "a"][..], true), (&["car", "e", "d", "c", "b", "a"], false)]
    {
        openssl.certify("car", CAR, Some(chain[1]), SIGNS_AND_AGREES);
        let own = Config::new(Role::Car, &roots, &[openssl.credential(chain)], now);
        assert_eq!(own.err(), (!fits).then_some(Error::ChainTooLong));
        let refusal = verdict(&charger, &openssl.certificates(chain)).err();
        assert_eq!(refusal, (!fits).then_some(Reason::CertificateUntrusted));
    }
}

#[test]
fn a_stations_own_chain_has_at_most_7000_bytes() {
    let openssl = Openssl::new();
    for (padding, expected) in [(6400, None), (7000, Some(Error::ChainTooLong))] {
        openssl.certify("car", CAR, Some("root"), &padded(SIGNS_AND_AGREES, padding));
        let own =
            Config::new(Role::Car, &openssl.certificates(&["root"]), &[openssl.credential(&["car"])], now);
        assert_eq!(own.err(), expected);
    }
}

#[test]
fn a_second_certificate_to_decrypt_with_needs_the_same_subject_and_issuer() {
    let openssl = Openssl::new();
    let (charger, roots) =
        (openssl.station(Role::Charger, Suite::P256Aes256), openssl.certificates(&["root"]));
    openssl.certify("maker", "/CN=maker", Some("root"), AUTHORITY);
    openssl.certify("signs", CAR, Some("root"), SIGNS);
    for (subject, issuer, fits) in
        [(CAR, "root", true), ("/DC=PEV/CN=other", "root", false), (CAR, "maker", false)]
    {
        openssl.certify("agrees", subject, Some(issuer), AGREES);
        let refusal = verdict(&charger, &openssl.certificates(&["signs", "agrees", "maker"])).err();
        assert_eq!(refusal, (!fits).then_some(Reason::CertificateUnfit), "{subject} {issuer}");
        let credentials = [openssl.credential(&["signs"]), openssl.credential(&["agrees", "maker"])];
        assert_eq!(
            Config::new(Role::Car, &roots, &credentials, now).err(),
            (!fits).then_some(Error::NoSuite)
        );
    }
}

#[test]
fn both_sides_name_a_car_by_the_hash_of_its_signing_and_decrypting_certificate() {
    let openssl = Openssl::new();
    let charger = openssl.station(Role::Charger, Suite::P256Aes256);
    openssl.certify("agrees", CAR, Some("root"), AGREES);
    // A signing certificate that can decrypt is preferred, even if its length puts it last in the package.
    for (usage, decrypts) in [(SIGNS, "agrees"), (SIGNS_AND_AGREES, "signs")] {
        openssl.certify("signs", CAR, Some("root"), &padded(usage, 20));
        let der = ["signs", decrypts].map(|name| openssl.run(&format!("x509 -in {name}.pem -outform DER")));
        let expected = &Sha256::digest(der.concat())[..17];

        let car = openssl.config(Role::Car, &["agrees", "signs"].map(|name| openssl.credential(&[name])));
        assert_eq!(car.identity(Suite::P256Aes256).unwrap().fingerprint, expected);
        let package = signed::pack_certificates(&openssl.certificates(&["agrees", "signs"])).unwrap();
        assert_eq!(charger.judge(&package, Suite::P256Aes256).unwrap().fingerprint, expected);
    }
}
