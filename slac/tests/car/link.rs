//! After the match: the key, the link, amplitude maps and user data.

use mme::{
    AmpMapCnf, AmpMapReq, Message, ProtocolStep, QcaLinkStatusCnf, SetKeyCnf, SlacUserDataCnf,
    SlacUserDataReq, UserData,
};
use slac::car::{Command, Config, Event};

use crate::bench::{Bench, CHARGER, MODEM, NEIGHBOUR, car};

const KEY_TAKEN: SetKeyCnf = SetKeyCnf {
    result: 1,
    my_nonce: [0; 4],
    your_nonce: [0; 4],
    step: ProtocolStep::HOST,
    cco_capability: 0,
};
const LINK: QcaLinkStatusCnf = QcaLinkStatusCnf { status: 0, link: 1 };

fn matched(config: Config) -> Bench {
    let mut bench = Bench::plug(car(config, 1)).chosen_at(20);
    bench.sent();
    bench.hear(CHARGER, bench.key());
    bench.events();
    bench
}

fn linked(config: Config) -> Bench {
    let mut bench = matched(config);
    bench.hear(MODEM, KEY_TAKEN);
    bench.hear(MODEM, LINK);
    assert_eq!(bench.events(), [Event::LinkUp]);
    bench.sent();
    bench
}

#[test]
fn the_key_is_sent_again_until_the_modem_takes_it() {
    let mut bench = matched(Config::default());
    let [load @ Message::SetKeyReq(_)] = &bench.sent()[..] else { panic!("no key") };
    bench.wait(500);
    assert_eq!(bench.sent().first(), Some(load));
    bench.hear(MODEM, KEY_TAKEN);
    bench.wait(500);
    assert!(!bench.sent().contains(load));
}

#[test]
fn a_link_counts_and_ends_only_if_the_modem_has_reported_it() {
    for (mut bench, is_linked, events) in [
        (matched(Config::default()), false, vec![]),
        (linked(Config::default()), true, vec![Event::LinkDown]),
    ] {
        assert_eq!(bench.car.is_linked(), is_linked);
        bench.command(Command::Unplug);
        assert_eq!((bench.car.is_linked(), bench.events()), (false, events));
    }
}

#[test]
fn without_a_map_the_unplug_changes_only_the_modems_key() {
    let mut bench = linked(Config::default());
    bench.command(Command::Unplug);
    assert!(matches!(&bench.sent()[..], [Message::SetKeyReq(it)] if it.nmk() != Some(bench.key().nmk)));
}

#[test]
fn the_cars_map_is_repeated_twice_unless_its_charger_confirms() {
    for (confirmer, repeats) in [(CHARGER, 0), (NEIGHBOUR, 2)] {
        let mut config = Config::default();
        config.amplitude_map = Some(vec![3; 58]);
        let mut bench = linked(config);
        bench.hear(confirmer, AmpMapCnf { result: 0 });
        bench.wait(1000);
        assert_eq!(bench.sent().iter().filter(|it| matches!(it, Message::AmpMapReq(_))).count(), repeats);
    }
}

#[test]
fn a_map_is_taken_only_from_the_charger_and_only_if_it_has_carriers() {
    let (mut bench, map) = (linked(Config::default()), AmpMapReq { amplitudes: vec![3; 58] });
    bench.hear(NEIGHBOUR, map.clone());
    bench.hear(CHARGER, AmpMapReq { amplitudes: vec![] });
    assert_eq!(bench.sent(), []);
    bench.hear(CHARGER, map.clone());
    assert_eq!(bench.sent(), [AmpMapCnf { result: 0 }.into(), map.into()]);
}

#[test]
fn user_data_is_taken_only_from_the_charger() {
    let (mut bench, data) = (linked(Config::default()), UserData { prefix: [1, 2], ..Default::default() });
    bench.hear(NEIGHBOUR, SlacUserDataReq { data: data.clone() });
    assert_eq!((bench.sent(), bench.events()), (vec![], vec![]));
    bench.hear(CHARGER, SlacUserDataReq { data: data.clone() });
    assert_eq!(bench.sent(), [SlacUserDataCnf { data: data.clone() }.into()]);
    assert_eq!(bench.events(), [Event::UserData(data)]);
}
