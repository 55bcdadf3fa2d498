//! CM_AMP_MAP and CM_SLAC_USER_DATA.

use mme::{AmpMapCnf, AmpMapReq, Message, MmType, SlacUserDataCnf, Unknown, UserData};
use slac::{Command, CommandError, Event, Pilot, Reason};

use crate::bench::*;

/// Unicast, one vendor entry of four bytes, and the end mark.
const BODY: [u8; 11] = [0, 0, 0, 0x04, 0x3E, 1, 2, 3, 4, 0, 0];

fn cars_map(bench: &mut Bench, amplitudes: Vec<u8>) {
    bench.receive(CHARGER, CAR.pev_mac, AmpMapReq { amplitudes });
}

#[test]
fn the_modem_gets_the_lower_power_of_both_maps_until_the_unplug() {
    let own = vec![0, 8, 15];
    let mut bench = Bench::plugged_with(|config| config.amplitude_map = Some(own.clone()));
    assert_eq!(bench.modem.map, own);
    bench.link(CAR);
    assert!(bench.answers().any(|it| *it == AmpMapReq { amplitudes: own.clone() }.into()));
    bench.receive(CHARGER, CAR.pev_mac, AmpMapCnf { result: 0 });
    cars_map(&mut bench, vec![3, 3, 3, 3]);
    assert_eq!(bench.answers().last(), Some(&AmpMapCnf { result: 0 }.into()));
    assert_eq!(bench.modem.map, [3, 8, 15, 3]);
    bench.pilot(Pilot::A);
    bench.wait(2000);
    assert_eq!((bench.modem.map.clone(), bench.failures()), (vec![0, 8, 15, 0], vec![]));
}

#[test]
fn a_map_that_the_modem_does_not_confirm_is_refused_in_time() {
    let mut bench = Bench::linked();
    bench.modem.ignores_maps = true;
    cars_map(&mut bench, vec![5, 5]);
    bench.wait(190);
    assert_eq!(bench.answers().collect::<Vec<_>>(), [&AmpMapCnf { result: 1 }.into()]);
    bench.wait(1000);
    assert_eq!((bench.answers().count(), bench.failures()), (1, vec![Reason::AmplitudeMapFailed]));
}

#[test]
fn maps_that_come_at_once_are_confirmed_when_the_modem_has_the_last() {
    let mut bench = Bench::linked();
    bench.modem.ignores_maps = true;
    (1..=3).for_each(|entry| cars_map(&mut bench, vec![entry]));
    bench.receive(CHARGER, MODEM, AmpMapCnf { result: 0 });
    assert_eq!(bench.answers().count(), 0);
    bench.receive(CHARGER, MODEM, AmpMapCnf { result: 0 });
    assert_eq!(bench.answers().collect::<Vec<_>>(), [&AmpMapCnf { result: 0 }.into(); 3]);
    assert_eq!(bench.events.last(), Some(&Event::AmplitudeMap(vec![3])));
}

#[test]
fn a_cars_map_is_undone_also_on_a_charger_without_one() {
    let mut bench = Bench::linked();
    cars_map(&mut bench, vec![5, 5]);
    bench.hold_pilot(Pilot::A, 100);
    assert_eq!(bench.modem.map, [0, 0]);
}

#[test]
fn empty_oversized_and_strangers_maps_never_reach_the_modem() {
    let mut bench = Bench::linked();
    cars_map(&mut bench, vec![]);
    cars_map(&mut bench, vec![15; 2000]);
    bench.receive(CHARGER, STRANGER.pev_mac, AmpMapReq { amplitudes: vec![15] });
    assert_eq!(bench.answers().collect::<Vec<_>>(), [&AmpMapCnf { result: 1 }.into()]);
    assert_eq!(bench.modem.map, []);
}

#[test]
fn a_car_that_ignores_our_map_keeps_its_link() {
    let mut bench = Bench::linked();
    bench.command(Command::SetAmplitudeMap(Some(vec![1])));
    bench.wait(1000);
    assert_eq!((bench.answers().count(), bench.failures()), (3, vec![Reason::AmplitudeMapFailed]));
    assert_eq!(bench.seen("link_down"), 0);
}

#[test]
fn user_data_from_the_car_is_confirmed_and_reported() {
    let mut bench = Bench::linked();
    for run in [STRANGER, CAR] {
        let request = Unknown { mmtype: MmType::SLAC_USER_DATA_REQ, body: BODY.as_slice().into() };
        bench.receive(CHARGER, run.pev_mac, Message::Unknown(request));
    }
    assert_eq!(bench.count(MmType::SLAC_USER_DATA_CNF), 1);
    assert!(matches!(&bench.events[..], [Event::UserData { run: CAR, data, .. }] if *data == BODY));
}

#[test]
fn user_data_for_the_car_is_repeated_until_it_is_confirmed() {
    let mut bench = Bench::linked();
    let send = |bench: &mut Bench, body: &[u8]| {
        bench.connector.handle_command(Command::SendUserData(body.into()), bench.now)
    };
    assert_eq!(send(&mut bench, &BODY[..6]), Err(CommandError::BadUserData));
    assert_eq!(send(&mut bench, &BODY), Ok(()));
    assert_eq!(send(&mut bench, &BODY), Err(CommandError::Busy));
    bench.wait(300);
    bench.receive(CHARGER, CAR.pev_mac, SlacUserDataCnf { data: UserData::default() });
    bench.wait(1000);
    assert_eq!((bench.count(MmType::SLAC_USER_DATA_REQ), bench.failures()), (2, vec![]));
    assert_eq!(send(&mut bench, &BODY), Ok(()));
    bench.wait(1000);
    assert_eq!(bench.failures(), [Reason::UserDataUnanswered]);
}

#[test]
fn a_map_of_our_own_needs_entries_of_four_bits_and_one_for_each_carrier_at_most() {
    let mut bench = Bench::linked();
    for (map, is_valid) in
        [(vec![], false), (vec![16], false), (vec![0; 1156], false), (vec![15; 1155], true)]
    {
        let outcome = bench.connector.handle_command(Command::SetAmplitudeMap(Some(map)), bench.now);
        assert_eq!(outcome.is_ok(), is_valid);
    }
}

#[test]
fn a_cars_map_may_name_every_carrier() {
    let mut bench = Bench::linked();
    cars_map(&mut bench, vec![1; 1155]);
    assert_eq!(bench.modem.map.len(), 1155);
}

#[test]
fn before_the_match_user_data_is_taken_only_from_a_measured_car() {
    let mut bench = Bench::plugged();
    bench.measure(CAR);
    bench.announce(STRANGER);
    bench.sounds(STRANGER, [9], 25);
    bench.forget();
    for run in [STRANGER, car(3), CAR] {
        let request = Unknown { mmtype: MmType::SLAC_USER_DATA_REQ, body: BODY.as_slice().into() };
        bench.receive(CHARGER, run.pev_mac, Message::Unknown(request));
    }
    assert!(matches!(&bench.events[..], [Event::UserData { run: CAR, .. }]), "{:?}", bench.events);
}

#[test]
fn user_data_for_the_car_must_fit_one_broadcast() {
    for (length, outcome) in [(483_u16, Ok(())), (484, Err(CommandError::BadUserData))] {
        let entry = length - 7;
        let body = [&BODY[..3], &(0x3E00 | entry).to_le_bytes(), &vec![1; entry.into()], &[0, 0]].concat();
        let mut bench = Bench::linked();
        assert_eq!(bench.connector.handle_command(Command::SendUserData(body), bench.now), outcome);
    }
}
