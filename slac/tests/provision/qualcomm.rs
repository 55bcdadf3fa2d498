//! A station behind a Qualcomm modem, whose firmware the test plays.

use mme::{
    ButtonAction, Dak, GetKeyCnf, KeyMaterial, MacAddr, Message, Nmk, Peks, QcaNetwork, QcaNwInfoCnf,
    QcaPushButtonCnf, QcaPushButtonReq, QcaSetKeyCnf, QcaStation, SecurityLevel,
};
use slac::KeyResult;
use slac::provision::{Command, Config, Event, Method, NetworkKey, Reason, Route};

use crate::bench::{Device, STRANGER, dak};

const HOST: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);
const PEER: MacAddr = MacAddr(2, 0, 0, 0, 0, 3);

fn key(byte: u8) -> NetworkKey {
    NetworkKey::new(Nmk::new([byte; 16]), SecurityLevel::SimpleConnect)
}

fn host_with(change: impl FnOnce(&mut Config)) -> Device {
    Device::with(HOST, |config| {
        (config.route, config.key) = (Route::Qualcomm, Some(key(1)));
        change(config);
    })
}

fn host() -> Device {
    host_with(|_| {})
}

fn add_device() -> Command {
    Command::AddDevice { dak: Dak::new([1; 16]), mac: Some(PEER) }
}

fn network(key: &NetworkKey, stations: &[MacAddr]) -> QcaNwInfoCnf {
    let stations = stations.iter().map(|&mac| QcaStation { mac, ..Default::default() }).collect();
    QcaNwInfoCnf { networks: vec![QcaNetwork { nid: key.nid(), stations, ..Default::default() }] }
}

/// A host whose modem, in this network, has confirmed the press.
fn pressed(command: Command, network: QcaNwInfoCnf) -> Device {
    let mut host = host();
    host.command(command).unwrap();
    assert_eq!(presses(&mut host), [ButtonAction::JOIN]);
    host.hear(MODEM, network);
    host.hear(MODEM, QcaPushButtonCnf::default());
    host
}

fn presses(host: &mut Device) -> Vec<ButtonAction> {
    let action = |message| if let Message::QcaPushButtonReq(it) = message { Some(it.action) } else { None };
    host.messages().into_iter().filter_map(action).collect()
}

/// The modem shows `PEER` in the network of `key`, and tells that key when asked.
fn meet_peer(host: &mut Device, key: &NetworkKey) {
    host.hear(MODEM, network(key, &[PEER]));
    let Some(Message::GetKeyReq(request)) = host.messages().pop() else { panic!("no request") };
    let answer = GetKeyCnf {
        result: 0,
        key_type: request.key_type,
        my_nonce: [0; 4],
        your_nonce: request.my_nonce,
        nid: request.nid,
        eks: Peks::NMK,
        step: request.step,
        key: KeyMaterial::Aes(key.nmk().clone().into()),
    };
    host.hear(MODEM, answer);
}

#[test]
fn devices_get_the_key_one_at_a_time_and_each_failure_has_its_reason() {
    let mut host = host();
    (0..3).for_each(|_| host.command(add_device()).unwrap());
    for status in [QcaSetKeyCnf::REMOTE_DECRYPTION_FAILED, QcaSetKeyCnf::REMOTE_FAILURE] {
        assert!(matches!(host.messages()[..], [Message::QcaSetKeyReq(_)]));
        host.hear(MODEM, QcaSetKeyCnf { status });
    }
    host.wait(60_000);
    assert_eq!(host.reasons(), [Reason::Rejected, Reason::NoAnswer, Reason::ModemFailed]);
}

#[test]
fn a_device_is_added_when_the_firmware_confirms_its_key() {
    let mut host = host();
    host.command(add_device()).unwrap();
    host.hear(MODEM, QcaSetKeyCnf { status: 0 });
    assert!(matches!(host.events()[..], [Event::Added { peer: PEER, method: Method::Dak, .. }]));
}

#[test]
fn up_to_64_devices_wait_and_a_new_key_cancels_them_and_the_press() {
    let mut host = pressed(Command::Join, QcaNwInfoCnf::default());
    (0..64).for_each(|_| host.command(add_device()).unwrap());
    assert_eq!(host.command(add_device()), Err(Reason::Busy));
    host.command(Command::SetKey(key(2))).unwrap();
    assert_eq!((host.reasons(), host.station.poll_timeout()), (vec![Reason::Cancelled; 64], None));
}

