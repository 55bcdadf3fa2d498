//! What is loaded from files, and which certificates a peer gets away with.

use std::format;
use std::sync::Arc;
use std::{string::String, vec::Vec};

use super::Bench;
use super::openssl::{AUTHORITY, Openssl, SIGNS, SIGNS_AND_AGREES, now};
use crate::Reason;
use crate::secure::{
    Certificate, Config, Credential, Error, KeyHolder, KeyKind, Role, SoftwareKey, Suite, TestPki,
    UnsetClock, signed,
};

const DAY: u64 = 24 * 60 * 60;
pub(super) const CAR: &str = "/DC=PEV/CN=car";

/// A charger's verdict on a car that presents these certificates.
pub(super) fn verdict(charger: &Config, certificates: &[Certificate]) -> Result<(), Reason> {
    charger.judge(&signed::pack_certificates(certificates).unwrap(), Suite::P256Aes256).map(drop)
}

#[test]
fn a_cars_certificate_needs_its_role_and_key_usage() {
    let openssl = Openssl::new();
    let charger = openssl.station(Role::Charger, Suite::P256Aes256);
    let with = |extension| format!("{SIGNS_AND_AGREES} {extension}");
    let unfit = Err(Reason::CertificateUnfit);
    for (subject, extensions, expected) in [
        (CAR, with(""), Ok(())),
        ("/O=maker/CN=car/DC=pev", with("basicConstraints=CA:FALSE 1.2.3=DER:0500"), Ok(())),
        ("/CN=PEV", with(""), unfit),
        ("/DC=EVSE/CN=car", with(""), unfit),
        ("/DC=EVSE/DC=PEV/CN=car", with(""), unfit),
        (CAR, SIGNS.into(), unfit),
        (CAR, "keyUsage=keyAgreement".into(), unfit),
        (CAR, "basicConstraints=CA:FALSE".into(), unfit),
        (CAR, with("basicConstraints=CA:TRUE"), unfit),
        (CAR, with("1.2.3=critical,DER:0500"), unfit),
    ] {
        openssl.certify("car", subject, Some("root"), &extensions);
        assert_eq!(verdict(&charger, &openssl.certificates(&["car"])), expected, "{subject} {extensions}");
    }
}

#[test]
fn every_authority_in_a_chain_must_be_entitled() {
    let openssl = Openssl::new();
    let charger = openssl.station(Role::Charger, Suite::P256Aes256);
    let untrusted = Err(Reason::CertificateUntrusted);
    for (subject, extensions, expected) in [
        ("/CN=maker", AUTHORITY, Ok(())),
        ("/DC=PEV/CN=maker", "basicConstraints=CA:TRUE,pathlen:1", Ok(())),
        ("/DC=EVSE/CN=maker", AUTHORITY, Err(Reason::CertificateUnfit)),
        ("/CN=maker", "basicConstraints=CA:TRUE,pathlen:0", untrusted),
        ("/CN=maker", "basicConstraints=CA:TRUE keyUsage=digitalSignature", untrusted),
        ("/CN=maker", "basicConstraints=CA:FALSE keyUsage=keyCertSign", untrusted),
    ] {
        openssl.certify("maker", subject, Some("root"), extensions);
        openssl.certify("factory", "/CN=factory", Some("maker"), AUTHORITY);
        openssl.certify("car", CAR, Some("factory"), SIGNS_AND_AGREES);
        let chain = openssl.certificates(&["maker", "car", "factory"]);
        assert_eq!(verdict(&charger, &chain), expected, "{subject} {extensions}");
        assert_eq!(verdict(&charger, &chain[1..]), untrusted);
    }
}

#[test]
fn a_root_of_the_same_name_in_the_package_earns_no_trust() {
    let (ours, theirs) = (Openssl::new(), Openssl::new());
    theirs.certify("car", CAR, Some("root"), SIGNS_AND_AGREES);
    let charger = ours.station(Role::Charger, Suite::P256Aes256);
    assert_eq!(verdict(&charger, &theirs.certificates(&["car", "root"])), Err(Reason::CertificateUntrusted));

    let both = [ours.certificates(&["root"]), theirs.certificates(&["root"])].concat();
    let charger = Config::new(Role::Charger, &both, &[ours.credential(&["p-256-charger"])], now).unwrap();
    assert_eq!(verdict(&charger, &theirs.certificates(&["car"])), Ok(()));
}

