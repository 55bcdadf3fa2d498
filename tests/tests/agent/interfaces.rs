//! Interfaces that come late, go down or are made again, and missing rights.

use std::process::Command;

use e2e::{Lab, Process, program, run};

use crate::{agent, cable, charger};

#[test]
fn a_car_plugged_in_before_its_interface_exists_matches_without_a_replug() {
    let lab = Lab::new();
    let mut charger = Process::start(&mut agent("run --interface eth1 --json"));
    charger.wait_log("no network interface called eth1");
    assert_eq!(charger.wait_event("modem_fault")["reason"], "interface_down");
    charger.send_line("B");
    charger.wait_event("plugged");

    let mut car = cable(&lab, "eth1", 1);
    car.wait_for_new_key();
    charger.wait_event("modem_ready");
    assert_eq!(Some(car.attempt().key), car.modem.key());
}

#[test]
fn an_interface_that_goes_down_or_is_made_again_recovers() {
    let lab = Lab::new();
    let (mut charger, mut car) = charger(&lab, "");
    charger.send_line("B");
    let first = car.attempt().key;

    lab.ip("link set eth1 down");
    assert_eq!(charger.wait_event("modem_fault")["reason"], "interface_down");
    lab.ip("link set eth1 up");
    car.wait_for_new_key();
    assert_ne!(car.attempt().key, first);

    lab.ip("link delete eth1");
    charger.wait_event("modem_fault");
    let mut car = cable(&lab, "eth1", 2);
    car.wait_for_new_key();
    assert_eq!(Some(car.attempt().key), car.modem.key());
}

#[test]
fn one_missing_interface_does_not_hold_up_another() {
    let lab = Lab::new();
    let (mut charger, mut car) = charger(&lab, "--interface missing");
    charger.send_line("missing B");
    charger.send_line("eth1 B");
    assert_eq!(Some(car.attempt().key), car.modem.key());
}

#[test]
fn without_the_capability_the_message_says_how_to_grant_it() {
    let _lab = Lab::new();
    let without_rights = |words: &str| {
        let mut command = Command::new("setpriv");
        command.arg("--bounding-set=-net_raw").arg(program("evse-agent").get_program());
        run(command.args(words.split_whitespace()))
    };
    assert!(without_rights("run --interface lo").failure(1).contains("setcap cap_net_raw+ep"));
    let doctor = without_rights("doctor --interface lo");
    assert!(doctor.code == Some(1) && doctor.stdout.contains("setcap cap_net_raw+ep"), "{doctor:?}");
}

#[test]
fn the_capability_is_given_up_once_the_sockets_are_open() {
    const CAP_NET_RAW: u64 = 1 << 13;
    let lab = Lab::new();
    let (charger, _car) = charger(&lab, "");
    for thread in std::fs::read_dir(format!("/proc/{}/task", charger.id())).unwrap() {
        let status = std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
        let permitted = status.lines().find_map(|line| line.strip_prefix("CapPrm:\t")).unwrap();
        assert_eq!(u64::from_str_radix(permitted, 16).unwrap() & CAP_NET_RAW, 0);
    }
}

#[test]
fn a_second_agent_is_refused_until_the_first_has_gone() {
    let lab = Lab::new();
    let (mut first, mut car) = charger(&lab, "");
    let key = car.modem.key();
    let second = || agent("run --interface eth1 --pilot always");
    assert!(run(&mut second()).failure(1).contains("another evse-agent serves eth1"));
    let findings = run(&mut agent("doctor --interface eth1")).stdout;
    assert!(findings.contains("An agent serves this modem"), "{findings}");
    first.send_line("B");
    assert_eq!(Some(car.attempt().key), key);

    drop(first);
    let _second = Process::start(&mut second());
    car.wait_for_new_key();
}
