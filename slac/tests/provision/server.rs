//! The questions to an authentication server, and which answers count.

use std::convert::Infallible;
use std::iter::from_fn;

use mme::{Dak, MacAddr, Nid, UnassociatedStaInd};
use slac::provision::{Answer, AuthenticationServer, Command, Membership, NetworkKey, Reason};

use crate::bench::{Device, GIVER, STRANGER, TAKER, dak};

const ANNOUNCEMENT: UnassociatedStaInd = UnassociatedStaInd { nid: Nid([1; 7]), cco_capability: 0 };

struct KnowsEveryone;

impl AuthenticationServer for KnowsEveryone {
    type Error = Infallible;

    fn device_key(&mut self, _: MacAddr) -> Result<Option<Dak>, Infallible> {
        Ok(Some(dak()))
    }

    fn may_join(&mut self, _: MacAddr) -> Result<bool, Infallible> {
        Ok(true)
    }

    fn network_key(&mut self, _: MacAddr) -> Result<Option<NetworkKey>, Infallible> {
        Ok(Some(NetworkKey::from_password("the server's")))
    }
}

fn authenticator() -> Device {
    Device::with(GIVER, |it| (it.authorise_by_dak, it.membership) = (true, Membership::Coordinator))
}

fn answers(device: &mut Device) -> Vec<Answer> {
    from_fn(|| device.station.poll_question()).map(|it| it.ask(&mut KnowsEveryone).unwrap()).collect()
}

#[test]
fn an_answer_counts_once_and_only_for_its_own_question() {
    let mut device = authenticator();
    device.hear(TAKER, ANNOUNCEMENT);
    device.hear(STRANGER, ANNOUNCEMENT);
    let answers = answers(&mut device);
    for (index, exchanges_begun) in [(1, 1), (1, 0), (0, 1)] {
        device.serve(answers[index].clone());
        assert_eq!(device.messages().len(), exchanges_begun);
    }
}

#[test]
fn a_key_that_the_user_enters_is_not_replaced_by_a_late_answer() {
    let (mut device, entered) = (authenticator(), NetworkKey::from_password("the user's"));
    device.command(Command::FetchKey).unwrap();
    let late = answers(&mut device).remove(0);
    device.command(Command::SetKey(entered.clone())).unwrap();
    device.serve(late);
    assert_eq!(device.station.key(), &entered);
}

#[test]
fn a_silent_server_is_given_up_after_75_s_and_can_be_asked_again_at_once() {
    let mut device = authenticator();
    for _ in 0..2 {
        device.command(Command::FetchKey).unwrap();
        assert!(device.station.poll_question().is_some());
        device.wait(74_000);
        assert_eq!(device.reasons(), []);
        device.wait(1000);
        assert_eq!(device.reasons(), [Reason::ServerUnavailable]);
    }
}

#[test]
fn a_station_is_busy_beyond_256_questions() {
    let mut device = authenticator();
    (0..=255).for_each(|index| device.hear(MacAddr(2, 0, 0, 0, 1, index), ANNOUNCEMENT));
    assert_eq!(device.command(Command::FetchKey), Err(Reason::Busy));
    assert_eq!(answers(&mut device).len(), 256);
}
