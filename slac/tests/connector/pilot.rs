//! Plugging in and out, and cars that stay silent.

use mme::MmType;
use slac::{Command, Pilot, Reason, State};

use crate::bench::*;

#[test]
fn a_request_at_the_moment_of_plug_in_is_answered_and_no_key_is_loaded_then() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(1000);
    assert_eq!(bench.seen("modem_ready"), 1);
    bench.forget();
    bench.pilot(Pilot::B);
    bench.match_car(CAR);
    assert_eq!(bench.count(MmType::SET_KEY_REQ), 0);
}

#[test]
fn a_request_that_overtakes_the_pilots_report_is_answered_then_and_an_older_one_is_not() {
    for (lag, answers) in [(0, 1), (30, 1), (31, 0)] {
        let mut bench = Bench::cold(|_| {});
        bench.request(CAR);
        bench.wait(lag);
        assert_eq!(bench.answers().count(), 0);
        bench.pilot(Pilot::B);
        assert_eq!(bench.answers().count(), answers);
    }
}

#[test]
fn a_car_that_is_silent_for_over_30_seconds_is_still_awaited() {
    let mut bench = Bench::plugged();
    bench.wait(45_000);
    assert_eq!((bench.seen("ef_step_requested"), bench.failures()), (0, vec![]));
    bench.match_car(CAR);
}

#[test]
fn a_silent_car_gets_two_ef_steps_then_the_fallback_and_may_still_match() {
    let mut bench = Bench::plugged();
    for step in 1..=2 {
        bench.wait(50_000);
        assert_eq!((bench.seen("ef_step_requested"), bench.seen("fallback")), (step, 0));
        bench.hold_pilot(Pilot::F, 4000);
    }
    bench.wait(500_000);
    assert_eq!((bench.seen("ef_step_requested"), bench.seen("fallback"), bench.seen("plugged")), (2, 1, 0));
    assert_eq!(bench.failures(), [Reason::NoRequest; 3]);
    bench.match_car(CAR);
}

fn quick_fallback() -> Bench {
    Bench::plugged_with(|config| (config.ef_retries, config.timers.first_request) = (0, millis(10_000)))
}

#[test]
fn a_car_without_a_modem_can_fall_back_after_one_ten_second_try() {
    let mut bench = quick_fallback();
    bench.wait(9999);
    assert_eq!(bench.seen("fallback"), 0);
    bench.wait(1);
    assert_eq!((bench.seen("fallback"), bench.failures()), (1, vec![Reason::NoRequest]));
}

#[test]
fn the_fallback_waits_for_a_run_but_not_for_ever_for_a_neighbour() {
    let mut bench = quick_fallback();
    bench.wait(9900);
    bench.match_car(CAR);
    assert_eq!(bench.seen("fallback"), 0);

    let mut bench = quick_fallback();
    for _ in 0..20 {
        bench.measure(STRANGER);
        bench.wait(1000);
    }
    assert_eq!(bench.seen("fallback"), 1);
}

#[test]
fn a_bouncing_pilot_keeps_the_run_and_the_link() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    bench.pilot(Pilot::A);
    assert_eq!(bench.ask_for_key(CAR), None);
    bench.hold_pilot(Pilot::A, 50);
    assert_eq!(bench.keys().len(), 1);

    let mut bench = Bench::linked();
    [Pilot::A, Pilot::E, Pilot::A].into_iter().for_each(|state| bench.hold_pilot(state, 50));
    bench.wait(1000);
    assert_eq!((bench.connector.state(), bench.seen("unplugged")), (State::Linked, 0));
}

#[test]
fn an_unplug_of_100_ms_counts_even_if_the_timer_was_not_served() {
    let mut bench = Bench::linked();
    let key = bench.modem.key.clone();
    bench.pilot(Pilot::A);
    bench.now += millis(100);
    bench.pilot(Pilot::B);
    assert_eq!((bench.seen("unplugged"), bench.seen("plugged")), (1, 1));
    assert_eq!(bench.reasons("link_down"), [Reason::Unplugged]);
    assert_ne!(Some(bench.match_car(STRANGER)), key);
}

#[test]
fn a_lasting_e_or_f_ends_the_match_and_nothing_is_answered_during_it() {
    let mut bench = Bench::linked();
    bench.pilot(Pilot::F);
    bench.wait(100);
    bench.request(CAR);
    assert_eq!((bench.answers().count(), bench.reasons("link_down")), (0, vec![Reason::PilotFault]));
    bench.pilot(Pilot::B);
    bench.match_car(CAR);
    assert_eq!(bench.seen("unplugged"), 0);
}

#[test]
fn a_car_that_was_plugged_in_before_the_interface_came_matches() {
    let mut bench = Bench::cold(|_| {});
    bench.command(Command::InterfaceDown);
    bench.pilot(Pilot::C);
    bench.wait(20_000);
    assert_eq!(bench.sent.len(), 0);
    bench.command(Command::InterfaceUp(CHARGER));
    bench.match_car(CAR);
}

