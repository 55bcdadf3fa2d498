//! Habits of cars, modems and captures that must not change a match, in `inspect` or in `replay`.

use captures::{Outcome, Verdict};
use mme::*;

use crate::script::*;

/// Requires this many attempts, all matched by the recorded charger and by us, at 30 dB.
#[track_caller]
fn all_match(file: &[u8], count: usize) {
    let replayed = replay(file, slac::Config::default());
    let found: Vec<_> = replayed
        .iter()
        .map(|it| (it.recorded.outcome, it.recorded.measured_db, it.verdict, it.attenuation_db))
        .collect();
    assert_eq!(found, vec![(Outcome::Matched, Some(30.0), Verdict::Matched, Some(30.0)); count]);
}

#[track_caller]
fn matches(script: Script) {
    all_match(&script.file(), 1);
}

fn is_from(frame: &Frame, mmtypes: &[MmType]) -> bool {
    mmtypes.contains(&frame.message.mmtype())
}

#[test]
fn sounds_that_count_upward_from_0_or_1() {
    for first in [0, 1] {
        matches(Script::good().edit(MmType::MNBC_SOUND_IND, |time, frame| {
            set!(MnbcSoundInd.count = first + ((*time - 1220) / 40) as u8)(&mut 0, frame);
        }));
    }
}

#[test]
fn frames_that_the_capture_lost() {
    for lost in [MmType::SLAC_PARM_REQ, MmType::SLAC_PARM_CNF, MmType::ATTEN_CHAR_IND, MmType::ATTEN_CHAR_RSP]
    {
        matches(Script::good().without(lost));
    }
    matches(Script::good().keep(|time, _| !matches!(time, 1100 | 1140)));
}

#[test]
fn lost_sounds_at_either_end() {
    matches(Script::good().keep(|time, _| !(1220..1290).contains(&time)));
    matches(Script::good().keep(|time, _| !(1540..1585).contains(&time)));
}

#[test]
fn repeated_requests_and_answers() {
    let request = SlacParmReq { run_id: RUN, suites: None };
    let twice = Script::good().with(993, BROADCAST, CAR, request).with(
        1006,
        CAR,
        CHARGER,
        SlacParmCnf::new(CAR, RUN),
    );
    assert_eq!(json(&twice.file())["frames_duplicate"], 0);
    matches(twice);
    let again =
        Script::good().keep(|_, frame| is_from(frame, &[MmType::SLAC_MATCH_REQ, MmType::SLAC_MATCH_CNF]));
    matches(Script::good().and(again.later(200)));
}

#[test]
fn a_car_that_asks_for_long_before_it_sounds_still_waits_for_our_report() {
    let mut script = Script::good().keep(|time, _| !(1540..1585).contains(&time)).later(12_000);
    script = script.edit(MmType::SLAC_MATCH_REQ, |time, _| *time = 13_601);
    for time in [1000, 7000] {
        script = script.with(time, BROADCAST, CAR, SlacParmReq { run_id: RUN, suites: None });
    }
    matches(script);
}

#[test]
fn every_frame_captured_twice() {
    for delay in [0, 1] {
        let doubled = Script::good().and(Script::good().later(delay));
        assert_eq!(json(&doubled.file())["frames_duplicate"], 29);
        matches(doubled);
    }
}

#[test]
fn a_run_id_that_is_used_again() {
    for pause in [900, 5_000, 600_000] {
        all_match(&Script::good().and(Script::good().later(pause)).file(), 2);
    }
}

#[test]
fn a_run_id_of_zeros() {
    matches(Script::of(CAR, RunId::default()));
}

#[test]
fn recordings_joined_so_that_time_runs_back() {
    all_match(&[Script::good().later(60_000).file(), Script::good().file()].concat(), 2);
}

#[test]
fn a_recorded_charger_that_is_slower_than_the_standard() {
    let script = Script::good();
    let waiting = |time| Script::good().keep(move |at, _| at > time);
    matches(script.clone().keep(|time, _| time <= 1000).and(waiting(1000).later(450)));
    matches(script.keep(|time, _| time <= 1585).and(waiting(1585).later(700)));
}

#[test]
fn garbage_after_each_frame_and_other_traffic_between() {
    let mut packets = Vec::new();
    for (time, mut bytes) in Script::good().packets() {
        packets.push((time, [&bytes[..12], &[0x86, 0xDD], &bytes[14..]].concat()));
        packets.push((time, bytes[..25].to_vec()));
        bytes.extend([0xA5; 14]);
        packets.push((time, bytes));
    }
    let report = json(&pcapng(&packets));
    assert_eq!(["frames_total", "frames_88e1", "frames_malformed"].map(|key| &report[key]), [90, 60, 30]);
    all_match(&pcapng(&packets), 1);
}

#[test]
fn a_vendor_profile_before_each_standard_one() {
    let vendor =
        Script::good().keep(|_, frame| frame.source == MODEM).edit(MmType::ATTEN_PROFILE_IND, |_, frame| {
            let Message::AttenProfileInd(AttenProfileInd { pev_mac, groups }) = frame.message.clone() else {
                return;
            };
            *frame = Frame::new(BROADCAST, MODEM, QcaAttenProfileInd { pev_mac, groups });
        });
    matches(vendor.clone().and(Script::good()));
    matches(vendor.and(Script::good().without(MmType::ATTEN_PROFILE_IND)));
}

#[test]
fn profiles_that_lag_behind_their_sounds_or_come_alone() {
    matches(
        Script::good().edit(MmType::ATTEN_PROFILE_IND, |time, _| *time = (*time + 45).min(1585 + *time % 3)),
    );
    matches(Script::good().without(MmType::MNBC_SOUND_IND));
}

#[test]
fn a_neighbours_car_in_between_gets_no_key() {
    let stranger = MacAddr(2, 0, 0, 0, 0, 0xCB);
    let overheard = (Script::of(stranger, RUN).keep(|_, frame| frame.source != CHARGER))
        .edit(MmType::ATTEN_PROFILE_IND, set!(AttenProfileInd.groups = vec![75; 58]))
        .edit(MmType::ATTEN_CHAR_RSP, |_, frame| frame.destination = NEIGHBOUR)
        .edit(MmType::SLAC_MATCH_REQ, |_, frame| {
            *frame = Frame::new(NEIGHBOUR, stranger, SlacMatchReq::new(stranger, NEIGHBOUR, RUN));
        });
    let [first, second] = replay(&overheard.and(Script::good().later(13)).file(), slac::Config::default())
        .try_into()
        .expect("two attempts");
    assert_eq!(
        (first.recorded.outcome, first.verdict.code()),
        (Outcome::ChoseOtherCharger, "chose_other_charger")
    );
    assert!(first.answers.iter().all(|frame| frame.message.mmtype() != MmType::SLAC_MATCH_CNF));
    assert_eq!((second.verdict, second.attenuation_db), (Verdict::Matched, Some(30.0)));
}

#[test]
fn a_match_amid_a_flood_of_requests() {
    let mut script = Script::good();
    for number in 0..3000_u16 {
        let [high, low] = number.to_be_bytes();
        let request = Frame::new(BROADCAST, MacAddr(6, 0, 0, 0, high, low), SlacParmReq::default());
        script.0.push((1150 + u64::from(number) / 8, request));
    }
    let attempts = inspect(&script.and(Script::default()).file());
    assert_eq!(attempts.len(), 3001);
    let matched = only(attempts.into_iter().filter(|attempt| attempt.outcome == Outcome::Matched).collect());
    assert_eq!((matched.pev_mac, matched.measured_db), (CAR, Some(30.0)));
}
