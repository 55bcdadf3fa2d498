//! What a car does for its Secure SLAC layer.

use mme::{Message, QcaSwVerCnf, SlacParmCnf};
use slac::car::{Command, Config};
use slac::secure::{Policy, TestPki};

use crate::bench::{Bench, CHARGER, MODEM, NEIGHBOUR, car};

/// A car whose request `CHARGER` has confirmed with a suite, and what it sent before that.
fn confirmed() -> (Bench, Vec<Message>) {
    let security = TestPki::new(1).car(Policy::Preferred);
    let mut bench = Bench::plug(car(Config::default(), 1).with_security(&security, [1; 32]).unwrap());
    let sent = bench.sent();
    bench.hear(CHARGER, SlacParmCnf { suite: offered_suite(&sent), ..bench.parameters() });
    (bench, sent)
}

fn offered_suite(sent: &[Message]) -> Option<u16> {
    let Some(Message::SlacParmReq(request)) = sent.last() else { panic!("no request") };
    Some(request.suites.as_ref()?[0])
}

#[test]
fn the_car_asks_for_its_modems_address_and_names_it_with_the_certificate() {
    let (mut bench, sent) = confirmed();
    assert!(sent.contains(&Message::QcaSwVerReq));
    bench.hear(MODEM, QcaSwVerCnf::default());
    bench.wait(50);
    let first = bench.car.poll_transmit().unwrap();
    assert_eq!(mme::Header::parse(&first).unwrap().mmtype, mme::MmType::PKCS_CERT_IND);
    assert!(first.windows(6).any(|bytes| bytes == MODEM.octets()));
}

#[test]
fn the_fallback_to_plain_slac_is_forgotten_at_the_unplug() {
    for (commands, offers_security) in
        [(vec![Command::Restart], false), (vec![Command::Unplug, Command::Plug], true)]
    {
        let (mut bench, _) = confirmed();
        bench.hear(NEIGHBOUR, bench.parameters());
        bench.wait(50);
        while bench.car.poll_transmit().is_some() {}
        commands.into_iter().for_each(|command| bench.command(command));
        assert_eq!(offered_suite(&bench.sent()).is_some(), offers_security);
    }
}
