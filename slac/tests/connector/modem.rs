//! The supervisor against modems that misbehave.

use mme::{BROADCAST, HostAction, LOCAL_MODEM, Message, MmType, QcaHostActionInd};
use slac::{Command, Event, KeyResult, ModemKind, Pilot, Reason, ResetPolicy, State};

use crate::bench::*;

#[test]
fn the_key_goes_to_the_modems_own_address_with_a_zero_nonce_and_the_firmware_is_reported() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(50);
    let (_, key) =
        bench.sent.iter().find(|(_, frame)| frame.message.mmtype() == MmType::SET_KEY_REQ).unwrap();
    assert_eq!(key.destination, MODEM);
    assert!(matches!(&key.message, Message::SetKeyReq(request) if request.my_nonce == [0; 4]));
    let status = bench.connector.status();
    assert!(status.key_loaded && bench.events.contains(&Event::ModemIdentified(status.modem.clone())));
    assert_eq!((status.modem.mac, status.modem.firmware.as_deref()), (Some(MODEM), Some(FIRMWARE)));
}

#[test]
fn a_lumissil_modem_that_knows_only_everests_form_is_found_and_its_zero_means_success() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.kind = Some(ModemKind::Lumissil);
    bench.wait(200);
    assert!(bench.connector.status().key_loaded);
    let mut bench = bench.plug_in();
    bench.link(CAR);
    bench.command(Command::ResetModem);
    assert_eq!((bench.count(MmType::LUMISSIL_RESET_REQ), bench.count(MmType::QCA_RESET_REQ)), (1, 0));
}

#[test]
fn a_setting_overrides_which_result_means_success() {
    for (key_result, is_loaded) in
        [(KeyResult::ByKind, false), (KeyResult::Zero, true), (KeyResult::Either, true)]
    {
        let mut bench = Bench::cold(|config| config.modem.key_result = key_result);
        bench.modem.keys_to_refuse = 1;
        bench.wait(100);
        assert_eq!(bench.connector.status().key_loaded, is_loaded);
    }
}

#[test]
fn another_modems_answer_confirms_nothing() {
    let mut bench = Bench::linked();
    bench.modem.is_silent = true;
    bench.command(Command::Terminate);
    (0..3).for_each(|_| bench.receive(CHARGER, NEIGHBOUR, key_answer(1)));
    assert!(!bench.connector.status().key_loaded);
}

#[test]
fn a_late_answer_about_the_old_key_does_not_confirm_the_new_one() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    bench.pilot(Pilot::B);
    bench.wait(700);
    bench.receive(CHARGER, MODEM, key_answer(1));
    bench.measure(CAR);
    bench.ask_for_key(CAR).unwrap();
    bench.wait(10);
    bench.command(Command::Terminate);
    bench.receive(CHARGER, MODEM, key_answer(1));
    assert!(!bench.connector.status().key_loaded);
    bench.receive(CHARGER, MODEM, key_answer(1));
    assert!(bench.connector.status().key_loaded);
}

#[test]
fn a_refused_or_missed_key_is_sent_again_and_the_car_gets_it_only_once_it_is_confirmed() {
    for (keys_to_refuse, keys_to_miss) in [(1, 0), (0, 1)] {
        let mut bench = Bench::linked();
        (bench.modem.keys_to_refuse, bench.modem.keys_to_miss) = (keys_to_refuse, keys_to_miss);
        bench.hold_pilot(Pilot::A, 100);
        bench.measure(STRANGER);
        assert_eq!(bench.ask_for_key(STRANGER), None);
        bench.wait(300);
        assert_eq!(bench.keys(), Vec::from_iter(bench.modem.key.clone()));
        assert_eq!(bench.seen("modem_fault"), 0);
    }
}

