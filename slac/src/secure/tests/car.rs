//! Which answers and reports a car believes, and what it tries after a failure.

use std::{vec, vec::Vec};

use mme::{
    AttenCharInd, Frame, Message, MmType, PkcsCertCnf, PkcsCertInd, PkcsCertRsp, RunId, Secured, SecuredKind,
    SlacParmCnf,
};

use super::openssl::Openssl;
use super::{
    Bench, CAR, CHARGER, OTHER_RUN, RUN, STRANGER, frame, offer, plain, record, script, stations, step,
};
use crate::Reason;
use crate::layer::{Layer, Received, Security};
use crate::secure::{Config, Policy, Role, Suite, peek, signed};

impl Bench<'_> {
    /// What the car puts on the wire for one step of a run.
    fn car_sends(&mut self, run_id: RunId, step: usize) -> Vec<Message> {
        self.car.send(self.now, plain(run_id, step).encode(), Security::Plain);
        self.intercept(Role::Car)
    }

    fn next_attempt_offers_suites(&mut self) -> bool {
        let sent = self.car_sends(OTHER_RUN, step::REQUEST);
        let [Message::SlacParmReq(request)] = &sent[..] else { panic!("{sent:?}") };
        request.suites.is_some()
    }
}

fn answer(run_id: RunId, suite: Option<Suite>) -> SlacParmCnf {
    SlacParmCnf { suite: suite.map(Suite::code), ..SlacParmCnf::new(CAR, run_id) }
}

/// A car that has sounded and has seen no certificate, and the signed report that is due.
fn awaiting_report(charger: &Config, car: &Config) -> (Bench<'static>, Frame) {
    let is_report = |frame: &Frame| frame.message.mmtype() == MmType::ATTEN_CHAR_IND;
    let report = record(charger, car, RUN).into_iter().find(is_report).unwrap();
    let mut bench = Bench::new(charger.clone(), car.clone());
    assert_eq!(bench.play(&script(RUN)[..step::REPORT]), step::REPORT);
    (bench, report)
}

#[test]
fn an_answer_counts_only_for_this_car_and_run() {
    for (to, run_id, counts) in [(CAR, RUN, true), (STRANGER, RUN, false), (CAR, OTHER_RUN, false)] {
        let mut bench = Bench::with_policy(Policy::Preferred);
        bench.car_sends(RUN, step::REQUEST);
        bench.inject(Role::Car, &Frame::new(to, CHARGER, answer(run_id, Some(Suite::P256Aes256))));
        assert_eq!(matches!(bench.car_sends(RUN, step::SOUND)[..], [Message::Secured(_)]), counts);
    }
}

#[test]
fn a_car_falls_back_to_plain_only_after_a_failure_that_plain_may_cure() {
    let status = |status| Message::from(PkcsCertRsp { target: CAR, status, suites: Vec::new() });
    let (failed, matched) = (step::REPORT, script(RUN).len());
    for (policy, steps, heard, falls_back) in [
        (Policy::Preferred, failed, vec![], false),
        (Policy::Preferred, failed, vec![status(0)], false),
        (Policy::Preferred, failed, vec![status(2)], true),
        (Policy::Preferred, failed, vec![status(2), status(0)], true),
        (Policy::Preferred, failed, vec![answer(RUN, None).into()], true),
        (Policy::Preferred, matched, vec![status(2)], false),
        (Policy::Required, failed, vec![status(2)], false),
    ] {
        let mut bench = Bench::with_policy(policy);
        assert_eq!(bench.play(&script(RUN)[..steps]), steps);
        for message in &heard {
            bench.inject(Role::Car, &Frame::new(CAR, STRANGER, message.clone()));
        }
        assert_eq!(!bench.next_attempt_offers_suites(), falls_back, "{policy:?} {steps} {heard:?}");
    }
}

