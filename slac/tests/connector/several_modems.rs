//! A second modem on the host's Ethernet, which obeys the alias too.

use mme::{BROADCAST, HostAction, LOCAL_MODEM, MacAddr, Message, MmType, Nmk, QcaHostActionInd};
use slac::{Event, ModemKind, Pilot, State};

use crate::bench::*;
use crate::modem_helpers::*;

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

/// Ours has a charger's role, and the second has none.
fn told_apart() -> Bench {
    let mut bench = Bench::cold(|_| {});
    bench.modem.slac_mode = Some(2);
    bench.second_modem = Some(mains_modem(Some(0)));
    bench
}

#[test]
fn only_the_chosen_modem_is_reported_as_identified() {
    let mut bench = told_apart();
    bench.wait(1000);
    let identified = bench.events.iter().filter_map(|event| match event {
        Event::ModemIdentified(modem) => modem.mac,
        _ => None,
    });
    assert_eq!(Vec::from_iter(identified), [MODEM]);
}

#[test]
fn a_modem_that_answers_third_is_compared_too() {
    let mut bench = told_apart();
    bench.script =
        Some(Box::new(|_, frame| (frame.message == Message::QcaSwVerReq).then(|| (NEIGHBOUR, version()))));
    bench.wait(1000);
    assert_eq!(bench.key_destinations(), [MODEM]);
}

#[test]
fn stations_in_its_network_show_that_a_modem_is_in_use() {
    let mut bench = Bench::cold(|_| {});
    let key = Some(Nmk::new([7; 16]));
    bench.second_modem = Some(Modem { key, stations: vec![NEIGHBOUR], ..mains_modem(None) });
    bench.wait(1000);
    assert_eq!(bench.key_destinations(), [MODEM]);
}

#[test]
fn no_key_goes_to_the_alias_although_ours_misses_its_first_ones() {
    let mut bench = told_apart();
    bench.modem.keys_to_miss = 4;
    assert_only_ours_is_used(bench);
}

#[test]
fn at_most_seven_other_modems_are_named() {
    let mut bench = Bench::cold(|config| config.modem.address = Some(MODEM));
    bench.wait(10);
    (0..20).for_each(|number| bench.receive(CHARGER, MacAddr(2, 9, 0, 0, 0, number), version()));
    assert_eq!(Vec::from_iter(reports(&bench).iter().map(|(_, others)| others.len())), [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn it_takes_three_real_measurements_by_a_known_modem_to_switch_to_it() {
    let cases = [
        (SECOND_MODEM, 3, 58, SECOND_MODEM),
        (SECOND_MODEM, 2, 58, MODEM),
        (SECOND_MODEM, 10, 0, MODEM),
        (NEIGHBOUR, 10, 58, MODEM),
    ];
    for (sender, sounds, groups, ours) in cases {
        let mut bench = told_apart().plug_in();
        bench.sound_through(&vec![sender; sounds], &vec![25; groups]);
        assert_eq!(bench.modem_address(), Some(ours), "{sounds} of {groups} groups from {sender}");
    }
}

#[test]
fn no_measurement_switches_modems_under_a_match() {
    let mut bench = told_apart().plug_in();
    // Profiles from the alias leave open which of the two measures.
    bench.sound_through(&[LOCAL_MODEM; 10], &[25; 58]);
    let key = bench.ask_for_key(CAR);
    bench.sound_through(&[SECOND_MODEM; 10], &[25; 58]);
    assert_eq!((bench.connector.state(), bench.modem_address()), (State::Matched, Some(MODEM)));
    assert_eq!(bench.modem.key, key);
}

#[test]
fn after_a_switch_the_new_modem_is_announced_and_gets_the_amplitude_map() {
    let mut bench = Bench::cold(|config| config.amplitude_map = Some(vec![0, 8]));
    bench.second_modem = Some(mains_modem(None));
    let mut bench = bench.plug_in();
    bench.sound_all(CAR, 25);
    bench.wait(500);
    assert_eq!((bench.seen("modem_identified"), bench.seen("modem_ready")), (1, 1));
    assert_eq!(bench.modem.map, [0, 8]);
}

#[test]
fn ours_is_offered_its_key_before_a_modem_that_answers_in_its_place_is_taken_for_it() {
    let mut bench = Bench::linked();
    bench.pilot(Pilot::A);
    bench.wait(1000);
    bench.forget();
    bench.second_modem = Some(mains_modem(None));
    bench.modem.is_silent = true;
    bench.wait_until(|it| it.count(MmType::QCA_SW_VER_REQ) > 0);
    bench.wait(1400);
    bench.modem.is_silent = false;
    bench.wait(5000);
    assert_eq!((bench.modem_address(), bench.second_modem.unwrap().key), (Some(MODEM), None));
}

#[test]
fn the_second_modem_is_remembered_when_ours_changes_its_address() {
    let mut bench = told_apart();
    bench.wait(1000);
    bench.forget();
    bench.modem.is_silent = true;
    bench.script = Some(Box::new(|_, frame| match frame.message {
        Message::QcaSwVerReq => Some((NEIGHBOUR, version())),
        Message::SetKeyReq(_) if frame.destination == NEIGHBOUR => Some((NEIGHBOUR, key_answer(1))),
        _ => None,
    }));
    bench.wait(30_000);
    assert_eq!((bench.modem_address(), bench.has_key(), reports(&bench)), (Some(NEIGHBOUR), true, vec![]));
    assert_eq!(bench.second_modem.unwrap().key, None);
}

#[test]
fn a_bootloader_at_the_alias_is_taken_for_ours_only_if_there_is_no_other_modem() {
    let alone = Bench::cold(|_| {});
    for (bench, sender, keys) in
        [(alone, LOCAL_MODEM, 1), (told_apart(), LOCAL_MODEM, 0), (told_apart(), MODEM, 1)]
    {
        let mut bench = bench.plug_in();
        bench.ask_for_firmware(sender);
        bench.wait(5000);
        assert_eq!(bench.count(MmType::SET_KEY_REQ), keys, "{sender}");
    }
}
