//! What a damaged, replayed or foreign frame does.

use std::iter::from_fn;

use mme::{BROADCAST, Dak, Frame, Key, Message, Pid, ScJoinCnf, SetKeyReq};
use slac::Instant;
use slac::provision::{Command, Membership, Reason};

use crate::bench::{
    Device, GIVER, NOW, STRANGER, TAKER, by_dak, by_uke, dak, payload, readdressed, seal, table_tek,
};

/// Message 3 with a change, made by someone who holds its key.
fn resealed(frame: &[u8], key: &Key, change: impl FnOnce(&mut SetKeyReq)) -> Vec<u8> {
    let outer = payload(frame);
    let mut inner = outer.open(key).unwrap();
    let Message::SetKeyReq(request) = &mut inner.message else { panic!() };
    change(request);
    seal(&inner, key, outer.peks, outer.step)
}

#[test]
fn a_bad_message_gives_its_reason_and_the_good_one_still_works() {
    for ((mut giver, mut taker, first), key) in [(by_dak(""), dak().into()), (by_uke(), table_tek())] {
        let third = giver.answer(&taker.answer(&first));
        let flipped = |offset: usize| {
            let mut frame = third.clone();
            frame[offset] ^= 1;
            frame
        };
        taker.refuses(&flipped(43), Reason::BadCrc);
        taker.refuses(&flipped(19), Reason::WrongKey);
        taker.refuses(&flipped(22), Reason::OutOfOrder);
        taker.refuses(&flipped(11), Reason::OutOfOrder);
        taker.refuses(&third[..80], Reason::Malformed);
        taker.refuses(&resealed(&third, &key, |it| it.your_nonce[0] ^= 1), Reason::WrongNonce);
        taker.refuses(&resealed(&third, &key, |it| it.step.pmn = 4), Reason::Altered);
        taker.refuses(&resealed(&third, &key, |it| it.nid.0[6] |= 0x30), Reason::Malformed);
        taker.refuses(&payload(&third).open(&key).unwrap().encode(), Reason::Malformed);
        assert!(giver.has_added(&taker.answer(&third)));
    }
}

#[test]
fn no_change_of_one_byte_makes_a_station_take_another_key() {
    let (mut giver, _, first) = by_dak("");
    let third = giver.answer(&by_dak("").1.answer(&first));
    for offset in 0..third.len() {
        let mut taker = Device::new(TAKER, None, Membership::Alone);
        let (old, mut changed) = (taker.station.key().clone(), third.clone());
        changed[offset] ^= 0x04;
        taker.answer(&first);
        taker.station.handle_frame(&changed, NOW);
        assert!([&old, giver.station.key()].contains(&taker.station.key()), "byte {offset}");
    }
}

#[test]
fn a_recorded_exchange_cannot_bring_an_old_key_back() {
    let (mut giver, mut taker, first) = by_dak("");
    let second = taker.answer(&first);
    let third = giver.answer(&second);
    let last = taker.answer(&third);
    assert_eq!(taker.answer(&third), last, "a repeat is confirmed again");
    assert!(giver.has_added(&last));
    giver.refuses(&last, Reason::OutOfOrder);
    giver.refuses(&second, Reason::OutOfOrder);
    taker.refuses(&first, Reason::OutOfOrder);

    taker.station.handle_command(Command::Reset, NOW).unwrap();
    taker.refuses(&third, Reason::OutOfOrder);
    assert_ne!(taker.answer(&first), second);
    taker.refuses(&third, Reason::WrongNonce);
}

#[test]
fn an_answer_from_another_exchange_gets_no_key() {
    let (_, mut taker, first) = by_dak(&format!("0101 AAAAAAAA {}", "00".repeat(16)));
    let (mut giver, ..) = by_dak(&format!("0101 BBBBBBBB {}", "00".repeat(16)));
    giver.refuses(&taker.answer(&first), Reason::WrongNonce);
    assert_eq!(giver.station.poll_transmit(), None);
}

#[test]
fn an_unconfirmed_key_is_reported_and_the_taker_forgets_the_exchange() {
    let (mut giver, mut taker, first) = by_dak("");
    let third = giver.answer(&taker.answer(&first));
    while let Some(due) = giver.station.poll_timeout() {
        giver.station.handle_timeout(due);
    }
    assert_eq!(from_fn(|| giver.station.poll_transmit()).filter(|frame| *frame == third).count(), 19);
    assert_eq!(giver.reasons(), [Reason::Unconfirmed]);
    taker.station.handle_frame(&third, Instant::from_millis(10_000));
    assert_eq!(taker.reasons(), [Reason::OutOfOrder]);
}

#[test]
fn a_secure_key_is_not_taken_by_button_and_no_key_without_it() {
    let (mut giver, mut taker, first) = by_uke();
    Device::new(TAKER, None, Membership::Alone).refuses(&first, Reason::NotJoining);
    let mut announced_secure = first.clone();
    announced_secure[27] |= 0x10;
    taker.refuses(&announced_secure, Reason::SecureLevel);
    let third = giver.answer(&taker.answer(&first));
    taker.refuses(&resealed(&third, &table_tek(), |it| it.nid.0[6] |= 0x10), Reason::SecureLevel);
}

#[test]
fn addresses_and_run_numbers_in_clear_must_be_the_encrypted_ones() {
    let (mut giver, mut taker, first) = by_dak("");
    taker.refuses(&readdressed(&first, TAKER, STRANGER), Reason::Altered);

    let mut renumbered = first;
    renumbered[22] ^= 1;
    taker.refuses(&renumbered, Reason::Altered);

    giver.command(Command::AddDevice { dak: dak(), mac: Some(STRANGER) }).unwrap();
    taker.refuses(&readdressed(&giver.sent(), TAKER, GIVER), Reason::Altered);
    assert_eq!(taker.messages(), []);
}

#[test]
fn what_is_meant_for_others_is_neither_answered_nor_reported() {
    let (mut giver, mut taker, first) = by_uke();
    let second = taker.answer(&first);
    let of_another_protocol = |frame: &[u8]| {
        let mut message = Frame::decode(frame).unwrap().message;
        match &mut message {
            Message::GetKeyReq(request) => request.step.pid = Pid::AUTHENTICATION,
            Message::GetKeyCnf(answer) => answer.step.pid = Pid::AUTHENTICATION,
            _ => panic!(),
        }
        Frame::new(TAKER, GIVER, message).encode()
    };
    let offer = ScJoinCnf { nid: giver.station.key().nid(), flags: 0 };
    giver.command(Command::AddDevice { dak: Dak::new([1; 16]), mac: None }).unwrap();
    for (case, frame) in [
        ("to another station", readdressed(&first, STRANGER, GIVER)),
        ("cut, to another station", readdressed(&first, STRANGER, GIVER)[..30].to_vec()),
        ("our own echo", readdressed(&first, TAKER, TAKER)),
        ("from a group address", readdressed(&first, TAKER, BROADCAST)),
        ("a unicast exchange by broadcast", readdressed(&first, BROADCAST, GIVER)),
        ("broadcast under another DAK", giver.sent()),
        ("an offer without a press", Frame::new(TAKER, GIVER, offer).encode()),
        ("a request of another protocol", of_another_protocol(&first)),
        ("an answer of another protocol", of_another_protocol(&second)),
    ] {
        let mut station = Device::new(TAKER, None, Membership::Alone);
        station.receive(&frame);
        assert_eq!((station.messages(), station.events()), (vec![], vec![]), "{case}");
    }
}
