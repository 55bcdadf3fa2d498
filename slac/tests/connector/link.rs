//! The link: its arrival, its loss, and the D-LINK requests.

use mme::{MacAddr, MmType, QcaLinkStatusCnf};
use slac::{Command, CommandError, Event, Pilot, Reason, State};

use crate::bench::*;

#[test]
fn the_link_is_up_only_when_the_modem_says_so_after_this_match() {
    let mut bench = Bench::plugged();
    let unasked = |bench: &mut Bench| bench.receive(CHARGER, MODEM, QcaLinkStatusCnf { status: 0, link: 1 });
    unasked(&mut bench);
    bench.match_car(CAR);
    unasked(&mut bench);
    bench.wait(11_000);
    assert_eq!(bench.connector.state(), State::Matched);
    bench.modem.stations = vec![NEIGHBOUR];
    bench.wait(100);
    assert!(bench.events.contains(&Event::LinkUp(CAR)));
}

#[test]
fn a_link_that_never_forms_is_given_up_after_12_seconds_and_any_car_may_try() {
    let mut bench = Bench::plugged();
    let key = bench.match_car(CAR);
    bench.wait(11_900);
    assert_eq!(bench.failures(), []);
    bench.wait(100);
    assert_eq!(bench.failures(), [Reason::LinkTimeout]);
    assert_ne!(bench.match_car(STRANGER), key);
}

#[test]
fn a_lost_link_is_reported_once_within_a_second_and_polling_stops() {
    let mut bench = Bench::linked();
    let key = bench.modem.key.clone();
    bench.modem.stations.clear();
    bench.wait(700);
    assert_eq!(bench.reasons("link_down"), [Reason::LinkLost]);
    assert_ne!(bench.modem.key, key);
    bench.forget();
    bench.wait(30_000);
    assert_eq!((bench.count(MmType::QCA_LINK_STATUS_REQ), bench.seen("link_down")), (0, 0));
}

#[test]
fn two_bad_answers_in_a_row_do_not_end_a_charge() {
    let mut bench = Bench::linked();
    for _ in 0..10 {
        let stations = std::mem::take(&mut bench.modem.stations);
        bench.wait(400);
        bench.modem.stations = stations;
        bench.wait(200);
    }
    assert_eq!((bench.connector.state(), bench.count(MmType::QCA_LINK_STATUS_REQ)), (State::Linked, 30));
}

#[test]
fn after_each_jamming_the_car_matches_again_and_the_losses_are_counted() {
    let mut bench = Bench::plugged();
    for attempt in 0..5 {
        bench.link(again(CAR, attempt));
        bench.modem.stations.clear();
        bench.wait(1000);
    }
    assert_eq!((bench.connector.status().counters.links_lost, bench.seen("link_down")), (5, 5));
}

#[test]
fn a_third_station_in_the_network_is_reported() {
    let mut bench = Bench::linked();
    bench.modem.stations.push(MacAddr(2, 6, 6, 6, 6, 6));
    bench.wait(20_000);
    assert_eq!(bench.events, [Event::Stations(bench.modem.stations.clone())]);
}

#[test]
fn after_terminate_error_or_reset_the_car_matches_with_a_new_key_without_a_replug() {
    let requests = [
        (Command::Terminate, Reason::Terminated),
        (Command::Error, Reason::UpperLayerError),
        (Command::Reset, Reason::Reset),
    ];
    for (request, reason) in requests {
        let mut bench = Bench::linked();
        let key = bench.modem.key.clone();
        bench.command(request);
        assert_eq!((bench.reasons("link_down"), bench.failures()), (vec![reason], vec![]));
        assert_ne!(Some(bench.match_car(CAR)), key);
    }
}

#[test]
fn a_car_may_sleep_after_terminate_and_is_prodded_only_once_it_has_toggled() {
    let mut bench = Bench::linked();
    bench.command(Command::Terminate);
    bench.wait(3_600_000);
    assert_eq!(bench.seen("ef_step_requested"), 0);
    bench.hold_pilot(Pilot::C, 300);
    bench.wait(50_000);
    assert_eq!(bench.seen("ef_step_requested"), 1);
}

