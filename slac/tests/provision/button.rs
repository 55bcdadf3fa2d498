//! Simple Connect: what a press means, and who gives the key to whom.

use std::iter::from_fn;
use std::time::Duration;

use mme::{Message, ScJoinCnf, ScJoinReq};
use slac::provision::{Command, Event, Membership, Reason};

use crate::bench::{Device, GIVER, STRANGER, TAKER, by_dak, by_uke};

const CALL: ScJoinReq = ScJoinReq { cco_capability: 0 };

fn joining() -> Device {
    let mut device = Device::new(TAKER, None, Membership::Alone);
    device.command(Command::Join).unwrap();
    device
}

fn any_offer() -> ScJoinCnf {
    ScJoinCnf { nid: Device::new(GIVER, None, Membership::Member).station.key().nid(), flags: 0 }
}

#[test]
fn the_only_button_connects_under_5_s_and_resets_up_to_15_s() {
    for (millis, outcome, connects, resets) in [
        (4999, Ok(()), true, false),
        (5000, Ok(()), false, true),
        (15_000, Ok(()), false, true),
        (15_001, Err(Reason::PressTooLong), false, false),
    ] {
        let mut device = Device::new(TAKER, None, Membership::Member);
        let old = device.station.key().clone();
        assert_eq!(device.command(Command::Press(Duration::from_millis(millis))), outcome);
        assert_eq!((device.station.status().connecting, *device.station.key() != old), (connects, resets));
    }
}

#[test]
fn the_indicators_are_reported_at_the_start_and_at_each_change() {
    let mut device = joining();
    device.wait(70_000);
    let connecting = |event| if let Event::Status(status) = event { Some(status.connecting) } else { None };
    let shown: Vec<_> = from_fn(|| device.station.poll_event()).filter_map(connecting).collect();
    assert_eq!(shown, [false, true, false]);
}

#[test]
fn an_offer_states_the_adders_abilities_and_whether_it_coordinates() {
    for (level, proxy_capable, membership, flags) in [
        (0, false, Membership::Member, 0),
        (3, false, Membership::Member, 0b00_0110),
        (0, true, Membership::Member, 0b00_1000),
        (1, true, Membership::Coordinator, 0b10_1010),
    ] {
        let mut adder = Device::with(GIVER, |it| {
            (it.cco_capability, it.proxy_capable, it.membership) = (level, proxy_capable, membership);
        });
        adder.command(Command::Add { chain: false }).unwrap();
        adder.hear(TAKER, CALL);
        assert_eq!(adder.messages(), [ScJoinCnf { nid: adder.station.key().nid(), flags }.into()]);
    }
}

#[test]
fn of_two_new_devices_the_better_coordinator_founds_the_network() {
    for (theirs, we_found) in [(1, true), (3, false)] {
        let mut device = joining();
        device.hear(GIVER, ScJoinReq { cco_capability: theirs });
        device.wait(2000);
        assert_eq!(device.messages().iter().any(|it| matches!(it, Message::GetKeyReq(_))), we_found);
    }
}

#[test]
fn a_device_with_an_offer_founds_no_network_and_blames_a_third_caller_if_no_key_comes() {
    for (caller, reason) in [(GIVER, Reason::NoPartner), (STRANGER, Reason::Overlap)] {
        let mut device = joining();
        device.hear(caller, CALL);
        device.hear(GIVER, any_offer());
        device.wait(60_000);
        assert_eq!((device.messages(), device.reasons()), (vec![], vec![reason]));
    }
}

#[test]
fn while_the_key_is_on_its_way_only_its_taker_gets_another_offer() {
    let (mut giver, ..) = by_uke();
    giver.hear(STRANGER, CALL);
    assert_eq!(giver.messages(), []);
    giver.hear(TAKER, CALL);
    assert!(matches!(giver.messages()[..], [Message::ScJoinCnf(_)]));
}

#[test]
fn an_overlap_ends_an_exchange_by_button_but_not_one_by_dak() {
    for ((mut giver, _, first), takes_key) in [(by_uke(), false), (by_dak(""), true)] {
        let mut taker = joining();
        let third = giver.answer(&taker.answer(&first));
        taker.hear(GIVER, any_offer());
        taker.hear(STRANGER, any_offer());
        assert!(taker.reasons().contains(&Reason::Overlap));
        taker.receive(&third);
        assert_eq!(taker.station.key() == giver.station.key(), takes_key);
    }
}

#[test]
fn a_key_that_was_taken_is_confirmed_again_after_another_press() {
    let (mut giver, mut taker, first) = by_uke();
    let third = giver.answer(&taker.answer(&first));
    let last = taker.answer(&third);
    taker.command(Command::Add { chain: false }).unwrap();
    assert_eq!(taker.answer(&third), last);
}
