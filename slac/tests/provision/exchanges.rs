//! The course of an exchange: its outcome, repeats, refusals, and several at once.

use mme::{AvlnStatus, Dak, Frame, Key, Message, ProtocolStep};
use slac::provision::{Command, Event, Membership, Method, Reason};

use crate::bench::{Device, GIVER, STRANGER, TAKER, by_dak, by_uke, dak, payload, seal};

#[test]
fn both_sides_report_how_the_key_went() {
    for ((mut giver, mut taker, first), way) in [(by_dak(""), Method::Dak), (by_uke(), Method::Uke)] {
        let third = giver.answer(&taker.answer(&first));
        giver.receive(&taker.answer(&third));
        assert!(
            matches!(taker.events()[..], [Event::KeyChanged { method, peer: Some(GIVER), .. }] if method == way)
        );
        assert!(matches!(giver.events()[..], [Event::Added { method, peer: TAKER, .. }] if method == way));
    }
}

#[test]
fn an_encrypted_payload_states_its_senders_place_in_the_network() {
    for (membership, proxy_capable, status) in [
        (Membership::Member, false, AvlnStatus::ASSOCIATED),
        (Membership::Member, true, AvlnStatus::PROXY_CAPABLE),
        (Membership::Coordinator, true, AvlnStatus::COORDINATOR),
    ] {
        let mut giver =
            Device::with(GIVER, |it| (it.membership, it.proxy_capable) = (membership, proxy_capable));
        giver.command(Command::AddDevice { dak: dak(), mac: None }).unwrap();
        assert_eq!(payload(&giver.sent()).avln_status, status);
    }
}

#[test]
fn a_lone_station_is_in_a_network_once_another_has_taken_its_key() {
    let [mut giver, mut taker] = [GIVER, TAKER].map(|mac| Device::new(mac, None, Membership::Alone));
    giver.command(Command::AddDevice { dak: dak(), mac: None }).unwrap();
    let second = taker.answer(&giver.sent());
    let last = taker.answer(&giver.answer(&second));
    assert!(!giver.station.status().in_network);
    assert!(giver.has_added(&last) && giver.station.status().in_network);
}

#[test]
fn the_answer_to_a_repeated_first_message_is_no_fault() {
    for (mut giver, mut taker, first) in [by_dak(""), by_uke()] {
        let third = giver.answer(&taker.answer(&first));
        giver.receive(&taker.answer(&first));
        assert_eq!((giver.reasons(), giver.messages()), (vec![], vec![]));
        assert!(giver.has_added(&taker.answer(&third)));
    }
}

#[test]
fn the_taker_waits_for_the_givers_last_try_of_both_messages() {
    let (mut giver, mut taker, first) = by_dak("");
    let third = giver.answer(&taker.answer(&first));
    taker.wait(2 * 3800);
    taker.receive(&third);
    assert_eq!(taker.station.key(), giver.station.key());
}

#[test]
fn a_device_that_turns_the_temporary_key_down_gets_no_network_key() {
    let (mut giver, mut taker, first) = by_dak(&format!("0101 AAAAAAAA {}", "07".repeat(16)));
    let (second, tek) = (payload(&taker.answer(&first)), Key::new([7; 16]));
    let mut inner = second.open(&tek).unwrap();
    let Message::SetKeyCnf(answer) = &mut inner.message else { panic!() };
    answer.result = 1;
    giver.receive(&seal(&inner, &tek, second.peks, second.step));
    giver.wait(5000);
    assert_eq!((giver.reasons(), giver.messages()), (vec![Reason::Rejected], vec![]));
}

#[test]
fn a_device_whose_button_is_not_in_effect_ends_the_exchange() {
    let (mut giver, _, first) = by_uke();
    let refusal = Device::new(TAKER, None, Membership::Alone).answer(&first);
    let Message::GetKeyCnf(answer) = Frame::decode(&refusal).unwrap().message else { panic!() };
    assert_eq!((answer.result, answer.step.pmn), (1, ProtocolStep::LAST));
    giver.refuses(&refusal, Reason::Rejected);
}

#[test]
fn two_exchanges_are_told_apart_although_they_draw_one_run_number() {
    let mut giver = Device::new(GIVER, None, Membership::Coordinator);
    let exchanges = [TAKER, STRANGER].map(|mac| {
        let dak = Dak::new([mac.5; 16]);
        giver.will_draw("0101").command(Command::AddDevice { dak: dak.clone(), mac: None }).unwrap();
        (Device::with(mac, |it| it.dak = Some(dak)), giver.sent())
    });
    for (mut taker, first) in exchanges.into_iter().rev() {
        let third = giver.answer(&taker.answer(&first));
        taker.receive(&third);
        assert_eq!(taker.station.key(), giver.station.key());
    }
}

#[test]
fn a_station_is_busy_beyond_64_open_exchanges() {
    let mut giver = Device::new(GIVER, None, Membership::Coordinator);
    let mut add = || giver.command(Command::AddDevice { dak: dak(), mac: None });
    assert!((0..64).all(|_| add().is_ok()));
    assert_eq!(add(), Err(Reason::Busy));
}
