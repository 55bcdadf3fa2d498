//! Two cars are measured, and the faint one asks for the key first.

use mme::{MmType, SlacMatchReq};
use slac::{Event, Profile, Reason, Run};

use crate::bench::*;

const LOUD: Run = CAR;
const FAINT: Run = STRANGER;

fn measure(bench: &mut Bench, run: Run, db: u8) {
    bench.sound_all(run, db);
    bench.acknowledge(run);
}

/// The loud car's report has just gone out.
fn both_measured(profile: Profile) -> Bench {
    let mut bench = Bench::plugged_with(|config| config.profile = profile);
    measure(&mut bench, FAINT, 60);
    measure(&mut bench, LOUD, 44);
    bench
}

fn matched(bench: &Bench) -> Option<Run> {
    bench.connector.status().run
}

#[test]
fn the_loud_car_gets_the_key_although_the_faint_one_asked_first() {
    for &profile in Profile::ALL {
        let mut bench = both_measured(profile);
        for _ in 0..3 {
            assert_eq!(bench.ask_for_key(FAINT), None);
            bench.wait(200);
        }
        assert!(bench.ask_for_key(LOUD).is_some());
        bench.wait(5000);
        assert_eq!((matched(&bench), bench.keys().len()), (Some(LOUD), 1));
        let held: Vec<_> = bench.events.iter().filter(|event| event.name() == "key_held").collect();
        let expected = |louder| louder == LOUD.pev_mac;
        assert!(
            matches!(held[..], [&Event::KeyHeld { run: FAINT, louder_mac, louder_by_db: 16, .. }] if expected(louder_mac))
        );
        assert_eq!(bench.failures(), [Reason::LouderCarFirst]);
        assert_eq!(bench.connector.status().last_failure, None);
    }
}

#[test]
fn a_loud_car_that_leaves_unheard_costs_two_seconds_from_its_report() {
    for &profile in Profile::ALL {
        let mut bench = both_measured(profile);
        bench.wait(500);
        bench.ask_for_key(FAINT);
        bench.wait(1499);
        assert_eq!(matched(&bench), None);
        bench.wait(1);
        assert_eq!(matched(&bench), Some(FAINT));
        // The key came too late for a car that keeps to TT_match_response, so it may start over.
        bench.match_car(again(FAINT, 2));
    }
}

#[test]
fn a_loud_car_that_is_heard_choosing_a_neighbour_costs_nothing_more() {
    let mut bench = both_measured(Profile::Tolerant);
    bench.ask_for_key(FAINT);
    bench.receive(NEIGHBOUR, LOUD.pev_mac, SlacMatchReq::new(LOUD.pev_mac, NEIGHBOUR, LOUD.run_id));
    assert_eq!(matched(&bench), Some(FAINT));
}

#[test]
fn the_margin_can_be_set() {
    for (margin, faint_db, must_wait) in
        [(10, 53, false), (10, 54, true), (20, 63, false), (5, 49, true), (255, 99, false)]
    {
        let mut bench = Bench::plugged_with(|config| config.louder_car_margin_db = margin);
        measure(&mut bench, LOUD, 44);
        measure(&mut bench, FAINT, faint_db);
        assert_eq!(bench.ask_for_key(FAINT).is_none(), must_wait, "{faint_db} dB with a margin of {margin}");
    }
}

#[test]
fn a_loud_car_counts_while_it_still_sounds_and_after_its_run_has_failed() {
    let mut bench = Bench::plugged_with(|config| config.profile = Profile::Certified);
    measure(&mut bench, FAINT, 60);
    bench.announce(LOUD);
    bench.sounds(LOUD, [9, 8], 44);
    assert_eq!(bench.ask_for_key(FAINT), None);
    bench.sounds(LOUD, (0..8).rev(), 44);
    bench.wait(1000);
    assert_eq!((bench.failures(), matched(&bench)), (vec![Reason::ReportUnanswered], None));
    bench.match_car(again(LOUD, 2));
}

