//! How holders of one key find each other.

use mme::{Frame, GetKeyReq, Key, KeyMaterial, KeyType, Message, Peks, Pid, ProtocolStep};
use slac::provision::{Membership, NetworkKey, Reason};

use crate::bench::{Device, GIVER, TAKER, payload, seal};

fn network() -> NetworkKey {
    NetworkKey::from_password("HomePlugAV0123")
}

fn nmk() -> Key {
    network().nmk().clone().into()
}

fn challenge(key_type: KeyType) -> Vec<u8> {
    let (nid, step) = (network().nid(), ProtocolStep { pid: Pid::AUTHENTICATION, prn: 7, pmn: 1 });
    let request = GetKeyReq { request_type: 0, key_type, nid, my_nonce: [1; 4], step, hash_key: None };
    seal(&Frame::new(TAKER, GIVER, request), &nmk(), Peks::NMK, step)
}

#[test]
fn a_challenge_is_granted_with_both_nonces_and_a_request_for_a_key_is_not() {
    let mut member = Device::new(TAKER, Some(network()), Membership::Member);
    let answer = member.will_draw("02020202").answer(&challenge(KeyType::NONCE_ONLY));
    let Message::GetKeyCnf(answer) = payload(&answer).open(&nmk()).unwrap().message else { panic!() };
    assert_eq!((answer.result, answer.your_nonce, answer.my_nonce), (0, [1; 4], [2; 4]));
    assert_eq!(answer.key, KeyMaterial::None);
    member.refuses(&challenge(KeyType::NMK), Reason::Malformed);
}

#[test]
fn a_lone_station_challenges_back_once_for_each_of_its_announcements() {
    let mut station = Device::new(TAKER, Some(network()), Membership::Alone);
    let frames_sent = [0, 0, 1000].map(|pause| {
        station.wait(pause);
        station.receive(&challenge(KeyType::NONCE_ONLY));
        station.messages().len()
    });
    assert_eq!(frames_sent, [2, 1, 2]);
}
