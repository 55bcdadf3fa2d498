//! Which requests and runs a charger keeps, and what it lets touch them.

use std::time::Duration;
use std::{vec, vec::Vec};

use mme::{
    AttenCharRsp, AttenProfileInd, BROADCAST, Frame, MacAddr, Message, MmType, PkcsCertCnf, PkcsCertInd,
    PkcsCertReq, QcaAttenProfileInd, RunId, SlacMatchReq, SlacParmCnf, SlacParmReq,
};

use super::{
    Bench, CAR, CHARGER, MODEM, OTHER_RUN, RUN, STRANGER, frame, offer, plain, record, script, stations, step,
};
use crate::layer::{Layer, Received, Refusal, Security};
use crate::secure::{Flaw, Policy, Role, Suite, TestPki};
use crate::{DropCause, Reason};

impl Bench<'_> {
    fn request(&mut self, car: MacAddr, run_id: RunId) {
        let request = SlacParmReq { run_id, suites: Some(vec![Suite::P256Aes256.code()]) };
        assert!(matches!(
            self.inject(Role::Charger, &Frame::new(BROADCAST, car, request)),
            Received::Secure(_)
        ));
    }

    fn confirm(&mut self, car: MacAddr, run_id: RunId) {
        let answer = Frame::new(car, CHARGER, SlacParmCnf::new(car, run_id));
        self.charger.send(self.now, answer.encode(), Security::Secure);
        self.intercept(Role::Charger);
    }

    fn takes_plain_start(&mut self, source: MacAddr, run_id: RunId) -> bool {
        matches!(self.inject(Role::Charger, &Frame { source, ..plain(run_id, step::START) }), Received::Plain)
    }

    fn answers_offer(&mut self, car: MacAddr) -> bool {
        !self.answers(Role::Charger, &Frame::new(BROADCAST, car, offer(&stations().1, car))).is_empty()
    }

    fn passes_profile(&mut self, profile: impl Into<Message>) -> bool {
        matches!(self.inject(Role::Charger, &Frame::new(CHARGER, MODEM, profile)), Received::Secure(_))
    }
}

fn profile() -> AttenProfileInd {
    AttenProfileInd { pev_mac: CAR, groups: vec![20; 58] }
}

fn recorded(recording: &[Frame], mmtype: MmType) -> &Frame {
    recording.iter().find(|frame| frame.message.mmtype() == mmtype).unwrap()
}

#[test]
fn a_plain_start_is_dropped_while_it_could_touch_a_secure_run() {
    let (asked, sounded) = (step::START, step::REPORT);
    for (steps, millis_later, car, run_id, taken) in [
        (asked, 2_900, CAR, RUN, false),
        (asked, 3_100, CAR, RUN, true),
        (asked, 0, CAR, OTHER_RUN, true),
        (sounded, 59_000, CAR, RUN, false),
        (sounded, 61_000, CAR, RUN, true),
        (sounded, 500, CAR, OTHER_RUN, false),
        (sounded, 700, CAR, OTHER_RUN, true),
        (sounded, 0, STRANGER, RUN, true),
    ] {
        let mut bench = Bench::with_policy(Policy::Preferred);
        assert_eq!(bench.play(&script(RUN)[..steps]), steps);
        bench.now += Duration::from_millis(millis_later);
        assert_eq!(bench.takes_plain_start(car, run_id), taken, "{steps} {millis_later} {car} {run_id:?}");
    }
    assert!(!Bench::with_policy(Policy::Required).takes_plain_start(CAR, RUN));
}

#[test]
fn the_oldest_of_more_than_1024_requests_gives_way() {
    let mut bench = Bench::with_policy(Policy::Preferred);
    let run = |number: u64| RunId(number.to_be_bytes());
    (0..=1024).for_each(|number| bench.request(CAR, run(number)));
    assert_eq!([0, 1, 1024].map(|number| bench.takes_plain_start(CAR, run(number))), [true, false, false]);
}

#[test]
fn the_quietest_of_more_than_16_runs_gives_way() {
    let (charger, car) = stations();
    let run = |number| RunId([number; 8]);
    let first = record(&charger, &car, run(0));
    let mut bench = Bench::new(charger, car);
    for number in 0..=16 {
        assert_eq!(bench.play(&script(run(number))[..=step::START]), step::START + 1);
        if number == 8 {
            bench.inject(Role::Charger, recorded(&first, MmType::MNBC_SOUND_IND));
        }
    }
    let lost = (0..=16).filter(|&number| {
        bench.charger.send(bench.now, plain(run(number), step::REPORT).encode(), Security::Secure);
        bench.intercept(Role::Charger).is_empty()
    });
    assert_eq!(lost.collect::<Vec<_>>(), [1]);
}

#[test]
fn a_certificate_is_answered_only_after_its_senders_request_was() {
    let mut bench = Bench::with_policy(Policy::Required);
    assert_eq!(bench.play(&script(RUN)[..step::REPORT]), step::REPORT);
    assert!(!bench.answers_offer(STRANGER));
    bench.request(STRANGER, OTHER_RUN);
    assert!(!bench.answers_offer(STRANGER));
    bench.confirm(STRANGER, OTHER_RUN);
    assert!(bench.answers_offer(STRANGER));
}

