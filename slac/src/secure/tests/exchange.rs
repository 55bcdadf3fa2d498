//! Negotiation, certificate messages and signed messages, step by step.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::vec;
use std::vec::Vec;

use mme::{
    AttenProfileInd, Frame, MacAddr, Message, MmType, RunId, Secured, SecuredKind, SlacParmCnf, SlacParmReq,
};

use super::openssl::Openssl;
use super::{Bench, CAR, CHARGER, KEY, RUN, frame, record, script, stations, step};
use crate::Reason;
use crate::layer::{Layer, Received};
use crate::secure::{
    Config, Credential, Flaw, KeyError, KeyHolder, KeyKind, Policy, Role, SoftwareKey, Suite, TestPki,
    envelope, signed,
};

impl Bench<'_> {
    fn count(&self, from: MacAddr, mmtype: MmType) -> usize {
        let headers = self.wire.iter().map(|bytes| mme::Header::parse(bytes).unwrap());
        headers.filter(|it| (it.source, it.mmtype, it.fragment_index) == (from, mmtype, 0)).count()
    }
}

#[test]
fn nothing_after_the_parameters_is_plain_and_the_key_is_not_on_the_wire() {
    let mut bench = Bench::with_policy(Policy::Preferred);
    assert!(bench.matches());
    for bytes in &bench.wire[step::START..] {
        assert!(crate::secure::station::is_secure_only(&Frame::decode(bytes).unwrap().message));
        assert!(!bytes.windows(4).any(|window| KEY.windows(4).any(|part| part == window)));
    }
}

#[test]
fn the_chargers_best_suite_that_the_car_offers_is_chosen() {
    let openssl = Openssl::new();
    for suite in Suite::ALL {
        openssl.station(Role::Charger, *suite);
    }
    let credentials = ["dsa-charger", "p-256-charger", "rsa-charger"].map(|name| openssl.credential(&[name]));
    let all = openssl.config(Role::Charger, &credentials);
    let reordered = all.clone().with_suites(&[Suite::RsaAes128, Suite::P256Aes256]).unwrap();
    for (charger, offer, expected) in [
        (&all, vec![1, 2, 3], Some(3)),
        (&all, vec![9, 1], Some(1)),
        (&reordered, vec![3, 2], Some(2)),
        (&reordered, vec![1], None),
    ] {
        let mut bench = Bench::new(charger.clone(), stations().1);
        let request = frame(Role::Car, SlacParmReq { run_id: RUN, suites: Some(offer) }.into());
        if let Received::Secure(_) = bench.inject(Role::Charger, &request) {
            bench.say(Role::Charger, SlacParmCnf::new(CAR, RUN).into());
        }
        bench.settle();
        let answer = bench.wire.first().map(|bytes| Frame::decode(bytes).unwrap().message);
        assert_eq!(
            answer,
            expected.map(|_| SlacParmCnf { suite: expected, ..SlacParmCnf::new(CAR, RUN) }.into())
        );
        assert_eq!(bench.refusals.contains(&(Role::Charger, Reason::NoCommonSuite)), expected.is_none());
    }
}

#[test]
fn a_plain_message_cannot_stand_in_for_a_signed_one() {
    let mut bench = Bench::with_policy(Policy::Preferred);
    for (index, (from, message)) in script(RUN).into_iter().enumerate() {
        if index > step::START {
            let received = bench.inject(from.other(), &frame(from, message.clone()));
            assert!(matches!(received, Received::Taken | Received::Dropped(_)), "step {index}");
        }
        assert!(bench.say(from, message));
    }
}

#[test]
fn a_changed_signature_stops_each_signed_message() {
    for (index, (from, message)) in script(RUN).into_iter().enumerate().skip(step::START) {
        let spoil = Cell::new(false);
        let mut bench = Bench::with_policy(Policy::Required).tapped(|mut frame| {
            if let Message::Secured(Secured { cms, .. }) = &mut frame.message {
                let mut bytes = cms.to_vec();
                *bytes.last_mut().unwrap() ^= u8::from(spoil.get());
                *cms = bytes.into();
            }
            Some(frame)
        });
        assert_eq!(bench.play(&script(RUN)[..index]), index);
        spoil.set(true);
        assert!(!bench.say(from, message.clone()), "step {index}");
        assert_eq!(bench.refusals, [(from.other(), Reason::BadSignature)], "step {index}");
        spoil.set(false);
        assert!(bench.say(from, message), "the forgery must not have spoilt step {index}");
    }
}

