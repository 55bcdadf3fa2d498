//! How the make is found out, and which of its messages are used.

use mme::{
    BROADCAST, Frame, HostAction, LumissilHeader, LumissilHostStatusInd, LumissilLinkReadyInd,
    LumissilResetReq, LumissilVersionCnf, MacAddr, Message, MmType, Mmv, NwStatsCnf, QcaHostActionInd,
    QcaLinkStatusCnf, QcaResetCnf, StationRates, VERTEXCOM_MODEM,
};
use slac::{Command, DropCause, ModemKind, Pilot, Reason, State};

use crate::bench::*;
use crate::modem_helpers::*;

#[test]
fn a_modem_that_missed_the_search_is_identified_with_its_key() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    bench.wait(150);
    bench.modem.is_silent = false;
    bench.wait_until(Bench::has_key);
    assert_eq!(bench.seen("modem_identified"), 1);
}

#[test]
fn a_modem_that_has_answered_only_keys_is_asked_again_when_a_car_comes() {
    let mut bench = Bench::cold_with(None, |_| {});
    bench.wait(1000);
    bench.modem.kind = QUALCOMM;
    bench.pilot(Pilot::B);
    assert_eq!((bench.connector.status().modem.kind, bench.seen("modem_identified")), (QUALCOMM, 1));
}

#[test]
fn a_lumissil_modem_that_answers_in_both_forms_is_addressed_in_its_makers() {
    for forms in [[Mmv::AV_1_1, Mmv::AV_1_0], [Mmv::AV_1_0, Mmv::AV_1_1]] {
        let mut bench = Bench::cold_with(None, |_| {});
        bench.wait(10);
        for mmv in forms {
            bench.receive_bytes(
                &Frame { mmv, ..Frame::new(CHARGER, MODEM, LumissilVersionCnf::default()) }.encode(),
            );
        }
        bench.forget();
        bench.command(Command::ResetModem);
        let sent = Vec::from_iter(bench.sent.iter().map(|(_, frame)| (frame.mmv, frame.message.clone())));
        assert_eq!(
            sent,
            [(Mmv::AV_1_1, LumissilResetReq { header: LumissilHeader::MAKERS, mode: 0 }.into())]
        );
    }
}

const MSE102X: MacAddr = MacAddr(0x00, 0x13, 0xD7, 1, 2, 3);

fn with_a_modem_that_confirms(address: MacAddr, result: u8) -> Bench {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    bench.wait(300);
    bench.receive(CHARGER, address, key_answer(result));
    bench
}

#[test]
fn a_vertexcom_modem_is_known_by_its_address_and_its_zero_means_success() {
    for (address, kind, has_key) in [(MSE102X, Some(ModemKind::Vertexcom), true), (MODEM, None, false)] {
        let bench = with_a_modem_that_confirms(address, 0);
        assert_eq!((bench.connector.status().modem.kind, bench.has_key()), (kind, has_key));
    }
}

#[test]
fn vertexcoms_reset_goes_only_to_a_modem_of_that_make_or_to_its_alias() {
    let unheard = Bench::cold(|_| {});
    let cases = [
        (unheard, Some(VERTEXCOM_MODEM)),
        (with_a_modem_that_confirms(MSE102X, 1), Some(MSE102X)),
        (with_a_modem_that_confirms(MODEM, 1), None),
    ];
    for (mut bench, destination) in cases {
        bench.command(Command::ResetModem);
        let reset = bench.sent.iter().find(|(_, frame)| frame.message == Message::VertexcomResetReq);
        assert_eq!(reset.map(|(_, frame)| frame.destination), destination);
    }
}

#[test]
fn a_modems_routine_messages_are_not_counted_as_dropped() {
    let messages: [Message; 3] = [
        QcaHostActionInd { action: HostAction(2) }.into(),
        QcaResetCnf::default().into(),
        LumissilHostStatusInd::default().into(),
    ];
    let mut bench = Bench::plugged();
    messages.into_iter().for_each(|message| bench.receive(CHARGER, MODEM, message));
    assert_eq!(bench.dropped(DropCause::Unsupported), 0);
}