#[test]
fn a_car_can_fetch_the_certificate_after_its_request_has_run_out() {
    let mut bench = Bench::with_policy(Policy::Required);
    assert_eq!(bench.play(&script(RUN)[..step::REPORT]), step::REPORT);
    bench.now += Duration::from_secs(4);
    let request = PkcsCertReq { target: CHARGER, suites: vec![Suite::P256Aes256.code()] };
    let answers = bench.answers(Role::Charger, &frame(Role::Car, request.into()));
    assert!(matches!(answers[..], [Message::PkcsCertCnf(PkcsCertCnf { status: 0, .. })]));
}

#[test]
fn a_fetched_certificate_is_judged_for_the_latest_run_unless_the_fetch_failed() {
    let PkcsCertInd { target, suite, package } =
        offer(&TestPki::new(1).flawed(Role::Car, Flaw::Expired), CAR);
    let refusal = Refusal { peer: CAR, run_id: OTHER_RUN, reason: Reason::CertificateExpired };
    for (status, expected) in [(0, Some(refusal)), (1, None)] {
        let mut bench = Bench::with_policy(Policy::Required);
        for run_id in [RUN, OTHER_RUN] {
            bench.request(CAR, run_id);
            bench.confirm(CAR, run_id);
        }
        let answer = PkcsCertCnf { target, status, suite, package: package.clone() };
        bench.inject(Role::Charger, &frame(Role::Car, answer.into()));
        assert_eq!(bench.charger.poll_refusal(), expected);
    }
}

#[test]
fn a_matched_charger_answers_nobody_else() {
    let mut bench = Bench::with_policy(Policy::Required);
    bench.request(STRANGER, OTHER_RUN);
    bench.confirm(STRANGER, OTHER_RUN);
    assert!(bench.matches());
    assert_eq!([CAR, STRANGER].map(|car| bench.answers_offer(car)), [true, false]);
}

#[test]
fn a_car_cannot_sign_in_another_cars_name() {
    let mut bench = Bench::with_policy(Policy::Required);
    assert_eq!(bench.play(&script(RUN)[..step::RECEIPT]), step::RECEIPT);
    for (pev_mac, passes) in [(STRANGER, false), (CAR, true)] {
        let receipt = AttenCharRsp { pev_mac, run_id: RUN, ..Default::default() };
        assert_eq!(bench.say(Role::Car, receipt.into()), passes);
        assert_eq!(bench.say(Role::Car, SlacMatchReq::new(pev_mac, CHARGER, RUN).into()), passes);
    }
}

#[test]
fn only_sounding_opens_a_run() {
    let (charger, car) = stations();
    let recording = record(&charger, &car, RUN);
    let mut bench = Bench::new(charger, car);
    assert_eq!(bench.play(&script(RUN)[..step::START]), step::START);
    bench.inject(Role::Charger, recorded(&recording, MmType::PKCS_CERT_IND));
    for mmtype in [MmType::ATTEN_CHAR_RSP, MmType::SLAC_MATCH_REQ] {
        let received = bench.inject(Role::Charger, recorded(&recording, mmtype));
        assert!(matches!(received, Received::Dropped(DropCause::UnknownRun)));
    }
}

#[test]
fn a_repeated_confirmation_is_the_same_frames_so_that_their_parts_can_be_joined() {
    let mut bench = Bench::with_policy(Policy::Required);
    assert_eq!(bench.play(&script(RUN)[..step::CONFIRMATION]), step::CONFIRMATION);
    let [first, repeat] = [(); 2].map(|()| {
        bench.wire.clear();
        assert_eq!(bench.play(&script(RUN)[step::CONFIRMATION..]), 1);
        bench.wire.clone()
    });
    assert_eq!(first, repeat);
}

#[test]
fn a_verified_sound_lets_one_profile_of_each_form_through() {
    let mut bench = Bench::with_policy(Policy::Required);
    bench.play(&script(RUN)[..=step::SOUND]);
    for passes in [true, false] {
        assert_eq!(bench.passes_profile(profile()), passes);
        assert_eq!(bench.passes_profile(QcaAttenProfileInd { pev_mac: CAR, groups: vec![20; 58] }), passes);
    }
}

#[test]
fn the_profile_of_an_unreadable_sound_is_not_credited_to_the_next() {
    let mut bench = Bench::with_policy(Policy::Required);
    bench.play(&script(RUN)[..step::SOUND]);
    let cut_off = &plain(RUN, step::SOUND).encode()[..24];
    assert!(Frame::decode(cut_off).is_err());
    bench.charger.receive(bench.now, cut_off);
    assert_eq!(bench.play(&script(RUN)[step::SOUND..=step::SOUND]), 1);
    assert_eq!([(); 2].map(|()| bench.passes_profile(profile())), [false, true]);
}

#[test]
fn up_to_32_sounds_may_await_their_profiles() {
    for (sounds, expected) in [(32, 1), (33, 0)] {
        let mut bench = Bench::with_policy(Policy::Required);
        bench.play(&script(RUN)[..=step::SOUND]);
        for _ in 1..sounds {
            bench.inject(Role::Charger, &plain(RUN, step::SOUND));
        }
        assert_eq!((0..sounds).filter(|_| bench.passes_profile(profile())).count(), expected);
    }
}