#[test]
fn flawed_certificates_are_refused_by_either_side() {
    let flaws = [
        (Flaw::WrongRole, Reason::CertificateUnfit),
        (Flaw::Expired, Reason::CertificateExpired),
        (Flaw::ForeignRoot, Reason::CertificateUntrusted),
    ];
    for (flaw, reason) in flaws {
        let mut pki = TestPki::new(2);
        let mut bench = Bench::new(pki.charger(Policy::Required), pki.flawed(Role::Car, flaw));
        assert_eq!(
            (bench.play(&script(RUN)), &bench.refusals[..]),
            (step::START, &[(Role::Charger, reason)][..])
        );
        let Message::PkcsCertRsp(answer) = Frame::decode(bench.wire.last().unwrap()).unwrap().message else {
            panic!("the car is not told");
        };
        assert_eq!(crate::secure::certificate_refusal(answer.status), Some(reason));

        let mut bench = Bench::new(pki.flawed(Role::Charger, flaw), pki.car(Policy::Required));
        assert_eq!(
            (bench.play(&script(RUN)), &bench.refusals[..]),
            (step::REPORT, &[(Role::Car, reason)][..])
        );
    }
}

#[test]
fn certificates_are_repeated_as_green_phy_asks() {
    let lose_answers = Cell::new(true);
    let mut bench = Bench::with_policy(Policy::Required).tapped(|frame| {
        (frame.message.mmtype() != MmType::PKCS_CERT_RSP || !lose_answers.get()).then_some(frame)
    });
    let steps = script(RUN);
    let order = [0, step::ANSWER, step::START, step::START, step::START, step::REPORT, step::REPORT];
    assert_eq!(bench.play(&order.map(|index| steps[index].clone())), order.len());
    assert_eq!(bench.count(CAR, MmType::PKCS_CERT_IND), 3);
    lose_answers.set(false);
    assert_eq!(bench.play(&[step::REPORT; 3].map(|index| steps[index].clone())), 3);
    assert_eq!(bench.count(CHARGER, MmType::PKCS_CERT_IND), 3);
}

#[test]
fn a_certificate_that_never_came_is_asked_for() {
    let mut bench = Bench::with_policy(Policy::Required)
        .tapped(|frame| (frame.message.mmtype() != MmType::PKCS_CERT_IND).then_some(frame));
    let steps = script(RUN);
    assert_eq!(bench.play(&steps), step::START);
    assert_eq!(bench.play(&steps[step::START..]), steps.len() - step::START);
    for side in [CAR, CHARGER] {
        assert_eq!([MmType::PKCS_CERT_REQ, MmType::PKCS_CERT_CNF].map(|it| bench.count(side, it)), [1, 1]);
    }
}

#[test]
fn a_profile_passes_only_after_a_fresh_verified_sound() {
    let (charger, car) = stations();
    let is_sound = |frame: &Frame| frame.message.mmtype() == MmType::MNBC_SOUND_IND;
    let [other_run, this_run] =
        [RunId([9; 8]), RUN].map(|id| record(&charger, &car, id).into_iter().find(is_sound).unwrap());
    let (modem, stranger) = (MacAddr(2, 0, 0, 0, 0, 3), MacAddr(2, 0, 0, 0, 0, 4));
    let profile = |from| Frame::new(CHARGER, from, AttenProfileInd { pev_mac: CAR, groups: vec![20; 58] });

    let mut bench = Bench::new(charger, car);
    bench.charger.set_modem(modem);
    bench.play(&script(RUN)[..step::SOUND]);
    let plain = frame(Role::Car, script(RUN).remove(step::SOUND).1);
    for (sound, counts) in [(&plain, false), (&other_run, false), (&this_run, true), (&this_run, false)] {
        bench.inject(Role::Charger, sound);
        assert!(!matches!(bench.inject(Role::Charger, &profile(stranger)), Received::Secure(_)));
        assert_eq!(matches!(bench.inject(Role::Charger, &profile(modem)), Received::Secure(_)), counts);
    }
}

#[test]
fn a_recording_of_a_whole_run_gets_no_key() {
    let (charger, car) = stations();
    let recording = record(&charger, &car, RUN);
    let mut bench = Bench::new(charger.clone(), car);
    bench.charger = crate::secure::charger::ChargerLayer::new(charger, [9; 32]);
    let mut vouched = Vec::new();
    for frame in recording.iter().filter(|frame| frame.source == CAR) {
        if let Received::Secure(_) = bench.inject(Role::Charger, frame) {
            vouched.push(frame.message.mmtype());
        }
        if let Message::SlacParmReq(_) = frame.message {
            bench.say(Role::Charger, SlacParmCnf::new(CAR, RUN).into());
        }
    }
    bench.settle();
    assert_eq!(vouched.last(), Some(&MmType::MNBC_SOUND_IND));
    assert_eq!(bench.refusals, [(Role::Charger, Reason::Replayed)]);
}

