//! Which fault is reported and when, and what a restart or a lost carrier costs.

use mme::{AmpMapCnf, AmpMapReq, LOCAL_MODEM, MmType};
use slac::{Command, DropCause, Pilot, Reason, State};

use crate::bench::*;
use crate::modem_helpers::*;

#[test]
fn a_modem_that_tells_its_version_but_misses_every_key_is_not_called_silent() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.keys_to_miss = u32::MAX;
    bench.wait(5000);
    assert_eq!((bench.reasons("modem_fault"), bench.modem.resets), (vec![Reason::KeyRefused], 1));
}

#[test]
fn a_refusal_replaces_silence_as_the_fault_and_silence_replaces_nothing() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.keys_to_refuse = u32::MAX;
    for (is_silent, span_ms) in [(true, 3000), (false, 3000), (true, 60_000)] {
        bench.modem.is_silent = is_silent;
        bench.wait(span_ms);
    }
    assert_eq!(bench.reasons("modem_fault"), [Reason::ModemSilent, Reason::KeyRefused]);
    assert_eq!(bench.connector.status().modem_fault, Some(Reason::KeyRefused));
}

#[test]
fn a_car_that_waits_for_its_key_shortens_the_slow_retries_of_a_fault() {
    let mut bench = Bench::cold(|_| {});
    bench.modem.is_silent = true;
    bench.wait_until(|it| it.seen("modem_fault") == 1);
    bench.modem.is_silent = false;
    bench.pilot(Pilot::B);
    bench.measure(CAR);
    assert_eq!(bench.ask_for_key(CAR), None);
    bench.wait(500);
    assert_eq!(bench.keys().len(), 1);
}

fn settled_and_matched() -> Bench {
    let mut bench = Bench::plugged();
    bench.wait(SETTLED_MS);
    bench.match_car(CAR);
    bench
}

#[test]
fn a_new_key_gets_three_tries_of_its_own_before_a_fault() {
    let mut bench = settled_and_matched();
    bench.modem.is_silent = true;
    bench.wait_until(|it| it.count(MmType::SET_KEY_REQ) == 3);
    bench.command(Command::Terminate);
    bench.wait(1400);
    assert_eq!((bench.count(MmType::SET_KEY_REQ), bench.seen("modem_fault")), (6, 0));
    bench.wait(100);
    assert_eq!(bench.reasons("modem_fault"), [Reason::ModemSilent]);
}

#[test]
fn a_modem_that_refuses_its_key_throughout_a_match_is_reset_as_soon_as_that_ends() {
    let mut bench = settled_and_matched();
    (bench.modem.key, bench.modem.keys_to_refuse) = (None, u32::MAX);
    bench.wait(11_900);
    assert_eq!((bench.reasons("modem_fault"), bench.modem.resets), (vec![Reason::KeyRefused], 0));
    bench.wait(200);
    assert_eq!(bench.reasons("modem_reset"), [Reason::KeyRefused]);
}

#[test]
fn a_bootloader_does_not_end_a_link_but_silence_after_it_is_no_longer_put_down_to_settling() {
    let mut bench = Bench::linked();
    bench.ask_for_firmware(LOCAL_MODEM);
    bench.wait(1000);
    assert_eq!((bench.connector.state(), bench.count(MmType::SET_KEY_REQ)), (State::Linked, 0));
    bench.modem.is_silent = true;
    bench.wait(3000);
    assert_eq!(bench.reasons("link_down"), [Reason::ModemSilent]);
}

#[test]
fn a_bootloader_ends_a_pause() {
    let mut bench = Bench::linked();
    bench.command(Command::Pause);
    bench.ask_for_firmware(LOCAL_MODEM);
    assert_eq!(bench.reasons("link_down"), [Reason::ModemRestarted]);
}

#[test]
fn a_modem_whose_carrier_returns_after_it_has_settled_is_asked_for_its_key() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(9000);
    let key = bench.modem.key.take();
    bench.command(Command::InterfaceDown);
    bench.wait(3000);
    bench.command(Command::InterfaceUp(CHARGER));
    assert_eq!((bench.modem.key.clone(), bench.seen("modem_fault")), (key, 0));
}

#[test]
fn repeated_reports_of_a_lost_carrier_do_not_put_the_fault_off() {
    let mut bench = Bench::plugged();
    for _ in 0..5 {
        assert_eq!(bench.seen("modem_fault"), 0);
        bench.command(Command::InterfaceDown);
        bench.wait(1000);
    }
    assert_eq!(bench.reasons("modem_fault"), [Reason::InterfaceDown]);
}

#[test]
fn a_request_that_is_read_after_the_interface_went_down_is_not_answered() {
    let mut bench = Bench::plugged();
    bench.wait(SETTLED_MS);
    bench.command(Command::InterfaceDown);
    bench.request(CAR);
    assert_eq!((bench.answers().count(), bench.dropped(DropCause::NotForUs)), (0, 1));
}

#[test]
fn the_amplitude_map_is_loaded_again_after_a_restart() {
    let restarts: [fn(&mut Bench); 2] =
        [|it| it.command(Command::ResetModem), |it| it.ask_for_firmware(MODEM)];
    for restart in restarts {
        let mut bench = Bench::plugged_with(|config| config.amplitude_map = Some(vec![0, 8]));
        bench.modem.map.clear();
        restart(&mut bench);
        bench.wait(2000);
        assert_eq!(bench.modem.map, [0, 8]);
    }
}

#[test]
fn a_map_that_the_modem_has_already_is_confirmed_without_asking_it() {
    let mut bench = Bench::linked();
    (0..2).for_each(|_| bench.receive(CHARGER, CAR.pev_mac, AmpMapReq { amplitudes: vec![5, 5] }));
    assert_eq!(bench.answers().collect::<Vec<_>>(), [&AmpMapCnf { result: 0 }.into(); 2]);
    assert_eq!(bench.count(MmType::AMP_MAP_REQ), 1);
}