#[test]
fn without_a_pilot_one_car_after_another_matches() {
    let mut bench = Bench::cold(|config| config.has_pilot = false);
    bench.modem.kind = None;
    bench.wait(200_000);
    let first = bench.match_car(CAR);
    bench.wait(12_100);
    assert_ne!(bench.match_car(STRANGER), first);
    assert_eq!(bench.seen("ef_step_requested"), 0);
}

#[test]
fn the_digit_of_iec_61851_makes_no_difference() {
    let states = [
        ("B1", Pilot::B),
        ("b2", Pilot::B),
        ("C1", Pilot::C),
        ("C2", Pilot::C),
        ("D2", Pilot::D),
        ("A1", Pilot::A),
    ];
    for (text, state) in states {
        assert_eq!(text.parse(), Ok(state));
    }
    for text in ["", "B3", "B0", "E1", "F2", "B11", "1", "BB", "é"] {
        assert!(text.parse::<Pilot>().is_err(), "{text}");
    }
}

fn ask_in_vain(bench: &mut Bench, run: slac::Run, requests: u32) {
    for _ in 0..requests {
        bench.request(run);
        bench.wait(200);
    }
}

#[test]
fn a_car_that_keeps_asking_in_state_a_is_named_until_the_pilot_shows_it() {
    let mut bench = Bench::cold(|_| {});
    ask_in_vain(&mut bench, CAR, 3);
    assert_eq!((bench.seen("car_asking"), bench.connector.status().asking_car), (0, None));
    ask_in_vain(&mut bench, CAR, 50);
    assert_eq!((bench.seen("car_asking"), bench.connector.status().asking_car), (1, Some(CAR.pev_mac)));
    assert_eq!(bench.answers().count(), 0);
    bench.wait(590_000);
    assert_eq!(bench.connector.status().asking_car, Some(CAR.pev_mac));
    bench.wait(10_000);
    assert_eq!(bench.connector.status().asking_car, None);
    ask_in_vain(&mut bench, CAR, 4);
    assert_eq!(bench.seen("car_asking"), 2);
    bench.pilot(Pilot::B);
    assert_eq!(bench.connector.status().asking_car, None);
}

#[test]
fn neighbours_that_their_own_chargers_answer_raise_no_warning() {
    let mut bench = Bench::cold(|_| {});
    for visit in 0..200 {
        ask_in_vain(&mut bench, car(visit % 5), 3);
        bench.start(car(visit % 5));
        bench.wait(2000);
    }
    assert_eq!((bench.seen("car_asking"), bench.connector.status().asking_car), (0, None));
}

#[test]
fn a_day_of_unanswered_neighbours_is_told_once_an_hour_if_the_pilot_is_known_to_work() {
    let mut bench = Bench::plugged();
    bench.pilot(Pilot::A);
    for visit in 0..24 * 12 {
        bench.wait(299_000);
        ask_in_vain(&mut bench, car(visit), 5);
    }
    assert_eq!(bench.seen("car_asking"), 24);
}

#[test]
fn every_letter_is_a_state() {
    let states = [Pilot::A, Pilot::B, Pilot::C, Pilot::D, Pilot::E, Pilot::F];
    assert_eq!(["A", "B", "C", "D", "E", "F"].map(|letter| letter.parse().ok()), states.map(Some));
}

#[test]
fn an_unplug_counts_from_the_first_state_without_a_car() {
    let mut bench = Bench::linked();
    for state in [Pilot::E, Pilot::A] {
        bench.pilot(state);
        bench.wait(50);
    }
    assert_eq!(bench.seen("unplugged"), 1);
    bench.pilot(Pilot::F);
    bench.pilot(Pilot::A);
    bench.wait(1000);
    assert_eq!(bench.seen("unplugged"), 1);
}

#[test]
fn a_car_that_asked_is_not_said_to_have_been_silent() {
    let mut bench = Bench::plugged();
    bench.request(CAR);
    bench.wait(51_000);
    assert_eq!((bench.failures(), bench.seen("ef_step_requested")), (vec![Reason::NoSounding], 1));
}

#[test]
fn only_its_own_sounds_clear_a_car_that_keeps_asking() {
    let mut bench = Bench::cold(|_| {});
    ask_in_vain(&mut bench, CAR, 4);
    bench.start(STRANGER);
    assert_eq!(bench.connector.status().asking_car, Some(CAR.pev_mac));
    bench.start(CAR);
    assert_eq!(bench.connector.status().asking_car, None);
}

#[test]
fn requests_during_an_ef_step_do_not_put_the_pilots_wiring_in_doubt() {
    let mut bench = Bench::cold(|_| {});
    bench.pilot(Pilot::F);
    ask_in_vain(&mut bench, CAR, 4);
    assert_eq!(bench.connector.status().asking_car, None);
}
