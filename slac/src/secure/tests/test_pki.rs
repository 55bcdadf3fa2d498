//! What the test authority promises of its certificates.

use crate::secure::{Certificate, Config, Flaw, KeyKind, Policy, Role, Suite, TestPki};

const NOW: u64 = 1_800_000_000;
const YEAR: u64 = 365 * 24 * 60 * 60;

fn pki() -> TestPki {
    TestPki::from_entropy([5; 32], NOW).unwrap()
}

fn certificate(station: &Config) -> Certificate {
    station.identity(Suite::P256Aes256).unwrap().signer.certificate().clone()
}

#[test]
fn the_root_lasts_twenty_years() {
    assert_eq!(*pki().root().validity().end(), NOW + 20 * YEAR);
}

#[test]
fn chargers_alone_get_the_evse_id() {
    let mut pki = pki();
    assert_eq!(certificate(&pki.charger(Policy::Required)).evse_id().as_deref(), Some("ZZ00000"));
    pki.set_evse_id("DE*ABC*E1234");
    for (role, expected) in [(Role::Charger, Some("DE*ABC*E1234")), (Role::Car, None)] {
        let (certificate, _) = pki.issue(role, "name", KeyKind::P256, NOW..=NOW + YEAR).unwrap();
        assert_eq!(certificate.evse_id().as_deref(), expected);
    }
}

#[test]
fn each_station_has_a_name_and_a_serial_number_of_its_own() {
    let mut pki = pki();
    let cars = [(); 4].map(|()| certificate(&pki.car(Policy::Required)));
    for (index, car) in cars.iter().enumerate() {
        for earlier in &cars[..index] {
            assert_ne!(car.subject(), earlier.subject());
            assert_ne!(car.issuer_and_serial(), earlier.issuer_and_serial());
        }
    }
}

#[test]
fn a_flawed_certificate_is_out_of_date_only_if_that_is_its_flaw() {
    for flaw in [Flaw::WrongRole, Flaw::Expired, Flaw::ForeignRoot] {
        let validity = certificate(&pki().flawed(Role::Car, flaw)).validity();
        assert_eq!(validity.contains(&NOW), flaw != Flaw::Expired, "{flaw:?}");
    }
}
