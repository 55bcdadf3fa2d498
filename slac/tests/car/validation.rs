//! What the car makes of each answer to CM_VALIDATE.REQ.

use mme::{Message, ValidateCnf, ValidateResult};
use slac::Pilot;
use slac::car::{Config, Event, Failure};

use crate::bench::{Bench, CHARGER, NEIGHBOUR, car};

const NOT_VALIDATED: Event = Event::Failed(Failure::NotValidated);

fn validating(seed: u64) -> Bench {
    let mut bench = Bench::plug(car(Config::default(), seed)).chosen_at(55);
    assert!(matches!(bench.sent()[..], [Message::ValidateReq(_)]));
    bench
}

fn answer(result: ValidateResult) -> ValidateCnf {
    ValidateCnf { result, ..Default::default() }
}

#[test]
fn only_the_charger_that_was_asked_can_waive_validation() {
    let mut bench = validating(1);
    bench.hear(NEIGHBOUR, answer(ValidateResult::NOT_REQUIRED));
    assert_eq!(bench.sent(), []);
    bench.hear(CHARGER, answer(ValidateResult::NOT_REQUIRED));
    assert_eq!(bench.sent(), [bench.key_request()]);
}

#[test]
fn a_charger_that_cannot_validate_is_dropped_at_once() {
    let mut bench = validating(1);
    bench.hear(CHARGER, answer(ValidateResult::FAILURE));
    assert_eq!(bench.events(), [NOT_VALIDATED]);
}

#[test]
fn after_not_ready_the_next_request_has_two_repeats_of_its_own() {
    let mut bench = validating(1);
    bench.hear(CHARGER, answer(ValidateResult::NOT_READY));
    bench.wait(800);
    assert_eq!((bench.sent().len(), bench.events()), (3, vec![NOT_VALIDATED]));
}

#[test]
fn a_busy_charger_is_awaited_for_as_long_as_another_car_may_toggle_and_not_for_ever() {
    let mut bench = validating(1);
    let gave_up_after = (1..=25).map(|round| round * 200).find(|_| {
        bench.hear(CHARGER, answer(ValidateResult::NOT_READY));
        bench.wait(200);
        bench.events() == [NOT_VALIDATED]
    });
    assert!(matches!(gave_up_after, Some(3500..)), "{gave_up_after:?}");
}

#[test]
fn the_announced_window_holds_all_toggles_and_one_state_b_on_either_side() {
    for seed in 0..8 {
        let mut bench = validating(seed);
        bench.hear(CHARGER, answer(ValidateResult::READY));
        let [Message::ValidateReq(request)] = &bench.sent()[..] else { panic!("no request") };
        let window = (u64::from(request.timer) + 1) * 100;
        bench.wait(window);
        let edges = bench.events();
        let toggles = edges.len() / 2;
        assert!(edges.chunks(2).all(|toggle| toggle == [Pilot::C, Pilot::B].map(Event::Pilot)));
        assert_eq!(window, (edges.len() as u64 + 1) * 300);
        bench.hear(CHARGER, ValidateCnf { toggles: toggles as u8, ..answer(ValidateResult::SUCCESS) });
        assert_eq!(bench.sent(), [bench.key_request()]);
    }
}