fn paused() -> Bench {
    let mut bench = Bench::linked();
    bench.command(Command::Pause);
    bench.modem.stations.clear();
    bench.wait(600_000);
    assert_eq!((bench.connector.state(), bench.count(MmType::SET_KEY_REQ)), (State::Paused, 0));
    bench
}

#[test]
fn a_pause_keeps_the_key_and_the_car_returns_by_joining_or_by_matching() {
    let mut bench = paused();
    bench.modem.stations = vec![NEIGHBOUR];
    bench.wait(1000);
    assert_eq!((bench.seen("link_down"), bench.seen("link_up")), (0, 1));

    let mut bench = paused();
    bench.request(STRANGER);
    assert_eq!(bench.answers().count(), 0);
    bench.link(again(CAR, 2));
}

#[test]
fn a_car_that_does_not_wake_gets_an_ef_step() {
    let wake_ups: [fn(&mut Bench); 2] = [|it| it.command(Command::Resume), |it| it.hold_pilot(Pilot::C, 300)];
    for wake in wake_ups {
        let mut bench = paused();
        wake(&mut bench);
        bench.wait(12_100);
        assert_eq!((bench.failures(), bench.seen("ef_step_requested")), (vec![Reason::NoWakeUp], 1));
        bench.match_car(STRANGER);
    }
}

#[test]
fn a_pause_needs_a_match() {
    let mut bench = Bench::plugged();
    assert_eq!(bench.connector.handle_command(Command::Pause, bench.now), Err(CommandError::NotMatched));
}

#[test]
fn a_modem_without_vendor_messages_is_asked_for_its_stations() {
    let mut bench = Bench::cold(|_| {});
    (bench.modem.kind, bench.modem.lists_stations) = (None, true);
    let mut bench = bench.plug_in();
    bench.link(CAR);
    bench.wait(10_000);
    assert_eq!(bench.seen("link_down"), 0);
    bench.modem.stations.clear();
    bench.wait(700);
    assert_eq!(bench.reasons("link_down"), [Reason::LinkLost]);
}

#[test]
fn a_match_stands_if_the_modem_never_tells_of_the_link() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.kind = None;
    let mut bench = bench.plug_in();
    let key = bench.match_car(CAR);
    bench.wait(600_000);
    assert_eq!(
        (bench.seen("link_unknown"), bench.seen("link_up"), bench.modem.key.clone()),
        (1, 0, Some(key))
    );
}

#[test]
fn a_lost_link_asks_for_an_ef_step_only_if_so_set() {
    for is_set in [false, true] {
        let mut bench = Bench::plugged_with(|config| config.link.ef_step_on_loss = is_set);
        bench.link(CAR);
        bench.modem.stations.clear();
        bench.wait(1000);
        assert_eq!(bench.reasons("link_down"), [Reason::LinkLost]);
        assert_eq!(bench.seen("ef_step_requested"), usize::from(is_set));
    }
}

#[test]
fn a_key_without_a_link_asks_for_an_ef_step_at_once_only_if_so_set() {
    for is_set in [false, true] {
        let mut bench = Bench::plugged_with(|config| config.link.ef_step_on_timeout = is_set);
        bench.match_car(CAR);
        bench.wait(12_100);
        assert_eq!(bench.failures(), [Reason::LinkTimeout]);
        assert_eq!(bench.seen("ef_step_requested"), usize::from(is_set));
    }
}

#[test]
fn without_detection_a_match_stands_for_a_link() {
    let mut bench = Bench::plugged_with(|config| config.link.detect = false);
    bench.match_car(CAR);
    assert_eq!(bench.seen("link_unknown"), 1);
    bench.wait(60_000);
    assert_eq!((bench.connector.state(), bench.failures()), (State::Matched, vec![]));
    bench.command(Command::Pause);
    bench.command(Command::Resume);
    assert_eq!(bench.seen("link_unknown"), 2);
}

