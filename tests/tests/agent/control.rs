//! The control socket and `ctl`.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use e2e::{Finished, Lab, PATIENCE, Process, ScriptedCar, run, wait_until};
use serde_json::{Value, json};

use crate::{agent, charger, serve_until_event};

struct Bench {
    charger: Process,
    car: ScriptedCar,
    socket: String,
    lab: Lab,
}

impl Bench {
    fn new(flags: &str) -> Self {
        let lab = Lab::new();
        let socket = lab.path("control");
        let (charger, car) = charger(&lab, &format!("--control {socket} {flags}"));
        wait_until("the control socket", || UnixStream::connect(&socket).ok());
        Self { charger, car, socket, lab }
    }

    fn ctl(&self, words: &str) -> Finished {
        run(&mut agent(&format!("ctl --control {} {words}", self.socket)))
    }

    fn connector(&self) -> Value {
        self.ctl("status --json").json()["connectors"][0].clone()
    }

    fn connect(&self) -> Client {
        let stream = UnixStream::connect(&self.socket).expect("the control socket");
        stream.set_read_timeout(Some(PATIENCE)).expect("a time-out");
        Client(BufReader::new(stream))
    }
}

struct Client(BufReader<UnixStream>);

impl Client {
    fn ask(&mut self, line: &str) -> Value {
        writeln!(self.0.get_mut(), "{line}").expect("an open socket");
        self.next()
    }

    fn next(&mut self) -> Value {
        let mut line = String::new();
        self.0.read_line(&mut line).expect("a line");
        serde_json::from_str(&line).expect("JSON")
    }
}

#[test]
fn ctl_reports_the_pilot_and_the_meter_and_ends_the_link() {
    let mut bench = Bench::new("");
    bench.ctl("pilot B").success();
    bench.car.attempt();
    serve_until_event(&mut bench.car, &bench.charger, "link_up", 1);
    bench.ctl("link pause").success();
    bench.ctl("meter --power-w 7400 --current-a 10.7,10.7,10.6").success();

    let connector = bench.connector();
    assert_eq!(
        (&connector["state"], &connector["pev_mac"]),
        (&"paused".into(), &bench.car.mac_text().into())
    );
    assert_eq!(connector["meter"]["current_a"], json!([10.7, 10.7, 10.6]));
    assert_eq!(connector["meter"]["energy_wh"], Value::Null);
    assert!(bench.ctl("status").success().contains("7400 W"));

    bench.ctl("link terminate").success();
    bench.car.wait_for_new_key();
    bench.ctl("pilot eth1 A").success();
    bench.charger.wait_event("unplugged");
    assert!(bench.ctl("link pause").failure(1).contains("no car is matched"));
}

#[test]
fn the_flight_recorder_gives_the_last_attempt_without_its_key() {
    let mut bench = Bench::new("--pilot always");
    let key = bench.car.attempt().key;
    bench.charger.wait_event("matched");
    let file = bench.lab.path("last.pcapng");
    bench.ctl(&format!("recording {file}")).success();

    assert!(!std::fs::read(&file).unwrap().windows(16).any(|window| window == key));
    let attempt = &run(&mut agent(&format!("inspect {file} --json"))).json()["attempts"][0];
    assert_eq!((&attempt["outcome"], &attempt["pev_mac"]), (&"matched".into(), &bench.car.mac_text().into()));
}