#[test]
fn a_car_tries_each_chosen_suite_before_plain() {
    let (openssl, suites) = (Openssl::new(), [Suite::P256Aes256, Suite::RsaAes128]);
    for suite in suites {
        openssl.station(Role::Car, suite);
    }
    let car = openssl.config(Role::Car, &["p-256-car", "rsa-car"].map(|name| openssl.credential(&[name])));
    let mut bench = Bench::new(stations().0, car.with_policy(Policy::Preferred));
    let used = [1, 2, 3].map(|attempt| {
        let run_id = RunId([attempt; 8]);
        bench.car_sends(run_id, step::REQUEST);
        for choice in suites.map(Some).into_iter().chain([None]) {
            bench.inject(Role::Car, &frame(Role::Charger, answer(run_id, choice).into()));
        }
        match &bench.car_sends(run_id, step::START)[0] {
            Message::PkcsCertInd(offer) => Suite::from_code(offer.suite),
            _ => None,
        }
    });
    assert_eq!(used, [Some(suites[0]), Some(suites[1]), None]);
}

#[test]
fn a_report_that_overtook_its_certificate_waits_for_it() {
    let (charger, car) = stations();
    let PkcsCertInd { target, suite, package } = offer(&charger, CHARGER);
    let fetched = |status| PkcsCertCnf { target, status, suite, package: package.clone() }.into();
    for (message, passes) in
        [(offer(&charger, CHARGER).into(), true), (fetched(0), true), (fetched(1), false)]
    {
        let (mut bench, report) = awaiting_report(&charger, &car);
        assert!(matches!(bench.inject(Role::Car, &report), Received::Taken));
        let received = bench.inject(Role::Car, &frame(Role::Charger, message));
        assert_eq!(
            matches!(received, Received::Secure(it) if it == plain(RUN, step::REPORT).encode()),
            passes
        );
    }
}

#[test]
fn a_certificate_counts_as_missing_at_the_same_chargers_second_report() {
    let (charger, car) = stations();
    let (mut bench, report) = awaiting_report(&charger, &car);
    let refusals = [STRANGER, CHARGER, CHARGER].map(|source| {
        bench.inject(Role::Car, &Frame { source, ..report.clone() });
        bench.car.poll_refusal().map(|it| (it.peer, it.reason))
    });
    assert_eq!(refusals, [None, None, Some((CHARGER, Reason::CertificateMissing))]);
}

#[test]
fn a_signed_report_must_name_this_car_and_its_sender() {
    let (charger, car) = stations();
    let signer = &charger.identity(Suite::P256Aes256).unwrap().signer;
    type Change = fn(&mut AttenCharInd);
    let changes: [(Change, bool); 3] = [
        (|_| {}, true),
        (|report| report.source_id.0[16] ^= 1, false),
        (|report| report.responder_id.0[..6].copy_from_slice(&STRANGER.octets()), false),
    ];
    for (change, passes) in changes {
        let mut bench = Bench::new(charger.clone(), car.clone()).tapped(|mut frame| {
            if let Message::Secured(secured @ Secured { kind: SecuredKind::AttenCharInd, .. }) =
                &mut frame.message
                && let Some(Message::AttenCharInd(mut report)) = peek(secured, None)
            {
                change(&mut report);
                let (_, content) = Message::from(report).protected_bytes().unwrap();
                secured.cms = signed::sign(&content, signer).unwrap().into();
            }
            Some(frame)
        });
        assert_eq!(bench.play(&script(RUN)[..=step::REPORT]), step::REPORT + usize::from(passes));
        assert_eq!(bench.refusals.pop(), (!passes).then_some((Role::Car, Reason::BadSignature)));
    }
}

#[test]
fn a_car_that_was_unplugged_takes_no_key_from_the_run_before() {
    let mut bench = Bench::with_policy(Policy::Required);
    assert_eq!(bench.play(&script(RUN)[..step::CONFIRMATION]), step::CONFIRMATION);
    bench.car.reset();
    assert_eq!(bench.play(&script(RUN)[step::CONFIRMATION..]), 0);
}