#[test]
fn a_long_chain_and_long_signatures_travel_in_fragments() {
    let openssl = Openssl::new();
    openssl.use_key("maker", "dsa-car");
    openssl.certify("maker", "/CN=maker", Some("root"), AUTHORITY);
    openssl.use_key("factory", "rsa-car");
    openssl.certify("factory", "/CN=factory", Some("maker"), AUTHORITY);
    openssl.use_key("car", "rsa-long");
    openssl.certify("car", CAR, Some("factory"), "keyUsage=digitalSignature,keyEncipherment");
    let car = openssl.config(Role::Car, &[openssl.credential(&["car", "root", "maker", "factory"])]);
    let mut bench = Bench::new(openssl.station(Role::Charger, Suite::RsaAes128), car);
    assert!(bench.matches());
    assert_eq!(bench.wire.iter().map(Vec::len).max(), Some(502));
}

#[test]
fn dates_are_judged_by_the_clock_or_else_by_the_own_certificate() {
    const ISSUED: u64 = 20_000 * DAY;
    let mut pki = TestPki::from_entropy([3; 32], ISSUED).unwrap();
    let (own, key) = pki.issue(Role::Charger, "charger", KeyKind::P256, ISSUED..=ISSUED + 99 * DAY).unwrap();
    let own = [Credential::new(&[own], Arc::new(key)).unwrap()];
    let [past, present, future] = [ISSUED - 10 * DAY, ISSUED, ISSUED + 10 * DAY]
        .map(|from| pki.issue(Role::Car, "car", KeyKind::P256, from..=from + DAY).unwrap().0);
    let verdicts = |clock: u64, unset| {
        let charger = Config::new(Role::Charger, &[pki.root().clone()], &own, move || clock).unwrap();
        let charger = charger.with_unset_clock(unset);
        [&past, &present, &future].map(|car| verdict(&charger, core::slice::from_ref(car)))
    };
    let expired = Err(Reason::CertificateExpired);
    assert_eq!(verdicts(ISSUED + DAY, UnsetClock::Refuse), [expired, Ok(()), expired]);
    assert_eq!(verdicts(ISSUED + DAY + 1, UnsetClock::Estimate), [expired; 3]);
    assert_eq!(verdicts(0, UnsetClock::Estimate), [expired, Ok(()), Ok(())]);
    assert_eq!(verdicts(ISSUED - 1, UnsetClock::Refuse), [Err(Reason::ClockNotSet); 3]);
}

#[test]
fn openssl_accepts_the_test_authoritys_certificates_and_keys() {
    let (openssl, mut pki) = (Openssl::new(), TestPki::from_entropy([4; 32], now()).unwrap());
    openssl.write("test-root.pem", pki.root().to_pem().as_bytes());
    for kind in [KeyKind::P256, KeyKind::Dsa] {
        let (certificate, key) = pki.issue(Role::Car, "Café, 1", kind, now() - DAY..=now() + DAY).unwrap();
        openssl.write("car.pem", certificate.to_pem().as_bytes());
        openssl.write("car.key", key.to_pem().as_bytes());
        openssl.run("verify -x509_strict -CAfile test-root.pem car.pem");
        assert_eq!(openssl.run("pkey -in car.key -pubout"), openssl.run("x509 -in car.pem -noout -pubkey"));
    }
}

#[test]
fn keys_load_in_every_form_that_openssl_writes() {
    let openssl = Openssl::new();
    openssl.use_key("rsa", "rsa-car");
    openssl.use_key("dsa", "dsa-car");
    openssl.run("ecparam -name prime256v1 -genkey -out ec.key");
    for name in ["ec", "rsa", "dsa"] {
        let public = openssl.run(&format!("pkey -in {name}.key -pubout -outform DER"));
        let forms = [
            "pkey",
            "pkey -text",
            "pkey -traditional",
            "pkey -outform DER",
            "pkcs8 -topk8 -nocrypt -outform DER",
        ];
        let files = forms.map(|form| openssl.run(&format!("{form} -in {name}.key")));
        for file in files.into_iter().chain([openssl.read(&format!("{name}.key"))]) {
            assert_eq!(SoftwareKey::read(&file).unwrap().public_key(), public, "{name}");
        }
    }
}