#[test]
fn a_link_status_that_reports_an_error_says_nothing_of_the_link() {
    let mut bench = Bench::linked();
    bench.modem.kind = None;
    bench.teach(MmType::QCA_LINK_STATUS_REQ, |_| Some(QcaLinkStatusCnf { status: 1, link: 0 }.into()));
    bench.wait(2000);
    assert_eq!(bench.connector.state(), State::Linked);
}

fn with_a_modem_that_only_lists_stations() -> Bench {
    let mut bench = Bench::cold_with(None, |_| {});
    bench.modem.lists_stations = true;
    bench
}

#[test]
fn silence_during_the_first_join_is_no_unknown_link_if_the_modem_can_tell() {
    let mut only_network = Bench::cold_with(None, |config| config.modem.kind = QUALCOMM);
    only_network.teach(MmType::QCA_NW_INFO_REQ, |modem| modem.key.as_ref().map(nid_of).map(qualcomm_network));
    let only_link = Bench::cold_with(LUMISSIL, |_| {});
    for (case, bench) in
        [only_network, only_link, with_a_modem_that_only_lists_stations()].into_iter().enumerate()
    {
        let mut bench = bench.plug_in();
        bench.measure(CAR);
        bench.modem.is_silent = true;
        bench.ask_for_key(CAR).unwrap();
        bench.wait(12_000);
        assert_eq!((bench.seen("link_unknown"), bench.failures()), (0, vec![Reason::LinkTimeout]), "{case}");
    }
}

#[test]
fn the_modems_word_on_the_link_counts_for_more_than_its_list_of_stations() {
    let mut bench = Bench::cold_with(LUMISSIL, |_| {}).plug_in();
    bench.link(CAR);
    let car = StationRates { mac: bench.modem.stations[0], ..Default::default() };
    bench.teach(MmType::NW_STATS_REQ, move |_| Some(NwStatsCnf { stations: vec![car.clone()] }.into()));
    bench.modem.stations.clear();
    bench.wait(700);
    assert_eq!(bench.reasons("link_down"), [Reason::LinkLost]);
}

#[test]
fn a_modem_that_tells_its_link_is_seldom_asked_for_its_stations() {
    let mut bench = Bench::linked();
    bench.wait(60_000);
    assert!(10 * bench.count(MmType::QCA_NW_INFO_REQ) < bench.count(MmType::QCA_LINK_STATUS_REQ));
}

#[test]
fn a_modem_that_only_lists_stations_may_restart_while_it_settles_and_the_car_rejoin() {
    let mut bench = with_a_modem_that_only_lists_stations().plug_in();
    bench.link(CAR);
    let stations = std::mem::take(&mut bench.modem.stations);
    bench.modem.is_silent = true;
    bench.wait(1000);
    bench.modem.is_silent = false;
    bench.wait(4000);
    bench.modem.stations = stations;
    bench.wait(2000);
    assert_eq!(bench.seen("link_down"), 0);
    bench.modem.stations.clear();
    bench.wait(700);
    assert_eq!(bench.reasons("link_down"), [Reason::LinkLost]);
}

#[test]
fn an_announced_link_counts_only_if_the_car_had_its_key_by_then() {
    let mut bench = Bench::cold_with(None, |_| {}).plug_in();
    bench.receive(BROADCAST, MODEM, LumissilLinkReadyInd { link: 1 });
    bench.match_car(CAR);
    bench.wait(500);
    assert_eq!(bench.connector.state(), State::Matched);
    bench.receive(BROADCAST, MODEM, LumissilLinkReadyInd { link: 1 });
    bench.ask_for_key(CAR).unwrap();
    bench.wait(500);
    assert_eq!(bench.connector.state(), State::Linked);
}