#[test]
fn a_loud_car_that_never_stops_sounding_delays_ours_by_three_seconds() {
    let mut bench = both_measured(Profile::Tolerant);
    let asked = bench.now;
    for attempt in 1..=3 {
        assert_eq!(bench.ask_for_key(FAINT), None);
        bench.wait(800);
        measure(&mut bench, again(LOUD, attempt), 44);
    }
    // Its last request is too old by now for the car to be waiting.
    assert_eq!((bench.now - asked, bench.count(MmType::SLAC_MATCH_CNF)), (millis(3000), 0));
    measure(&mut bench, again(FAINT, 2), 60);
    assert!(bench.ask_for_key(again(FAINT, 2)).is_some());
}

#[test]
fn no_key_goes_to_a_car_that_has_stopped_waiting() {
    let goes_elsewhere = |bench: &mut Bench| {
        bench.receive(NEIGHBOUR, FAINT.pev_mac, SlacMatchReq::new(FAINT.pev_mac, NEIGHBOUR, FAINT.run_id));
    };
    let starts_over = |bench: &mut Bench| bench.request(again(FAINT, 2));
    for stop_waiting in [goes_elsewhere, starts_over] {
        let mut bench = both_measured(Profile::Tolerant);
        bench.ask_for_key(FAINT);
        stop_waiting(&mut bench);
        bench.wait(3000);
        assert_eq!((bench.keys().len(), matched(&bench)), (0, None));
        bench.match_car(again(FAINT, 3));
    }
}

#[test]
fn a_cars_own_earlier_report_does_not_keep_it_waiting() {
    let mut bench = Bench::plugged();
    measure(&mut bench, CAR, 20);
    measure(&mut bench, again(CAR, 2), 50);
    assert!(bench.ask_for_key(again(CAR, 2)).is_some());
}

#[test]
fn a_crowd_of_faint_cars_hides_no_loud_one() {
    let mut bench = both_measured(Profile::Tolerant);
    for run in (100..120).map(car) {
        bench.announce(run);
        bench.sounds(run, [1, 0], 70);
    }
    assert_eq!(bench.seen("measured"), 22);
    assert_eq!(bench.ask_for_key(FAINT), None);
    assert_eq!(bench.seen("key_held"), 1);
}

#[test]
fn a_car_that_is_still_asking_gets_the_key_after_three_seconds() {
    let mut bench = both_measured(Profile::Tolerant);
    bench.ask_for_key(FAINT);
    bench.wait(1300);
    measure(&mut bench, again(LOUD, 2), 44);
    bench.wait(1400);
    assert_eq!(bench.ask_for_key(FAINT), None);
    bench.wait(99);
    assert_eq!(matched(&bench), None);
    bench.wait(1);
    assert_eq!(matched(&bench), Some(FAINT));
}

#[test]
fn a_loud_car_counts_while_its_report_is_delayed() {
    let mut bench = Bench::plugged_with(|config| config.report_delay = millis(50));
    bench.sound_all(FAINT, 60);
    bench.sound_all(LOUD, 44);
    assert_eq!((bench.seen("measured"), bench.ask_for_key(FAINT)), (1, None));
}

#[test]
fn a_car_that_is_sounding_and_no_louder_holds_nobody_up() {
    let mut bench = Bench::plugged();
    measure(&mut bench, CAR, 40);
    bench.announce(STRANGER);
    bench.sounds(STRANGER, [9, 8, 7], 40);
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn a_crowd_that_has_left_displaces_no_loud_car() {
    let mut bench = Bench::plugged();
    let mut sound_briefly = |run, db, pause_ms| {
        bench.announce(run);
        bench.sounds(run, [1, 0], db);
        bench.wait(pause_ms);
    };
    (100..120).for_each(|number| sound_briefly(car(number), 10, 2000));
    sound_briefly(LOUD, 44, 0);
    sound_briefly(FAINT, 60, 0);
    assert_eq!((bench.ask_for_key(FAINT), bench.seen("key_held")), (None, 1));
}
