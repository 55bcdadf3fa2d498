//! When a key counts as loaded, and when it is sent again.

use mme::{Message, MmType, Nid, Nmk, QcaResetCnf};
use slac::{Command, KeyResult, Pilot, ResetPolicy};

use crate::bench::*;
use crate::modem_helpers::*;

#[test]
fn key_loaded_is_reported_for_a_fresh_key_and_not_for_one_that_a_car_has() {
    let mut bench = Bench::plugged();
    bench.wait(SETTLED_MS);
    let key = bench.match_car(CAR);
    bench.modem.key = None;
    bench.wait(1100);
    assert_eq!((bench.modem.key.clone(), bench.seen("key_loaded")), (Some(key), 0));
    bench.command(Command::Terminate);
    assert_eq!(bench.seen("key_loaded"), 1);
}

#[test]
fn a_car_that_stays_unheard_costs_a_key_only_if_the_modem_answers_nothing_else() {
    for (kind, keys) in [(QUALCOMM, 0), (None, 1)] {
        let mut bench = Bench::cold_with(kind, |_| {}).plug_in();
        bench.wait_until(|it| it.seen("ef_step_requested") == 1);
        assert_eq!((bench.count(MmType::SET_KEY_REQ), bench.seen("key_loaded")), (keys, 0), "{kind:?}");
    }
}

#[test]
fn an_answer_about_the_old_key_may_be_seconds_late() {
    let mut bench = Bench::plugged();
    bench.match_car(CAR);
    bench.modem.keys_to_miss = u32::MAX;
    bench.ask_for_firmware(MODEM);
    bench.wait_until(|it| it.count(MmType::SET_KEY_REQ) > 0);
    bench.command(Command::Terminate);
    bench.wait(4000);
    bench.receive(CHARGER, MODEM, key_answer(1));
    assert!(!bench.has_key());
}

#[test]
fn a_request_that_was_lost_long_ago_casts_no_doubt_on_the_next_key() {
    let mut bench = Bench::cold_with(None, |_| {});
    bench.modem.keys_to_miss = 1;
    bench.wait(6000);
    let mut bench = bench.plug_in();
    bench.match_car(CAR);
    bench.command(Command::Terminate);
    assert_eq!((bench.has_key(), bench.count(MmType::SET_KEY_REQ)), (true, 1));
}

#[test]
fn an_answer_that_may_be_from_before_a_reset_is_checked_at_once_unless_the_reset_was_confirmed() {
    for (is_confirmed, keys) in [(false, 2), (true, 1)] {
        let mut bench = Bench::linked();
        bench.modem.keys_to_miss = 1;
        bench.command(Command::Terminate);
        bench.command(Command::ResetModem);
        if is_confirmed {
            bench.receive(CHARGER, MODEM, QcaResetCnf::default());
        }
        bench.forget();
        bench.wait(1500);
        assert_eq!((bench.has_key(), bench.count(MmType::SET_KEY_REQ)), (true, keys));
    }
}

#[test]
fn once_the_modem_has_shown_its_result_the_other_is_a_refusal_whatever_a_neighbour_answered() {
    let mut bench = Bench::cold(|config| config.modem.key_result = KeyResult::Either);
    bench.wait(10);
    bench.receive(CHARGER, NEIGHBOUR, key_answer(0));
    let mut bench = bench.plug_in();
    bench.link(CAR);
    bench.modem.keys_to_refuse = 1;
    bench.command(Command::Terminate);
    assert!(!bench.has_key());
    bench.wait(500);
    assert!(bench.has_key());
}

#[test]
fn after_a_reset_either_result_counts_again() {
    let mut bench = Bench::plugged_with(|config| config.modem.key_result = KeyResult::Either);
    bench.command(Command::ResetModem);
    bench.modem = Modem { keys_to_miss: u32::MAX, ..Modem::default() };
    bench.teach(MmType::SET_KEY_REQ, |_| Some(key_answer(0)));
    bench.wait(1500);
    assert!(bench.has_key());
}