#[test]
fn a_watcher_sees_events_and_may_go_on_asking() {
    let bench = Bench::new("");
    let mut client = bench.connect();
    assert_eq!(client.ask(r#"{"command":"watch","id":7}"#), json!({ "ok": true, "id": 7 }));
    assert_eq!(client.ask(r#"{"command":"pilot","state":"B"}"#), json!({ "ok": true }));
    let plugged = std::iter::repeat_with(|| client.next()).find(|line| line["event"] == "plugged").unwrap();
    assert_eq!(plugged["connector"], "eth1");

    let mut watch = Process::start(&mut agent(&format!("ctl --control {} watch", bench.socket)));
    wait_until("ctl to print an event", || {
        bench.ctl("link reset-modem").success();
        watch.stdout().contains("Restarting the modem.").then_some(())
    });
    drop(bench);
    assert_eq!(watch.wait_exit(), Some(1));
}

#[test]
fn bad_requests_are_refused_with_their_cause_and_the_connection_lives_on() {
    let bench = Bench::new("");
    let mut client = bench.connect();
    let refusals = [
        ("pilot B", "bad_request", "JSON"),
        (&"[".repeat(9000), "bad_request", "JSON"),
        (&"x".repeat(100_000), "bad_request", "longer than"),
        ("{}", "bad_request", "command"),
        (r#"{"command":"dance"}"#, "unknown_command", "dance"),
        (r#"{"command":"pilot","state":"G"}"#, "bad_request", "A to F"),
        (r#"{"command":"pilot","stat":"B"}"#, "bad_request", "stat"),
        (r#"{"command":"pilot","state":"B","connector":"eth9"}"#, "unknown_connector", "eth1"),
        (r#"{"command":"meter","power_w":1e300}"#, "bad_request", "power_w"),
        (r#"{"command":"user_data","data":"xy"}"#, "bad_request", "hexadecimal"),
        (r#"{"command":"amplitude_map","amplitudes":[16]}"#, "refused", "0 to 15"),
    ];
    for (request, code, cause) in refusals {
        let answer = client.ask(request);
        assert_eq!((&answer["ok"], &answer["error"]), (&false.into(), &code.into()), "{answer}");
        assert!(answer["message"].as_str().unwrap().contains(cause), "{answer}");
    }
    assert_eq!(client.ask(r#"{"command":"status"}"#)["connectors"][0]["state"], "unoccupied");
}

#[test]
fn clients_beyond_the_limit_are_told_so_and_seats_come_free() {
    let bench = Bench::new("");
    let mut seated = Vec::new();
    let refusal = loop {
        let mut client = bench.connect();
        // Whoever is turned away may find the socket closed already.
        let _ = writeln!(client.0.get_mut(), r#"{{"command":"watch"}}"#);
        match client.next() {
            answer if answer["ok"] == true => seated.push(client),
            refusal => break refusal,
        }
        assert!(seated.len() <= 256);
    };
    assert_eq!(refusal["error"], "too_many_clients");
    drop(seated);
    wait_until("a free seat", || (bench.ctl("status").code == Some(0)).then_some(()));
}

#[test]
fn the_pilot_has_one_source() {
    let bench = Bench::new("--pilot stdin");
    assert!(bench.ctl("pilot B").failure(1).contains("--pilot control"));
}

#[test]
fn the_socket_is_private_survives_a_kill_and_replaces_nothing_else() {
    let Bench { charger, socket, lab, .. } = Bench::new("");
    assert_eq!(std::fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o600);
    let on = |path: &str| agent(&format!("run --interface eth2 --control {path}"));
    assert!(run(&mut on(&socket)).failure(1).contains("another program is listening"));
    assert!(run(&mut on(&lab.write("notes", "mine"))).failure(1).contains("not a socket"));

    drop(charger);
    let mut successor = Process::start(&mut on(&socket));
    wait_until("the new socket", || UnixStream::connect(&socket).ok());
    assert_eq!(successor.terminate(), Some(0));
    assert!(!std::fs::exists(&socket).unwrap());
    assert!(
        run(&mut agent(&format!("ctl --control {socket} status")))
            .failure(1)
            .contains("is the agent running")
    );
}

#[test]
fn the_death_of_the_pilots_owner_is_a_fault_that_ends_the_plug_in() {
    let mut bench = Bench::new("--pilot control");
    let mut owner = bench.connect();
    assert_eq!(owner.ask(r#"{"command":"pilot","state":"B1","own":true}"#), json!({ "ok": true }));
    bench.car.attempt();
    drop(owner);
    assert_eq!(bench.charger.wait_event("pilot_fault")["reason"], "owner_left");
    bench.charger.wait_event("unplugged");
    bench.car.wait_for_new_key();
    let connector = bench.connector();
    assert_eq!((&connector["pilot"], &connector["pilot_fault"]), (&json!("A"), &json!(true)));

    let mut successor = bench.connect();
    successor.ask(r#"{"command":"pilot","state":"B","own":true}"#);
    assert_eq!(bench.connector()["pilot_fault"], false);
    bench.car.attempt();
}

#[test]
fn a_client_that_does_not_own_the_pilot_may_leave() {
    let bench = Bench::new("--pilot control");
    let [mut replaced, mut resigned, mut visitor] = [(); 3].map(|()| bench.connect());
    replaced.ask(r#"{"command":"pilot","state":"B","own":true}"#);
    resigned.ask(r#"{"command":"pilot","state":"B","own":true}"#);
    resigned.ask(r#"{"command":"pilot","state":"B","own":false}"#);
    visitor.ask(r#"{"command":"pilot","state":"C"}"#);
    for mut client in [replaced, resigned, visitor] {
        // The agent closes its end only when it has dealt with the departure.
        client.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
        assert_eq!(client.0.read_line(&mut String::new()).unwrap(), 0);
    }
    let connector = bench.connector();
    assert_eq!((&connector["pilot"], &connector["pilot_fault"]), (&json!("C"), &json!(false)));
}

#[test]
fn a_pilot_that_is_not_wired_shows_in_the_log_the_status_and_the_health() {
    let mut bench = Bench::new("--pilot control --http 8080 -vv");
    for _ in 0..4 {
        bench.car.send([0xFF; 6], 0x6064, &[&[0; 10]]);
    }
    assert_eq!(bench.charger.wait_event("car_asking")["pev_mac"], bench.car.mac_text());
    bench.charger.wait_log("eth1: dropped CM_SLAC_PARM.REQ");
    bench.charger.wait_log("A car is asking, but the pilot says A");
    assert_eq!(bench.connector()["asking_car"], bench.car.mac_text());
    assert!(bench.ctl("status").success().contains("A car is asking"));
    let fetch = || run(Command::new("curl").args(["--silent", "--fail", "http://127.0.0.1:8080/health"]));
    let health = wait_until("the health route", || serde_json::from_str::<Value>(&fetch().stdout).ok());
    assert_eq!((&health["status"], &health["warnings"][0]["reason"]), (&json!("ok"), &json!("car_asking")));

    bench.ctl("pilot B2").success();
    bench.charger.wait_log("eth1: unoccupied -> unmatched");
    assert_eq!(bench.connector()["asking_car"], Value::Null);
}