#[test]
fn a_modem_that_keeps_refusing_is_reported_once_reset_and_cleared() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.keys_to_refuse = u32::MAX;
    bench.pilot(Pilot::B);
    bench.measure(CAR);
    bench.ask_for_key(CAR);
    bench.wait(5000);
    assert_eq!(
        (bench.reasons("modem_fault"), bench.failures()),
        (vec![Reason::KeyRefused], vec![Reason::KeyNotReady])
    );
    assert_eq!(
        (bench.modem.resets, bench.seen("modem_ready"), bench.connector.status().modem_fault),
        (1, 1, None)
    );
    bench.match_car(CAR);
}

#[test]
fn a_modem_that_boots_late_is_asked_until_it_answers_and_is_not_reset_then() {
    for boot_ms in [180, 5000, 600_000] {
        let mut bench = Bench::cold(|_| {});
        bench.modem.is_silent = true;
        bench.pilot(Pilot::B);
        bench.wait(boot_ms);
        bench.modem.is_silent = false;
        bench.wait(1000);
        bench.match_car(CAR);
        let faults = Vec::from_iter((boot_ms > 1500).then_some(Reason::ModemSilent));
        assert_eq!((bench.reasons("modem_fault"), bench.modem.resets), (faults, 0));
    }
}

#[test]
fn a_car_that_follows_an_unplug_at_once_is_served_and_an_unused_key_is_kept() {
    let mut bench = Bench::linked();
    bench.hold_pilot(Pilot::A, 100);
    bench.forget();
    bench.measure(STRANGER);
    bench.hold_pilot(Pilot::A, 100);
    bench.match_car(CAR);
    assert_eq!(bench.count(MmType::SET_KEY_REQ), 0);
}

#[test]
fn a_bootloader_gets_time_for_its_firmware_and_then_a_reset() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_in_bootloader = true;
    bench.wait(9000);
    assert_eq!((bench.reasons("modem_fault"), bench.modem.resets), (vec![Reason::ModemInBootloader], 0));
    bench.wait(3000);
    assert_eq!((bench.modem.resets, bench.connector.status().modem_fault), (1, None));
}

#[test]
fn a_modem_that_asks_for_firmware_is_given_its_key_again() {
    let mut bench = Bench::plugged();
    bench.modem.key = None;
    bench.receive(BROADCAST, LOCAL_MODEM, QcaHostActionInd { action: HostAction::LOAD_FIRMWARE });
    bench.match_car(CAR);
}

#[test]
fn a_restart_that_nobody_noticed_is_made_good_when_a_car_comes_or_cannot_join() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(11_000);
    bench.modem.key = None;
    let mut bench = bench.plug_in();
    bench.wait(11_000);
    let key = bench.match_car(CAR);
    bench.modem.key = None;
    bench.wait(1100);
    assert_eq!(bench.modem.key, Some(key));
}

#[test]
fn a_modem_that_hides_its_network_gets_a_new_key_only_when_a_car_starts_over_without_a_link() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.hides_network = true;
    bench.wait(11_000);
    let mut bench = bench.plug_in();
    let key = bench.match_car(CAR);
    bench.modem.key = None;
    bench.wait(8000);
    assert_eq!(bench.count(MmType::SET_KEY_REQ), 0);
    bench.request(again(CAR, 2));
    bench.wait(100);
    assert_ne!(bench.match_car(again(CAR, 2)), key);
}

#[test]
fn only_a_request_for_firmware_or_memory_means_a_restart() {
    for (action, keys) in [(0, 1), (1, 0), (2, 0), (3, 0), (4, 1), (6, 0)] {
        let mut bench = Bench::plugged();
        bench.receive(BROADCAST, MODEM, QcaHostActionInd { action: HostAction(action) });
        bench.wait(5000);
        assert_eq!((bench.count(MmType::SET_KEY_REQ), bench.seen("modem_fault")), (keys, 0), "{action}");
    }
}

