//! CM_VALIDATE.

use mme::{BROADCAST, MacAddr, Message, MmType, ValidateReq, ValidateResult};
use slac::{Pilot, Run, Validation};

use crate::bench::*;

fn validate(bench: &mut Bench, destination: MacAddr, run: Run, timer: u8) {
    bench.receive(
        destination,
        run.pev_mac,
        ValidateReq { signal_type: 0, timer, result: ValidateResult::READY },
    );
}

fn verdicts(bench: &Bench) -> Vec<(ValidateResult, u8)> {
    let verdict =
        |it: &Message| if let Message::ValidateCnf(it) = it { Some((it.result, it.toggles)) } else { None };
    bench.answers().filter_map(verdict).collect()
}

#[test]
fn toggles_are_counted_in_the_cars_window_and_the_run_stays_open() {
    for toggles in 0..=3 {
        let mut bench = Bench::plugged();
        bench.measure(CAR);
        bench.hold_pilot(Pilot::C, 9000);
        validate(&mut bench, CHARGER, CAR, 0);
        validate(&mut bench, CHARGER, CAR, 0);
        validate(&mut bench, BROADCAST, CAR, 20);
        for _ in 0..toggles {
            bench.wait(300);
            bench.hold_pilot(Pilot::C, 300);
        }
        bench.wait(2099 - 600 * u64::from(toggles));
        assert_eq!(verdicts(&bench), [(ValidateResult::READY, 0); 2]);
        bench.wait(1);
        assert_eq!(verdicts(&bench)[2..], [(ValidateResult::SUCCESS, toggles)]);
        assert!(bench.ask_for_key(CAR).is_some());
    }
}

#[test]
fn a_second_car_waits_its_turn() {
    let mut bench = Bench::plugged();
    bench.measure(STRANGER);
    bench.measure(CAR);
    validate(&mut bench, CHARGER, STRANGER, 0);
    validate(&mut bench, CHARGER, CAR, 0);
    bench.wait(1200);
    validate(&mut bench, CHARGER, CAR, 0);
    let answers = bench.sent.iter().filter(|(_, frame)| frame.message.mmtype() == MmType::VALIDATE_CNF);
    let (first, second) = (STRANGER.pev_mac, CAR.pev_mac);
    assert!(answers.map(|(_, frame)| frame.destination).eq([first, second, first, first, second]));
    let (ready, not_ready) = ((ValidateResult::READY, 0), (ValidateResult::NOT_READY, 0));
    assert_eq!(verdicts(&bench), [ready, not_ready, ready, ready, ready]);
}

#[test]
fn a_second_step_meant_for_a_neighbour_is_not_answered() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    validate(&mut bench, NEIGHBOUR, CAR, 0);
    validate(&mut bench, BROADCAST, CAR, 5);
    bench.wait(4000);
    assert_eq!(verdicts(&bench), []);
}

#[test]
fn a_charger_that_cannot_count_still_answers() {
    let setups = [
        (Validation::NotRequired, true, ValidateResult::NOT_REQUIRED),
        (Validation::Toggles, false, ValidateResult::NOT_REQUIRED),
        (Validation::Unsupported, true, ValidateResult::FAILURE),
    ];
    for (validation, has_pilot, result) in setups {
        let mut bench =
            Bench::plugged_with(|config| (config.validation, config.has_pilot) = (validation, has_pilot));
        bench.measure(CAR);
        validate(&mut bench, CHARGER, CAR, 0);
        validate(&mut bench, CHARGER, STRANGER, 0);
        assert_eq!(verdicts(&bench), [(result, 0), (ValidateResult::FAILURE, 0)]);
        assert!(bench.ask_for_key(CAR).is_some());
    }
}

#[test]
fn a_car_that_toggles_although_it_need_not_is_never_told_zero() {
    for (toggles, verdict) in [(1, (ValidateResult::SUCCESS, 1)), (0, (ValidateResult::NOT_REQUIRED, 0))] {
        let mut bench = Bench::plugged_with(|config| config.validation = Validation::NotRequired);
        bench.measure(CAR);
        validate(&mut bench, CHARGER, CAR, 0);
        bench.wait(500);
        validate(&mut bench, BROADCAST, CAR, 9);
        (0..toggles).for_each(|_| bench.hold_pilot(Pilot::C, 300));
        bench.wait(1000);
        assert_eq!(verdicts(&bench), [(ValidateResult::NOT_REQUIRED, 0), verdict]);
    }
}

#[test]
fn repeated_steps_lose_no_toggle_and_repeated_states_add_none() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    validate(&mut bench, CHARGER, CAR, 0);
    bench.hold_pilot(Pilot::C, 50);
    validate(&mut bench, CHARGER, CAR, 0);
    validate(&mut bench, BROADCAST, CAR, 9);
    [Pilot::B, Pilot::C, Pilot::C, Pilot::D, Pilot::B].into_iter().for_each(|state| bench.pilot(state));
    validate(&mut bench, BROADCAST, CAR, 9);
    validate(&mut bench, CHARGER, CAR, 0);
    bench.wait(1000);
    let ready = (ValidateResult::READY, 0);
    assert_eq!(verdicts(&bench), [ready, ready, ready, (ValidateResult::SUCCESS, 2)]);
    assert_eq!(bench.dropped(slac::DropCause::UnknownRun), 0);
}

#[test]
fn a_first_step_is_answered_if_it_is_broadcast_or_the_car_already_waits_for_its_key() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    validate(&mut bench, BROADCAST, CAR, 0);
    assert_eq!(verdicts(&bench), [(ValidateResult::READY, 0)]);

    let mut bench = Bench::plugged();
    bench.sound_all(STRANGER, 5);
    bench.measure(CAR);
    assert_eq!(bench.ask_for_key(CAR), None);
    validate(&mut bench, CHARGER, CAR, 0);
    assert_eq!(verdicts(&bench), [(ValidateResult::READY, 0)]);
}

#[test]
fn another_signal_than_toggles_is_refused_at_first_and_ignored_halfway() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    let other_signal = |bench: &mut Bench, timer| {
        bench.receive(
            CHARGER,
            CAR.pev_mac,
            ValidateReq { signal_type: 1, timer, result: ValidateResult::READY },
        );
    };
    other_signal(&mut bench, 9);
    other_signal(&mut bench, 0);
    validate(&mut bench, CHARGER, CAR, 0);
    other_signal(&mut bench, 0);
    assert_eq!(verdicts(&bench), [(ValidateResult::FAILURE, 0), (ValidateResult::READY, 0)]);
}

#[test]
fn a_charger_that_needs_no_validation_lets_no_second_car_wait_for_it() {
    let mut bench = Bench::plugged_with(|config| config.validation = Validation::NotRequired);
    for run in [STRANGER, CAR] {
        bench.measure(run);
    }
    for run in [STRANGER, CAR] {
        validate(&mut bench, CHARGER, run, 0);
    }
    assert_eq!(verdicts(&bench), [(ValidateResult::NOT_REQUIRED, 0); 2]);
}
