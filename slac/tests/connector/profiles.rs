//! Where the profiles differ. The cases of ISO 15118-5 themselves are tests of the test bench.

use mme::{BROADCAST, MacAddr, MmType, SlacMatchReq, StartAttenCharInd, StationId};
use slac::{Config, Pilot, Profile, Reason};

use crate::bench::*;

/// Runs the story, which returns whether the car got its way, under tolerant, certified and strict.
fn outcomes(story: impl Fn(&mut Bench) -> bool) -> Vec<bool> {
    Profile::ALL.iter().map(|&it| story(&mut Bench::plugged_with(|config| config.profile = it))).collect()
}

#[track_caller]
fn only_tolerated(story: impl Fn(&mut Bench) -> bool) {
    assert_eq!(outcomes(story), [true, false, false]);
}

#[track_caller]
fn refused_only_if_strict(story: impl Fn(&mut Bench) -> bool) {
    assert_eq!(outcomes(story), [true, true, false]);
}

fn sounds_to_a_key(bench: &mut Bench) -> bool {
    bench.sounds(CAR, (0..10).rev(), 25);
    bench.ask_for_key(CAR).is_some()
}

#[test]
fn a_conforming_car_may_use_the_full_400_ms() {
    let mut bench = Bench::plugged_with(|config| config.strict = true);
    bench.request(CAR);
    bench.wait(400);
    bench.start(CAR);
    assert!(sounds_to_a_key(&mut bench));
}

#[test]
fn the_strict_setting_overrules_the_profile() {
    let mut config = Config::default();
    config.profile = Profile::Certified;
    assert_eq!(config.profile_in_force(), Profile::Certified);
    config.strict = true;
    assert_eq!(config.profile_in_force(), Profile::Strict);
}

#[test]
fn a_late_missing_or_unusual_start() {
    let usual = || start_of(CAR);
    let starts = [
        (410, Some(usual()), [true, true, true]),
        (450, Some(usual()), [true, true, false]),
        (501, Some(usual()), [true, false, false]),
        (0, None, [true, false, false]),
        (0, Some(StartAttenCharInd { timeout: 10, ..usual() }), [true, true, false]),
        (0, Some(StartAttenCharInd { num_sounds: 8, ..usual() }), [true, true, false]),
        (0, Some(StartAttenCharInd { forwarding_station: BROADCAST, ..usual() }), [true, true, false]),
        (0, Some(StartAttenCharInd { num_sounds: 0, ..usual() }), [true, false, false]),
        (0, Some(StartAttenCharInd { timeout: 0, ..usual() }), [true, false, false]),
        (0, Some(StartAttenCharInd { response_type: 0, ..usual() }), [true, false, false]),
    ];
    for (pause, start, expected) in starts {
        let outcomes = outcomes(|bench| {
            bench.request(CAR);
            bench.wait(pause);
            start.iter().for_each(|start| bench.receive(BROADCAST, CAR.pev_mac, start.clone()));
            sounds_to_a_key(bench)
        });
        assert_eq!(outcomes, expected, "{start:?} after {pause} ms");
    }
}

#[test]
fn a_rising_counter() {
    refused_only_if_strict(|bench| {
        bench.announce(CAR);
        bench.sounds(CAR, 0..10, 25);
        bench.wait(600);
        bench.reports()[0].num_sounds == 10
    });
}

#[test]
fn names_or_a_wrong_length_in_the_match_request() {
    let good = || match_request(CAR);
    for request in
        [SlacMatchReq { pev_id: StationId([0xAA; 17]), ..good() }, SlacMatchReq { length: 0, ..good() }]
    {
        only_tolerated(|bench| {
            bench.measure(CAR);
            bench.ask_with(CAR, request.clone()).is_some()
        });
    }
}

#[test]
fn starting_over_after_the_match() {
    refused_only_if_strict(|bench| {
        bench.match_car(CAR);
        bench.request(again(CAR, 2));
        bench.count(MmType::SLAC_PARM_CNF) == 2
    });
}

#[test]
fn a_fourth_attempt_before_an_ef_step() {
    refused_only_if_strict(|bench| {
        (1..=3).for_each(|attempt| bench.measure(again(CAR, attempt)));
        bench.announce(CAR);
        let is_matched = sounds_to_a_key(bench);
        assert_eq!(bench.failures().contains(&Reason::TooManyAttempts), !is_matched);
        bench.hold_pilot(Pilot::F, 4000);
        bench.match_car(CAR);
        is_matched
    });
}

#[test]
fn a_request_after_the_wait_for_it_has_ended() {
    only_tolerated(|bench| {
        bench.wait(51_000);
        bench.announce(CAR);
        sounds_to_a_key(bench)
    });
}

#[test]
fn starting_over_just_after_the_link_has_formed_is_refused_by_all() {
    let is_answered = outcomes(|bench| {
        bench.match_car(CAR);
        bench.modem.stations = vec![MacAddr(2, 0xCB, 0, 0, 0, 1)];
        bench.request(again(CAR, 2));
        bench.wait(1000);
        assert_eq!(bench.seen("link_up"), 1);
        bench.count(MmType::SLAC_PARM_CNF) == 2
    });
    assert_eq!(is_answered, [false; 3]);
}

#[test]
fn starting_over_is_answered_in_time_if_the_modem_says_nothing() {
    refused_only_if_strict(|bench| {
        bench.match_car(CAR);
        bench.modem.is_silent = true;
        bench.request(again(CAR, 2));
        assert_eq!(bench.count(MmType::SLAC_PARM_CNF), 1);
        bench.wait(60);
        bench.count(MmType::SLAC_PARM_CNF) == 2
    });
}

#[test]
fn the_wait_for_a_request_ends_before_a_testers_unless_it_is_set_beyond_the_standard() {
    let waits = [
        (Profile::Tolerant, 50, 50),
        (Profile::Certified, 50, 48),
        (Profile::Strict, 30, 30),
        (Profile::Certified, 90, 90),
    ];
    for (profile, setting, seconds) in waits {
        let mut bench = Bench::plugged_with(|config| {
            config.profile = profile;
            config.timers.first_request = millis(setting * 1000);
        });
        bench.wait(seconds * 1000 - 1);
        assert_eq!(bench.seen("ef_step_requested"), 0);
        bench.wait(1);
        assert_eq!(bench.seen("ef_step_requested"), 1);
    }
}

#[test]
fn a_car_beyond_its_attempts_is_reported_once_and_stays_unanswered() {
    let mut bench = Bench::plugged_with(|config| config.profile = Profile::Strict);
    (1..=3).for_each(|attempt| bench.measure(again(CAR, attempt)));
    bench.forget();
    (4..=7).for_each(|attempt| bench.request(again(CAR, attempt)));
    assert_eq!((bench.answers().count(), bench.failures()), (0, vec![slac::Reason::TooManyAttempts]));
}