#[test]
fn a_lumissil_modem_that_only_announces_its_link_is_believed() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.kind = None;
    let mut bench = bench.plug_in();
    bench.match_car(CAR);
    bench.receive(BROADCAST, MODEM, mme::LumissilLinkReadyInd { link: 1 });
    bench.wait(60_000);
    assert_eq!(bench.connector.state(), State::Linked);
    bench.receive(BROADCAST, MODEM, mme::LumissilLinkReadyInd { link: 0 });
    bench.wait(700);
    assert_eq!(bench.reasons("link_down"), [Reason::LinkLost]);
}

#[test]
fn a_modem_that_dies_while_idle_is_reported() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(1000);
    bench.modem.is_silent = true;
    bench.wait(13_000);
    assert_eq!(bench.reasons("modem_fault"), [Reason::ModemSilent]);
}

#[test]
fn the_chip_is_reset_after_two_matches_without_a_link_or_two_runs_without_a_profile() {
    let mut bench = Bench::plugged();
    for resets in [0, 1] {
        bench.match_car(CAR);
        bench.wait(13_000);
        assert_eq!(bench.modem.resets, resets);
    }
    bench.wait(30_000);
    for _ in 0..2 {
        bench.announce(CAR);
        bench.bare_sound(CAR, 9);
        bench.wait(2000);
    }
    assert_eq!(bench.reasons("modem_reset"), [Reason::LinkTimeout, Reason::NoProfiles]);
    bench.link(CAR);
}

#[test]
fn settings_reset_the_chip_after_each_key_or_never() {
    let mut bench = Bench::plugged_with(|config| config.modem.reset = ResetPolicy::AfterEachKey);
    bench.link(CAR);
    bench.hold_pilot(Pilot::A, 1000);
    bench.link(CAR);
    assert_eq!(bench.connector.status().counters.modem_resets, 2);

    let mut bench = Bench::cold(|config| config.modem.reset = ResetPolicy::Never);
    bench.modem.keys_to_refuse = u32::MAX;
    bench.wait(100_000);
    assert_eq!(bench.modem.resets, 0);
}

fn names(bench: &Bench) -> Vec<&str> {
    bench
        .events
        .iter()
        .map(Event::name)
        .filter(|name| ["link_down", "modem_fault", "modem_ready"].contains(name))
        .collect()
}

#[test]
fn a_lost_carrier_takes_the_link_down_first_and_then_raises_the_fault() {
    // While the modem settles, the carrier may be gone for 5 s.
    for (settled_for_ms, outage_ms) in [(0, 5000), (11_000, 0)] {
        let mut bench = Bench::linked();
        bench.wait(settled_for_ms);
        let key = bench.modem.key.take();
        bench.command(Command::InterfaceDown);
        bench.wait(outage_ms);
        bench.command(Command::InterfaceUp(CHARGER));
        bench.wait(50);
        assert_eq!(names(&bench), ["link_down", "modem_fault", "modem_ready"]);
        assert_ne!(Some(bench.match_car(CAR)), key);
    }
}

#[test]
fn a_modem_that_falls_silent_under_a_link_does_the_same() {
    let mut bench = Bench::linked();
    bench.wait(11_000);
    bench.modem.is_silent = true;
    bench.wait(1000);
    assert_eq!(bench.connector.state(), State::Linked);
    bench.wait(4000);
    bench.modem.is_silent = false;
    bench.wait(1000);
    assert_eq!(names(&bench), ["link_down", "modem_fault", "modem_ready"]);
    bench.link(CAR);
}

#[test]
fn an_unoccupied_connector_wakes_at_most_once_a_second_whatever_its_modem_does() {
    for is_silent in [false, true] {
        let mut bench = Bench::cold(|_| {});
        bench.modem.is_silent = is_silent;
        bench.wait(5000);
        bench.wake_ups = 0;
        bench.wait(600_000);
        assert!(bench.wake_ups <= if is_silent { 600 } else { 60 }, "{}", bench.wake_ups);
    }
}
