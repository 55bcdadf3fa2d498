//! Loading the station's key into its own modem.

use std::iter::from_fn;

use mme::{Frame, Message, Nmk, SecurityLevel, SetKeyCnf, SetKeyReq};
use slac::provision::{Command, Event, Membership, NetworkKey, Reason};
use slac::{Instant, KeyResult};

use crate::bench::{Device, GIVER, NOW, TAKER};

#[test]
fn the_modem_is_asked_until_it_gives_the_result_that_means_success() {
    let key = NetworkKey::new(Nmk::new([7; 16]), SecurityLevel::Secure);
    let mut host = Device::new(GIVER, Some(key.clone()), Membership::Member).station;
    host.handle_command(Command::LoadModem(KeyResult::One), NOW).unwrap();
    for result in [0, 1] {
        let frame = Frame::decode(&host.poll_transmit().unwrap()).unwrap();
        let Message::SetKeyReq(request) = frame.message else { panic!() };
        assert_eq!(
            (frame.destination, request.nmk().as_ref(), request.nid),
            (mme::LOCAL_MODEM, Some(key.nmk()), key.nid())
        );
        let SetKeyReq { my_nonce: your_nonce, step, .. } = request;
        let answer = SetKeyCnf { result, my_nonce: [9; 4], your_nonce, step, cco_capability: 0 };
        host.handle_frame(&Frame::new(GIVER, TAKER, answer).encode(), NOW);
        assert_eq!(from_fn(|| host.poll_event()).any(|event| event == Event::ModemLoaded), result == 1);
        host.handle_timeout(Instant::from_millis(2200));
    }
    assert_eq!(host.poll_timeout(), None);
}

#[test]
fn the_user_says_which_results_mean_success() {
    for (success, results) in
        [(KeyResult::Zero, &[0][..]), (KeyResult::One, &[1]), (KeyResult::Either, &[0, 1])]
    {
        for result in 0..3 {
            let mut host = Device::new(GIVER, None, Membership::Member);
            host.command(Command::LoadModem(success)).unwrap();
            let [Message::SetKeyReq(SetKeyReq { my_nonce, step, .. })] = host.messages()[..] else {
                panic!()
            };
            host.hear(
                TAKER,
                SetKeyCnf { result, my_nonce: [9; 4], your_nonce: my_nonce, step, cco_capability: 0 },
            );
            assert_eq!(
                host.events() == [Event::ModemLoaded],
                results.contains(&result),
                "{success:?} {result}"
            );
        }
    }
}

#[test]
fn a_new_key_cancels_the_loading_of_the_old_one() {
    let mut host = Device::new(GIVER, None, Membership::Member);
    host.command(Command::LoadModem(KeyResult::One)).unwrap();
    host.messages();
    host.command(Command::Reset).unwrap();
    host.wait(5000);
    assert_eq!((host.reasons(), host.messages()), (vec![Reason::Cancelled], vec![]));
}
