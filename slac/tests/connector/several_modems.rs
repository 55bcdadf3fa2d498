//! A second modem on the host's Ethernet, which obeys the alias too.

use mme::{BROADCAST, HostAction, LOCAL_MODEM, MacAddr, MmType, QcaHostActionInd};
use slac::{Event, ModemKind, Pilot};

use crate::bench::*;

fn mains_modem(slac_mode: Option<u8>) -> Modem {
    Modem { kind: Some(ModemKind::Qualcomm), slac_mode, ..Modem::default() }
}

fn reports(bench: &Bench) -> Vec<(MacAddr, Vec<MacAddr>)> {
    let report = |event: &Event| match event {
        Event::SeveralModems { ours, others, .. } => Some((*ours, others.clone())),
        _ => None,
    };
    bench.events.iter().filter_map(report).collect()
}

/// Two cars charge one after the other, and the second modem never sees a key.
#[track_caller]
fn assert_only_ours_is_used(mut bench: Bench) {
    bench.wait(30_000);
    assert_eq!(reports(&bench), [(MODEM, vec![SECOND_MODEM])]);
    bench.pilot(Pilot::B);
    bench.link(CAR);
    bench.hold_pilot(Pilot::A, 1000);
    bench.link(STRANGER);
    assert_eq!(bench.second_modem.expect("a second modem").key, None);
}

#[test]
fn the_role_in_its_parameters_tells_the_chargers_modem_although_the_other_answers_first() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.slac_mode = Some(2);
    bench.second_modem = Some(mains_modem(Some(0)));
    assert_only_ours_is_used(bench);
}

#[test]
fn without_roles_a_modem_that_is_in_use_gets_no_key() {
    let mut bench = Bench::cold(|_| {});
    bench.second_modem = Some(Modem { stations: vec![NEIGHBOUR], lists_stations: true, ..mains_modem(None) });
    assert_only_ours_is_used(bench);
}

#[test]
fn the_setting_decides_whatever_the_roles_say() {
    let mut bench = Bench::cold(|config| config.modem.address = Some(MODEM));
    bench.second_modem = Some(mains_modem(Some(2)));
    assert_only_ours_is_used(bench);
}

#[test]
fn a_modem_that_appears_later_is_reported_and_is_not_taken_for_ours_when_that_hangs() {
    let mut bench = Bench::linked();
    bench.second_modem = Some(mains_modem(Some(2)));
    bench.hold_pilot(Pilot::A, 15_000);
    assert_eq!(reports(&bench), [(MODEM, vec![SECOND_MODEM])]);
    bench.modem.is_silent = true;
    bench.wait(60_000);
    bench.modem.is_silent = false;
    bench.wait(2000);
    bench.link(CAR);
    let second = bench.second_modem.unwrap();
    assert_eq!((second.key, second.resets), (None, 0));
}

#[test]
fn if_nothing_tells_them_apart_the_one_that_measures_the_car_gets_a_key_of_its_own() {
    let mut bench = Bench::cold(|_| {});
    bench.second_modem = Some(mains_modem(None));
    let mut bench = bench.plug_in();
    bench.sound_all(CAR, 25);
    bench.wait(500);
    let key = bench.ask_for_key(CAR).unwrap();
    assert_eq!(bench.modem.key.as_ref(), Some(&key));
    assert_eq!(reports(&bench), [(MODEM, vec![SECOND_MODEM])]);
    assert_ne!(bench.second_modem.unwrap().key, Some(key));
}

#[test]
fn a_modem_that_comes_back_under_another_address_is_followed() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(1000);
    bench.modem.is_silent = true;
    bench.second_modem = Some(mains_modem(None));
    bench.wait(20_000);
    let status = bench.connector.status();
    assert_eq!((status.modem.mac, status.key_loaded, reports(&bench)), (Some(SECOND_MODEM), true, vec![]));
}

#[test]
fn another_modems_bootloader_costs_one_key_and_no_more() {
    let mut bench = Bench::plugged();
    for _ in 0..60 {
        bench.receive(BROADCAST, LOCAL_MODEM, QcaHostActionInd { action: HostAction::LOAD_FIRMWARE });
        bench.wait(500);
    }
    // The first confirmation after a restart may be an old one, so that key may go twice.
    assert!(bench.count(MmType::SET_KEY_REQ) <= 2 && bench.seen("modem_fault") == 0, "{:?}", bench.events);
    bench.link(CAR);
}