#[test]
fn the_keys_network_overrules_a_refusal_only_if_either_result_may_mean_success() {
    for (key_result, is_loaded) in [(KeyResult::Either, true), (KeyResult::ByKind, false)] {
        let mut bench = Bench::plugged_with(|config| config.modem.key_result = key_result);
        bench.link(CAR);
        bench.modem.keys_to_refuse = 1;
        bench.command(Command::Terminate);
        let nid = bench.sent.iter().find_map(|(_, frame)| match &frame.message {
            Message::SetKeyReq(request) => request.nmk().as_ref().map(nid_of),
            _ => None,
        });
        bench.receive(CHARGER, MODEM, qualcomm_network(nid.unwrap()));
        assert_eq!(bench.has_key(), is_loaded, "{key_result:?}");
    }
}

fn seconds_between_keys(bench: &Bench) -> Vec<f32> {
    bench.times_of(MmType::SET_KEY_REQ).windows(2).map(|it| (it[1] - it[0]).as_secs_f32()).collect()
}

#[test]
fn a_modem_that_stays_in_the_old_network_gets_twice_the_time_with_each_try_up_to_eightfold() {
    let qualcomm = (QUALCOMM, MmType::QCA_NW_INFO_REQ, qualcomm_network as fn(Nid) -> Message);
    for (kind, question, network) in [qualcomm, (None, MmType::NW_INFO_REQ, standard_network)] {
        let mut bench = Bench::cold_with(kind, |_| {});
        bench.modem.hides_network = true;
        bench.teach(question, move |modem| modem.key.as_ref().map(nid_of).map(network));
        let mut bench = bench.plug_in();
        let old = nid_of(&bench.match_car(CAR));
        bench.teach(question, move |_| Some(network(old)));
        bench.pilot(Pilot::A);
        bench.wait(250_000);
        let mut gaps = seconds_between_keys(&bench);
        gaps.retain(|&gap| gap > 0.0);
        assert_eq!(gaps, [1.0, 2.0, 4.0, 8.0, 8.0].map(|factor| factor * 10.5), "{kind:?}");
    }
}

#[test]
fn a_modem_that_had_the_key_and_falls_back_to_another_gets_no_more_time() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(1000);
    for _ in 0..3 {
        bench.modem.key = Some(Nmk::new([7; 16]));
        bench.wait(10_500);
    }
    assert_eq!(seconds_between_keys(&bench), [10.5; 3]);
}

#[test]
fn a_car_that_starts_over_keeps_its_key_if_the_modem_names_its_network_or_still_settles() {
    for (hides_network, idle_ms) in [(false, SETTLED_MS), (true, 0)] {
        let mut bench = Bench::cold(|_| {});
        bench.modem.hides_network = hides_network;
        bench.wait(idle_ms);
        let mut bench = bench.plug_in();
        let key = bench.match_car(CAR);
        bench.wait(7000);
        assert_eq!(bench.match_car(again(CAR, 2)), key);
    }
}

/// Waits for the reset that follows a key, which the modem survives with its key.
fn restart_with_flash(bench: &mut Bench, boot_ms: u64) {
    let (key, resets) = (bench.modem.key.clone(), bench.modem.resets);
    bench.wait_until(|it| it.modem.resets > resets);
    (bench.modem.key, bench.modem.is_silent) = (key, true);
    bench.wait(boot_ms);
    bench.modem.is_silent = false;
    bench.wait(1000);
}

fn reset_after_its_first_key(boot_ms: u64) -> Bench {
    let mut bench = Bench::cold(|config| config.modem.reset = ResetPolicy::AfterEachKey);
    bench.wait_until(|it| it.modem.key.is_some());
    restart_with_flash(&mut bench, boot_ms);
    bench
}

#[test]
fn a_modem_with_flash_gets_its_key_once_although_it_boots_slowly() {
    let bench = reset_after_its_first_key(8000);
    assert_eq!((bench.has_key(), bench.count(MmType::SET_KEY_REQ)), (true, 1));
}

#[test]
fn a_key_that_is_lost_long_after_its_reset_does_not_show_that_the_modem_lacks_flash() {
    let mut bench = reset_after_its_first_key(1000);
    bench.modem.key = None;
    bench.wait(2 * SETTLED_MS);
    let mut bench = bench.plug_in();
    bench.link(CAR);
    bench.command(Command::Terminate);
    restart_with_flash(&mut bench, 1000);
    assert_eq!((bench.has_key(), bench.count(MmType::SET_KEY_REQ)), (true, 1));
}
