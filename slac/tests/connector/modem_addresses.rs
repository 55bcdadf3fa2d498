//! How the modem's address is learnt, and where its keys go.

use mme::{LOCAL_MODEM, Message, MmType, QcaLinkStatusCnf};
use slac::{Command, Pilot, Reason};

use crate::bench::*;
use crate::modem_helpers::*;

#[test]
fn only_an_answer_to_a_question_introduces_the_modem() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    bench.wait(10);
    bench.receive(CHARGER, NEIGHBOUR, QcaLinkStatusCnf { status: 0, link: 1 });
    bench.receive(CHARGER, NEIGHBOUR, key_answer(1));
    assert_eq!(bench.modem_address(), None);
}

#[test]
fn the_modems_own_address_replaces_the_alias_and_is_not_replaced_by_it() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    bench.wait(10);
    for (sender, address) in [(LOCAL_MODEM, LOCAL_MODEM), (MODEM, MODEM), (LOCAL_MODEM, MODEM)] {
        bench.receive(CHARGER, sender, version());
        assert_eq!(bench.modem_address(), Some(address));
    }
}

#[test]
fn a_modem_without_a_version_is_known_by_its_network_or_else_by_its_first_confirmation() {
    for (tells_network, first) in [(true, MODEM), (false, LOCAL_MODEM)] {
        let mut bench = Bench::cold_with(None, |_| {});
        bench.teach(MmType::NW_INFO_REQ, move |_| tells_network.then(|| mme::NwInfoCnf::default().into()));
        bench.wait(1000);
        bench.pilot(Pilot::B);
        bench.match_car(CAR);
        bench.command(Command::Terminate);
        assert_eq!(bench.key_destinations(), [first, MODEM]);
    }
}

#[test]
fn a_modem_that_takes_keys_only_at_the_alias_gets_them_there_without_a_fault() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.keys_to_miss = u32::MAX;
    bench.script = Some(Box::new(|_, frame| {
        let is_key = matches!(frame.message, Message::SetKeyReq(_));
        (is_key && frame.destination == LOCAL_MODEM).then(|| (MODEM, key_answer(1)))
    }));
    bench.wait(3000);
    assert_eq!((bench.has_key(), bench.seen("modem_fault")), (true, 0));
    let mut bench = bench.plug_in();
    bench.measure(CAR);
    bench.ask_for_key(CAR).unwrap();
    bench.command(Command::Terminate);
    assert_eq!((bench.key_destinations(), bench.has_key()), (vec![LOCAL_MODEM], true));
}

#[test]
fn a_silent_modem_that_has_taken_a_key_at_its_own_address_is_not_looked_for_at_the_alias() {
    let mut bench = Bench::linked();
    bench.modem.is_silent = true;
    bench.command(Command::Terminate);
    bench.wait(30_000);
    assert_eq!(
        (bench.reasons("modem_fault"), bench.modem_address()),
        (vec![Reason::ModemSilent], Some(MODEM))
    );
    assert!(!bench.key_destinations().contains(&LOCAL_MODEM));
}

#[test]
fn with_a_set_address_no_key_goes_to_the_alias_although_nothing_answers() {
    let mut bench = Bench::cold(|config| config.modem.address = Some(MODEM));
    bench.modem.is_silent = true;
    bench.wait(30_000);
    let mut destinations = bench.key_destinations();
    destinations.dedup();
    assert_eq!(destinations, [MODEM]);
}

#[test]
fn a_modem_that_comes_back_under_another_address_long_after_its_fault_is_followed() {
    for kind in [QUALCOMM, None] {
        let mut bench = Bench::cold_with(kind, |_| {}).plug_in();
        for is_silent in [false, true] {
            bench.match_car(CAR);
            bench.modem.is_silent = is_silent;
            bench.hold_pilot(Pilot::A, SETTLED_MS);
        }
        bench.wait(5000);
        assert_eq!(bench.reasons("modem_fault"), [Reason::ModemSilent]);
        bench.second_modem = Some(Modem { kind, ..Modem::default() });
        bench.wait(3000);
        assert_eq!((bench.modem_address(), bench.has_key()), (Some(SECOND_MODEM), true), "{kind:?}");
    }
}

#[test]
fn until_the_modem_is_known_a_run_takes_the_profiles_of_one_sender_only() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    let mut bench = bench.plug_in();
    bench.sound_through(&[MODEM, NEIGHBOUR].repeat(5), &[25; 58]);
    bench.wait(600);
    assert_eq!(bench.reports()[0].num_sounds, 5);
}

#[test]
fn a_known_modems_profiles_count_from_its_address_and_from_the_alias() {
    let mut bench = Bench::plugged();
    bench.sound_through(&[MODEM, LOCAL_MODEM].repeat(5), &[25; 58]);
    assert_eq!(bench.measurement(), (10, 25));
}
