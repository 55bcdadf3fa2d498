//! What strict mode refuses and a tolerant connector lets pass.

use mme::{BROADCAST, MmType, SlacMatchReq, StartAttenCharInd, StationId};
use slac::{Pilot, Reason};

use crate::bench::*;

/// Runs the story in both modes. It returns whether the car got its way.
#[track_caller]
fn only_tolerated(story: impl Fn(&mut Bench) -> bool) {
    let outcomes =
        [false, true].map(|strict| story(&mut Bench::plugged_with(|config| config.strict = strict)));
    assert_eq!(outcomes, [true, false]);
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
fn a_late_missing_or_unusual_start() {
    let starts = [
        (450, Some(start_of(CAR))),
        (0, None),
        (0, Some(StartAttenCharInd { timeout: 10, ..start_of(CAR) })),
    ];
    for (pause, start) in starts {
        only_tolerated(|bench| {
            bench.request(CAR);
            bench.wait(pause);
            start.iter().for_each(|start| bench.receive(BROADCAST, CAR.pev_mac, start.clone()));
            sounds_to_a_key(bench)
        });
    }
}

#[test]
fn a_rising_counter() {
    only_tolerated(|bench| {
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
    only_tolerated(|bench| {
        bench.match_car(CAR);
        bench.request(again(CAR, 2));
        bench.count(MmType::SLAC_PARM_CNF) == 2
    });
}

#[test]
fn a_fourth_attempt_before_an_ef_step() {
    only_tolerated(|bench| {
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