#[test]
fn certificates_load_as_der_and_as_pem_that_an_editor_saved() {
    let openssl = Openssl::new();
    let pem = String::from_utf8(openssl.run("x509 -in root.pem -text")).unwrap();
    let utf16 = format!("\u{feff}{}", pem.replace('\n', "\r\n  "))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let with_key = [openssl.read("root.key"), pem.clone().into()].concat();
    for file in [openssl.run("x509 -in root.pem -outform DER"), utf16, with_key] {
        assert_eq!(Certificate::read_all(&file), Ok(openssl.certificates(&["root"])));
    }
    assert_eq!(Certificate::read_all(&pem.as_bytes()[..pem.len() - 40]), Err(Error::DamagedPem));
    assert_eq!(Certificate::read_all(&openssl.read("root.key")), Err(Error::NoCertificate));
}

#[test]
fn unusable_keys_are_named_as_such() {
    let openssl = Openssl::new();
    for (command, expected) in [
        ("x509 -in root.pem", Error::NoKey),
        ("pkey -in root.key -aes128 -passout pass:1234", Error::EncryptedKey),
        ("pkey -in root.key -traditional -aes128 -passout pass:1234", Error::EncryptedKey),
        ("pkcs8 -topk8 -in root.key -passout pass:1234 -outform DER", Error::EncryptedKey),
        ("genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:1024", Error::UnsupportedKey),
        ("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384", Error::UnsupportedKey),
        ("ecparam -name secp384r1 -genkey", Error::UnsupportedKey),
        ("genpkey -algorithm ed25519", Error::UnsupportedKey),
    ] {
        assert_eq!(SoftwareKey::read(&openssl.run(command)).unwrap_err(), expected, "{command}");
    }
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let openssl = Openssl::new();
    openssl.certify("car", CAR, Some("root"), SIGNS);
    let (roots, car) = (openssl.certificates(&["root"]), [openssl.credential(&["car"])]);
    let error = |role, roots: &[Certificate]| Config::new(role, roots, &car, now).unwrap_err();
    assert_eq!(error(Role::Charger, &roots), Error::WrongRole(Role::Charger));
    assert_eq!(error(Role::Car, &[]), Error::NoRoot);
    assert_eq!(error(Role::Car, &openssl.certificates(&["car"])), Error::RootNotAuthority);
    assert_eq!(error(Role::Car, &roots), Error::NoSuite);

    let key = Arc::new(SoftwareKey::read(&openssl.read("car.key")).unwrap());
    assert_eq!(Credential::new(&roots, key).unwrap_err(), Error::KeyMismatch);
    let charger = openssl.station(Role::Charger, Suite::P256Aes256);
    assert_eq!(charger.with_suites(Suite::ALL).unwrap_err(), Error::SuiteUnavailable(Suite::RsaAes128));
}

#[test]
fn a_certificate_shows_its_subject_and_evse_id() {
    let openssl = Openssl::new();
    openssl.certify("charger", "/DC=EVSE/UID=DE*ABC*E1234/CN=Bay1", Some("root"), SIGNS);
    let [charger, root] = openssl.certificates(&["charger", "root"]).try_into().unwrap();
    assert_eq!(charger.subject(), "CN=Bay1,UID=DE*ABC*E1234,DC=EVSE");
    assert_eq!((charger.evse_id().as_deref(), root.evse_id()), (Some("DE*ABC*E1234"), None));
}

#[test]
fn suites_go_by_the_manuals_names_in_either_case() {
    for (name, code) in [("p256-aes256", 3), ("rsa-aes128", 2), ("DSA-RSA-AES128", 1)] {
        let suite = Suite::from_name(name).unwrap();
        assert_eq!((suite.code(), format!("{suite}")), (code, name.to_lowercase()));
    }
    assert_eq!(Suite::from_name("rsa"), None);
}

#[test]
fn only_a_car_needs_a_key_to_decrypt_with() {
    assert_eq!(Role::Charger.key_kinds(&[Suite::DsaRsaAes128]), [KeyKind::Dsa]);
    assert_eq!(Role::Car.key_kinds(&[Suite::DsaRsaAes128]), [KeyKind::Dsa, KeyKind::Rsa]);
}