#[test]
fn the_confirmation_must_come_from_the_signer_of_the_report() {
    let mut pki = TestPki::new(1);
    let (charger, car, other) =
        (pki.charger(Policy::Required), pki.car(Policy::Required), pki.charger(Policy::Required));
    let other = other.identity(Suite::P256Aes256).unwrap();
    let mut bench = Bench::new(charger, car).tapped(|mut frame| {
        if let Message::Secured(Secured { kind: SecuredKind::SlacMatchCnf, cms }) = &mut frame.message {
            *cms = signed::sign(&signed::Signed::read(cms).unwrap().content, &other.signer).unwrap().into();
        }
        Some(frame)
    });
    assert_eq!(bench.play(&script(RUN)[..step::CONFIRMATION]), step::CONFIRMATION);
    let offer = mme::PkcsCertInd {
        target: CHARGER,
        suite: other.suite.code(),
        package: other.package.clone().into(),
    };
    bench.inject(Role::Car, &frame(Role::Charger, offer.into()));
    assert_eq!(bench.play(&script(RUN)[step::CONFIRMATION..]), 0);
    assert_eq!(bench.refusals, [(Role::Car, Reason::BadSignature)]);
}

#[test]
fn every_failure_to_decrypt_looks_the_same() {
    let openssl = Openssl::new();
    for suite in [Suite::P256Aes256, Suite::RsaAes128] {
        let (charger, car) = (openssl.station(Role::Charger, suite), openssl.station(Role::Car, suite));
        let signer = &charger.identity(suite).unwrap().signer;
        let spoil_at = Cell::new(None);
        let mut bench = Bench::new(charger.clone(), car).tapped(|mut frame| {
            if let Message::Secured(Secured { kind: SecuredKind::SlacMatchCnf, cms }) = &mut frame.message
                && let Some(from_end) = spoil_at.get()
            {
                let mut envelope = signed::Signed::read(cms).unwrap().content;
                *envelope.iter_mut().nth_back(from_end).unwrap() ^= 1;
                *cms = signed::sign(&envelope, signer).unwrap().into();
            }
            Some(frame)
        });
        let steps = script(RUN);
        assert_eq!(bench.play(&steps[..step::CONFIRMATION]), step::CONFIRMATION);
        // The padding, the first block of content, the cipher's name, and the wrapped key.
        for from_end in [0, 90, 120, 160] {
            spoil_at.set(Some(from_end));
            bench.now += core::time::Duration::from_secs(5);
            bench.wire.clear();
            assert_eq!(bench.play(&steps[step::CONFIRMATION..]), 0);
            assert!(bench.wire.iter().all(|bytes| mme::Header::parse(bytes).unwrap().source == CHARGER));
            assert_eq!(core::mem::take(&mut bench.refusals), [(Role::Car, Reason::BadSignature)]);
        }
    }
}

#[test]
fn an_envelope_opens_for_its_recipient_alone() {
    use rand_core::SeedableRng;

    let mut pki = TestPki::new(1);
    let [car, other] =
        [(); 2].map(|()| pki.car(Policy::Required).identity(Suite::P256Aes256).unwrap().signer.clone());
    let rng = &mut rand_chacha::ChaCha20Rng::seed_from_u64(1);
    let sealed =
        envelope::seal(&KEY, car.certificate(), &car.certificate().public_key().unwrap(), rng).unwrap();
    assert_eq!(envelope::open(&sealed, &car, rng).unwrap()[..], KEY);
    assert!(envelope::open(&sealed, &other, rng).is_none());
}

/// A key that can only sign, and that can go out of order.
struct SecureElement(SoftwareKey, AtomicBool);

impl KeyHolder for SecureElement {
    fn public_key(&self) -> Vec<u8> {
        self.0.public_key()
    }

    fn sign(&self, hash: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        if self.1.load(Ordering::Relaxed) { Err(KeyError) } else { self.0.sign(hash) }
    }
}

#[test]
fn a_secure_element_that_fails_costs_one_message_and_leaks_nothing() {
    let mut pki = TestPki::new(1);
    let dates = pki.root().validity();
    let (certificate, key) = pki.issue(Role::Charger, "charger", KeyKind::P256, dates.clone()).unwrap();
    let element = Arc::new(SecureElement(key, AtomicBool::new(false)));
    let credentials = [Credential::new(&[certificate], element.clone()).unwrap()];
    let charger = Config::new(Role::Charger, &[pki.root().clone()], &credentials, || 0).unwrap();
    let mut bench = Bench::new(charger, pki.car(Policy::Required));
    let steps = script(RUN);
    assert_eq!(bench.play(&steps[..=step::MATCH]), step::MATCH + 1);

    element.1.store(true, Ordering::Relaxed);
    bench.wire.clear();
    assert_eq!(bench.play(&steps[step::CONFIRMATION..]), 0);
    assert_eq!((bench.wire.len(), &bench.refusals[..]), (0, &[(Role::Charger, Reason::SigningFailed)][..]));
    element.1.store(false, Ordering::Relaxed);
    assert_eq!(bench.play(&steps[step::RECEIPT..]), 3);
}
