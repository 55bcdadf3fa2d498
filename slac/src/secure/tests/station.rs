//! What both sides do alike: whom they answer, and what they remember of certificates and refusals.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::vec;

use mme::{BROADCAST, Frame, MacAddr, Message, PkcsCertInd, PkcsCertReq, PkcsCertRsp, ValidateReq};

use super::{Bench, CAR, CHARGER, MODEM, RUN, STRANGER, frame, offer, script, stations, step};
use crate::layer::Received;
use crate::secure::signed::{self, Signed};
use crate::secure::station::{Admission, Station};
use crate::secure::{Config, Policy, Role, Suite, TestPki};
use crate::{Instant, Reason};

const SUITE: Suite = Suite::P256Aes256;
/// Each side, with its address and its peer's.
const SIDES: [(Role, MacAddr, MacAddr); 2] = [(Role::Car, CAR, CHARGER), (Role::Charger, CHARGER, CAR)];

fn sounded() -> Bench<'static> {
    let mut bench = Bench::with_policy(Policy::Required);
    assert_eq!(bench.play(&script(RUN)[..step::REPORT]), step::REPORT);
    bench
}

fn seconds(seconds: u64) -> Instant {
    Instant::from_millis(seconds * 1000)
}

fn admit(charger: &mut Station, now: Instant, car: &Config) -> Admission {
    charger.admit(now, CAR, SUITE, &offer(car, CAR).package)
}

/// Whether the charger finds the certificate for something that `car` signed and `sender` sent.
fn knows(charger: &Station, now: Instant, sender: MacAddr, car: &Config) -> bool {
    let own = &car.identity(SUITE).unwrap().signer;
    let signed = Signed::read(&signed::sign(b"sound", own).unwrap()).unwrap();
    charger.signer_of(now, sender, &signed).is_ok_and(|peer| peer.signer == *own.certificate())
}

#[test]
fn messages_that_secure_slac_does_not_protect_reach_the_machine() {
    for (role, ..) in SIDES {
        let message = ValidateReq::default().into();
        assert!(matches!(sounded().inject(role, &frame(role.other(), message)), Received::Plain));
    }
}

#[test]
fn a_request_for_the_certificate_is_answered_if_it_is_for_the_host_or_its_modem() {
    for (role, host, peer) in SIDES {
        let mut bench = sounded();
        bench.layer(role).set_modem(MODEM);
        for (from, to, target, answered) in [
            (peer, host, host, true),
            (peer, BROADCAST, MODEM, true),
            (peer, host, STRANGER, false),
            (peer, STRANGER, host, false),
            (host, BROADCAST, host, false),
        ] {
            let request = Frame::new(to, from, PkcsCertReq { target, suites: vec![SUITE.code()] });
            assert_eq!(bench.answers(role, &request).len(), usize::from(answered), "{role} {request:?}");
        }
    }
}

#[test]
fn a_flood_of_requests_for_the_certificate_gets_a_dozen_answers() {
    for (role, host, peer) in SIDES {
        let mut bench = sounded();
        bench.now = seconds(2);
        let request = Frame::new(host, peer, PkcsCertReq { target: host, suites: vec![SUITE.code()] });
        assert_eq!((0..50).flat_map(|_| bench.answers(role, &request)).count(), 12);
    }
}

#[test]
fn an_offer_in_an_unknown_suite_is_answered_with_the_known_ones() {
    for (role, host, peer) in SIDES {
        let offer = PkcsCertInd { suite: 9, ..offer(&stations().1, peer) };
        let expected = PkcsCertRsp { target: peer, status: 1, suites: vec![SUITE.code()] };
        assert_eq!(sounded().answers(role, &Frame::new(host, peer, offer)), [Message::from(expected)]);
    }
}

#[test]
fn a_certificate_serves_its_sender_for_15_seconds_or_until_the_cable_is_pulled() {
    let (charger, car) = stations();
    let mut charger = Station::new(charger, [1; 32]);
    assert!(admit(&mut charger, seconds(0), &car) == Admission::Admitted);
    assert!(knows(&charger, seconds(14), CAR, &car));
    assert!(!knows(&charger, seconds(16), CAR, &car));
    assert!(!knows(&charger, seconds(1), STRANGER, &car));
    charger.reset();
    assert!(!knows(&charger, seconds(1), CAR, &car));
}

#[test]
fn a_later_certificate_from_the_same_address_does_not_replace_the_earlier() {
    let mut pki = TestPki::new(1);
    let mut charger = Station::new(pki.charger(Policy::Required), [1; 32]);
    let cars = [(); 2].map(|()| pki.car(Policy::Required));
    assert!(admit(&mut charger, seconds(0), &cars[0]) == Admission::Admitted);
    assert!(admit(&mut charger, seconds(1), &cars[1]) == Admission::Admitted);
    assert!(cars.iter().all(|car| knows(&charger, seconds(2), CAR, car)));
}

#[test]
fn a_certificate_is_judged_again_after_15_seconds_and_no_sooner() {
    let mut pki = TestPki::new(1);
    let (charger, car) = (pki.charger(Policy::Required), pki.car(Policy::Required));
    let last_second = *car.identity(SUITE).unwrap().signer.certificate().validity().end();
    let elapsed = Arc::new(AtomicU32::new(0));
    let clock = {
        let elapsed = elapsed.clone();
        move || last_second + u64::from(elapsed.load(Ordering::Relaxed))
    };
    let own = [charger.identity(SUITE).unwrap().signer.clone()];
    let charger = Config::new(Role::Charger, &[pki.root().clone()], &own, clock).unwrap();
    let mut charger = Station::new(charger, [1; 32]);
    let expired = Admission::Refused(Reason::CertificateExpired);
    for (second, expected) in [(0, Admission::Admitted), (14, Admission::Admitted), (16, expired)] {
        elapsed.store(second, Ordering::Relaxed);
        assert!(admit(&mut charger, seconds(second.into()), &car) == expected, "after {second} s");
    }
}

#[test]
fn at_most_eight_refusals_are_reported_in_five_seconds() {
    let mut charger = Station::new(stations().0, [1; 32]);
    let reported = [0, 4, 6].map(|second| {
        for number in 0..20 {
            charger.refuse(seconds(second), MacAddr(2, 0, 0, 0, 1, number), RUN, Reason::BadSignature);
        }
        core::iter::from_fn(|| charger.poll_refusal()).count()
    });
    assert_eq!(reported, [8, 0, 8]);
}