#[test]
fn after_a_join_the_key_is_read_from_the_modem() {
    let mut host = pressed(Command::Join, QcaNwInfoCnf::default());
    assert!(host.station.status().connecting);
    meet_peer(&mut host, &key(9));
    assert_eq!((host.station.key(), host.station.status().connecting), (&key(9), false));
    assert!(matches!(host.events()[..], [Event::KeyChanged { method: Method::Uke, peer: Some(PEER), .. }]));
}

#[test]
fn a_confirmed_press_alone_is_no_success() {
    for network in [QcaNwInfoCnf::default(), network(&key(1), &[PEER])] {
        let mut host = pressed(Command::Add { chain: false }, network.clone());
        host.hear(MODEM, network);
        host.wait(60_000);
        assert!(matches!(host.events()[..], [Event::Failed { reason: Reason::NoPartner, .. }]));
    }
}

#[test]
fn a_new_station_in_the_modems_network_ends_the_press() {
    let mut host = pressed(Command::Add { chain: false }, network(&key(1), &[STRANGER]));
    host.hear(MODEM, network(&key(1), &[STRANGER, PEER]));
    assert!(matches!(host.events()[..], [Event::Added { peer: PEER, method: Method::Uke, .. }]));
    assert!(!host.station.status().connecting);
}

#[test]
fn adding_gives_away_the_modems_own_key_which_becomes_ours() {
    let mut host = pressed(Command::Add { chain: false }, network(&key(9), &[]));
    meet_peer(&mut host, &key(9));
    assert!(matches!(host.events()[..], [Event::KeyChanged { .. }, Event::Added { peer: PEER, .. }]));
    assert_eq!(host.station.key(), &key(9));
}

#[test]
fn a_chain_presses_again_until_a_whole_window_passes_without_a_new_device() {
    let mut host = pressed(Command::Add { chain: true }, QcaNwInfoCnf::default());
    for stations in [&[PEER][..], &[PEER, STRANGER]] {
        host.wait(50_000);
        host.hear(MODEM, network(&key(1), stations));
        assert!(matches!(host.events()[..], [Event::Added { peer, .. }] if Some(&peer) == stations.last()));
        assert_eq!(presses(&mut host), [ButtonAction::JOIN]);
        host.hear(MODEM, QcaPushButtonCnf::default());
    }
    host.wait(60_000);
    assert_eq!((host.events(), host.station.status().connecting), (vec![], false));
}

#[test]
fn where_a_server_must_approve_buttons_the_firmware_may_join_but_not_add() {
    let mut host = host_with(|it| it.authorise_button = true);
    assert_eq!(host.command(Command::Add { chain: false }), Err(Reason::FirmwareDecides));
    assert_eq!(host.command(Command::Join), Ok(()));
}

#[test]
fn after_a_reset_the_modem_leaves_its_network_before_it_gets_the_new_key() {
    let mut host = host();
    host.command(Command::Reset).unwrap();
    host.command(Command::LoadModem(KeyResult::One)).unwrap();
    assert_eq!(host.messages(), [QcaPushButtonReq { action: ButtonAction::LEAVE }.into()]);
    host.hear(MODEM, QcaPushButtonCnf::default());
    assert!(matches!(&host.messages()[..], [Message::SetKeyReq(it)] if it.nid == host.station.key().nid()));
}

#[test]
fn a_device_with_a_dak_takes_the_key_of_each_new_network_and_not_of_its_modems_old_one() {
    let mut host = host_with(|it| it.dak = Some(dak()));
    host.hear(MODEM, network(&key(7), &[]));
    host.messages();
    host.hear(MODEM, network(&key(7), &[PEER]));
    assert_eq!((host.messages(), host.station.status().connecting), (vec![], false));
    for key in [key(8), key(9)] {
        meet_peer(&mut host, &key);
        assert!(matches!(host.events()[..], [Event::KeyChanged { method: Method::Dak, .. }]));
        assert_eq!(host.station.key(), &key);
    }
}

#[test]
fn a_device_with_a_dak_awaits_a_key_again_once_a_press_is_over() {
    let mut host = host_with(|it| it.dak = Some(dak()));
    host.command(Command::Join).unwrap();
    host.hear(MODEM, QcaPushButtonCnf::default());
    host.wait(60_000);
    host.hear(MODEM, QcaNwInfoCnf::default());
    meet_peer(&mut host, &key(9));
    assert_eq!(host.station.key(), &key(9));
}
