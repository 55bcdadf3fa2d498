//! Standard input and output, and the service manager's socket.

use std::io::Write;
use std::os::unix::net::{UnixDatagram, UnixStream};

use e2e::{Lab, PATIENCE, Process};

use crate::{agent, cable, charger};

#[test]
fn the_end_of_input_means_unplugged_and_a_fault() {
    let lab = Lab::new();
    let (mut charger, mut car) = charger(&lab, "");
    charger.send_line("B");
    car.attempt();
    charger.close_input();
    charger.wait_event("pilot_fault");
    charger.wait_event("unplugged");
    car.wait_for_new_key();
    assert_eq!(charger.terminate(), Some(0));
}

#[test]
fn bad_pilot_lines_are_named_and_change_nothing() {
    let lab = Lab::new();
    let (mut charger, _car) = charger(&lab, "");
    for (line, complaint) in [
        ("G", "A to F"),
        ("eth9 B", "this charger has eth1"),
        (&"B".repeat(9000), "longer"),
        ("\x1b[2J", "u{1b}"),
    ] {
        charger.send_line(line);
        charger.wait_log(complaint);
    }
    charger.send_line(" eth1\tc\r");
    assert_eq!(charger.wait_event("pilot")["state"], "C");
}

#[test]
fn events_for_people_are_sentences() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    let mut charger = Process::start(&mut agent("run --interface eth1 --pilot always"));
    car.wait_for_new_key();
    car.attempt();
    assert!(charger.wait_line("measured").contains("23.0 dB"));
    assert!(charger.wait_line("matched").contains(&car.mac_text()));
}

#[test]
fn a_full_or_closed_stdout_stops_neither_matching_nor_shutdown() {
    for closed in [false, true] {
        let lab = Lab::new();
        let mut car = cable(&lab, "eth1", 1);
        let (mut full, reader) = UnixStream::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while full.write(&[0; 4096]).is_ok() {}
        full.set_nonblocking(false).unwrap();
        let _reader = (!closed).then_some(reader);

        let stdout = std::os::fd::OwnedFd::from(full);
        let mut charger = Process::start_with_stdout(&mut agent("run --interface eth1 --json"), stdout);
        car.wait_for_new_key();
        // Several times the backlog of events.
        (0..2000).for_each(|_| charger.send_line("B\nC"));
        assert_eq!(Some(car.attempt().key), car.modem.key());
        assert_eq!(charger.terminate(), Some(0));
    }
}

#[test]
fn the_service_manager_hears_of_readiness_life_and_the_stop() {
    let lab = Lab::new();
    let manager = UnixDatagram::bind(lab.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut message = [0; 64];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    };
    // systemd names the process that must feed the watchdog.
    let mut command = std::process::Command::new("sh");
    command.args(["-c", r#"WATCHDOG_PID=$$ exec "$0" run --interface eth1"#]).arg(agent("").get_program());
    let mut charger =
        Process::start(command.env("NOTIFY_SOCKET", lab.path("notify")).env("WATCHDOG_USEC", "900000"));

    assert_eq!([next(), next(), next()], ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    assert_eq!(charger.terminate(), Some(0));
    assert_eq!(std::iter::repeat_with(next).find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
}