/// The modem has answered nothing but keys, and TT_match_join is over.
fn link_unknown() -> Bench {
    let mut bench = Bench::cold(|_| {});
    bench.modem.kind = None;
    let mut bench = bench.plug_in();
    bench.match_car(CAR);
    bench.wait(20_000);
    assert_eq!((bench.seen("link_unknown"), bench.connector.state()), (1, State::Matched));
    bench
}

#[test]
fn a_modem_that_tells_of_the_link_at_last_is_believed() {
    for (stations, state) in [(vec![STRANGER.pev_mac], State::Linked), (vec![], State::Unmatched)] {
        let mut bench = link_unknown();
        (bench.modem.lists_stations, bench.modem.stations) = (true, stations);
        bench.wait(5000);
        assert_eq!(bench.connector.state(), state);
        assert_eq!(bench.failures().contains(&Reason::LinkTimeout), state == State::Unmatched);
    }
}

#[test]
fn a_modem_that_has_told_of_links_before_is_not_excused_by_silence() {
    let mut bench = Bench::linked();
    bench.hold_pilot(Pilot::A, 15_000);
    bench.match_car(again(CAR, 2));
    bench.modem.is_silent = true;
    bench.wait(12_000);
    assert_eq!((bench.seen("link_unknown"), bench.connector.status().run), (0, None));
}

#[test]
fn a_modem_that_tells_of_its_link_is_not_asked_for_its_stations_at_each_poll() {
    let mut bench = Bench::linked();
    bench.wait(3000);
    assert!(bench.count(MmType::QCA_NW_INFO_REQ) * 2 < bench.count(MmType::QCA_LINK_STATUS_REQ));
}

#[test]
fn a_bootloader_ends_a_pause_but_not_a_match_that_is_still_joining() {
    for (is_paused, run) in [(false, Some(CAR)), (true, None)] {
        let mut bench = Bench::plugged();
        bench.match_car(CAR);
        if is_paused {
            bench.command(Command::Pause);
        }
        let bootloader = mme::QcaSwVerCnf { version: "BootLoader".into(), ..Default::default() };
        bench.receive(CHARGER, mme::LOCAL_MODEM, bootloader);
        assert_eq!(bench.connector.status().run, run);
    }
}

#[test]
fn only_links_that_fail_in_a_row_reset_the_modem() {
    for (links_between, resets) in [(true, 0), (false, 1)] {
        let mut bench = Bench::plugged();
        for attempt in [1, 3] {
            bench.match_car(again(CAR, attempt));
            bench.wait(13_000);
            if links_between {
                bench.link(again(CAR, attempt + 1));
                bench.hold_pilot(Pilot::A, 1000);
            }
        }
        assert_eq!(bench.modem.resets, resets);
    }
}

#[test]
fn an_interface_that_comes_anew_has_its_modem_asked_for_the_key() {
    let mut bench = Bench::plugged();
    bench.wait(15_000);
    let key = bench.modem.key.take();
    bench.command(Command::InterfaceUp(CHARGER));
    bench.wait(1000);
    assert_eq!(bench.modem.key, key);
}

#[test]
fn a_modem_that_names_no_network_gets_a_new_key_only_if_the_car_has_long_failed_to_join() {
    for (starts_over_after_ms, is_new) in [(1000, false), (7000, true)] {
        let mut bench = Bench::cold(|_| {});
        bench.modem.hides_network = true;
        bench.wait(60_000);
        let mut bench = bench.plug_in();
        let first = bench.match_car(CAR);
        bench.wait(starts_over_after_ms);
        bench.request(again(CAR, 2));
        bench.wait(100);
        bench.measure(again(CAR, 2));
        bench.ask_for_key(again(CAR, 2));
        bench.wait(1000);
        assert_eq!((bench.keys().len(), bench.keys().last() != Some(&first)), (2, is_new));
    }
}

#[test]
fn a_key_that_the_modem_loses_during_the_join_is_loaded_again_in_time() {
    let mut bench = Bench::plugged();
    bench.wait(15_000);
    let key = bench.match_car(CAR);
    bench.modem.key = None;
    bench.wait(3000);
    assert_eq!((bench.modem.key, bench.connector.state()), (Some(key), State::Matched));
}
