//! What one car sends must not change another car's run.

use mme::{AttenProfileInd, BROADCAST, MmType};
use slac::{Event, Profile, Reason, Run};

use crate::bench::*;

fn matching(bench: &Bench) -> Vec<Run> {
    bench
        .events
        .iter()
        .filter_map(|it| if let Event::Matching(run) = it { Some(*run) } else { None })
        .collect()
}

#[test]
fn each_car_is_announced_once_even_if_another_is_sounding() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench.sounds(CAR, [9], 25);
    bench.request(STRANGER);
    assert_eq!(matching(&bench), [CAR, STRANGER]);
    bench.request(CAR);
    assert_eq!(matching(&bench), [CAR, STRANGER]);
}

#[test]
fn a_car_that_asks_and_leaves_fails_unless_it_went_on_with_another_run() {
    for (other, failures) in [(STRANGER, &[Reason::NoSounding][..]), (again(CAR, 2), &[])] {
        let mut bench = Bench::plugged();
        bench.request(CAR);
        bench.measure(other);
        bench.wait(2000);
        assert_eq!(bench.failures(), failures);
    }
}

#[test]
fn a_strangers_stray_sound_costs_our_car_no_profile() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    for count in (0..10).rev() {
        bench.wait(20);
        bench.bare_sound(STRANGER, count);
        bench.bare_sound(CAR, count);
        bench.bare_sound(STRANGER, count);
        bench.profile(CAR, 25);
    }
    assert_eq!(bench.measurement(), (10, 25));
}

#[test]
fn a_strangers_profile_is_not_taken_for_a_car_that_has_yet_to_sound() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench.profile(STRANGER, 1);
    assert_eq!(bench.connector.status().runs, 0);
}

#[test]
fn a_car_that_starts_over_fails_its_measured_run_and_no_other_cars() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    bench.request(STRANGER);
    assert_eq!(bench.failures(), []);
    bench.request(again(CAR, 2));
    assert_eq!(bench.failures(), [Reason::Restarted]);
}

#[test]
fn a_car_whose_request_a_flood_pushed_out_is_measured() {
    let mut bench = Bench::plugged_with(|config| config.profile = Profile::Certified);
    bench.measure(STRANGER);
    bench.request(CAR);
    (100..700).for_each(|number| bench.request(car(number)));
    bench.start(CAR);
    bench.sounds(CAR, (0..10).rev(), 25);
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn a_match_request_under_another_run_id_gets_no_copy_of_the_key() {
    let mut bench = Bench::plugged();
    bench.match_car(CAR);
    assert_eq!(bench.ask_for_key(again(CAR, 2)), None);
    assert_eq!(bench.count(MmType::SLAC_MATCH_CNF), 1);
}

#[test]
fn profiles_from_before_our_modem_spoke_count_only_if_they_were_its_own() {
    for (first, second, is_ours) in [(MODEM, NEIGHBOUR, true), (NEIGHBOUR, MODEM, false)] {
        let mut bench = Bench::cold(|_| {});
        bench.modem.is_silent = true;
        let mut bench = bench.plug_in();
        bench.announce(CAR);
        for count in (0..10).rev() {
            bench.wait(20);
            bench.bare_sound(CAR, count);
            for (modem, db) in [(first, 30), (second, 60)] {
                bench.receive(
                    BROADCAST,
                    modem,
                    AttenProfileInd { pev_mac: CAR.pev_mac, groups: vec![db; 58] },
                );
            }
        }
        assert_eq!(bench.measurement(), (10, 30));
        bench.acknowledge(CAR);
        bench.modem.is_silent = false;
        bench.wait(1500);
        assert_eq!(bench.ask_for_key(CAR).is_some(), is_ours);
        assert_eq!(bench.failures().contains(&Reason::NoProfiles), !is_ours);
    }
}

#[test]
fn a_modem_that_has_just_measured_another_car_is_not_reset_as_deaf() {
    for (measures_another, resets) in [(true, 0), (false, 1)] {
        let mut bench = Bench::plugged();
        bench.wait(15_000);
        for attempt in 1..=2 {
            bench.announce(again(CAR, attempt));
            (0..10).rev().for_each(|count| bench.bare_sound(again(CAR, attempt), count));
        }
        for run in [STRANGER, car(3)] {
            bench.announce(run);
            bench.bare_sound(run, 9);
        }
        bench.wait(500);
        if measures_another {
            bench.profile(car(4), 40);
        }
        bench.wait(5000);
        assert_eq!(bench.modem.resets, resets);
    }
}

#[test]
fn no_reset_for_unmeasured_cars_cuts_into_another_cars_match() {
    let mut bench = Bench::plugged();
    bench.wait(15_000);
    bench.measure(CAR);
    bench.wait(500);
    for run in [STRANGER, car(3)] {
        bench.announce(run);
        bench.bare_sound(run, 9);
    }
    bench.wait(3000);
    assert_eq!(bench.failures(), [Reason::NoProfiles; 2]);
    assert_eq!((bench.modem.resets, bench.ask_for_key(CAR).is_some()), (0, true));
}

#[test]
fn a_loud_car_keeps_its_place_among_faint_ones_that_have_only_begun() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench.sounds(CAR, (1..10).rev(), 20);
    for run in (100..120).map(car) {
        bench.announce(run);
        bench.bare_sound(run, 9);
        bench.profile(run, 60);
    }
    bench.sounds(CAR, [0], 20);
    assert_eq!(bench.measurement(), (10, 20));
}
