//! The agent enrols with `enrol-server`, and charges whatever comes of that.

use std::process::Command;

use e2e::{Lab, Process, program, run, wait_until};
use serde_json::{Value, json};

use crate::{agent, charger};

const SERVICE: &str = "service --dir operators/north/service";

pub(crate) fn server(lab: &Lab, words: &str) -> Command {
    let mut command = program("enrol-server");
    command.args(words.split_whitespace()).current_dir(lab.folder());
    command
}

pub(crate) fn serve(lab: &Lab, words: &str) -> Process {
    let mut process = Process::start(&mut server(lab, words));
    process.wait_log("listening on");
    process
}

/// Makes the hierarchy, and returns the agent's flags. The device has no identity yet.
pub(crate) fn prepare(lab: &Lab) -> String {
    run(&mut server(lab, "hierarchy . --operator north --manufacturer ACME")).success();
    let [state, root, certificate, key, socket] =
        ["state", "root.pem", "ACME-1.pem", "ACME-1.key", "socket"].map(|name| lab.path(name));
    let config = format!(
        "state_dir = '{state}'\n[enrolment]\ncentral = 'localhost:8440'\nroot = '{root}'\n\
         certificate = '{certificate}'\nkey = '{key}'\n"
    );
    format!("--config {} --control {socket} --pilot stdin", lab.write("agent.toml", config))
}

pub(crate) fn make_identity(lab: &Lab) {
    run(&mut server(lab, "identity ACME-1 --ca manufacturers/ACME/ca.pem")).success();
}

pub(crate) fn ctl(lab: &Lab, words: &str) -> e2e::Finished {
    run(&mut agent(&format!("ctl --control {} {words}", lab.path("socket"))))
}

pub(crate) fn central(lab: &Lab, words: &str) -> String {
    run(&mut server(lab, &format!("central --dir central {words}"))).success()
}

pub(crate) fn start_central_and_registration(lab: &Lab) -> [Process; 2] {
    central(lab, "add-manufacturer ACME --ca manufacturers/ACME/ca.pem");
    let home = "operators/north/registration";
    central(
        lab,
        &format!("add-operator north --registration localhost:8441 --certificate {home}/server.pem"),
    );
    let peers = "--central localhost:8440 --service localhost:8442 --sync-interval 50ms";
    [
        serve(lab, "central --dir central serve --listen 127.0.0.1:8440"),
        serve(lab, &format!("registration --dir {home} serve --listen 127.0.0.1:8441 {peers}")),
    ]
}

fn status(lab: &Lab) -> Value {
    wait_until("the control socket", || std::os::unix::net::UnixStream::connect(lab.path("socket")).ok());
    ctl(lab, "status --json").json()["enrolment"].take()
}

#[test]
fn the_agent_enrols_reports_obeys_a_redirection_and_keeps_its_licence_through_a_kill() {
    let lab = Lab::new();
    let flags = prepare(&lab);
    make_identity(&lab);
    let others = start_central_and_registration(&lab);
    run(Command::new("cp").args(["-rL", "operators/north/service", "second"]).current_dir(lab.folder()))
        .success();
    let mut service = serve(&lab, &format!("{SERVICE} serve --listen 127.0.0.1:8442"));
    let _second = serve(&lab, "service --dir second serve --listen 127.0.0.1:8443");

    let (mut charger, mut car) = charger(&lab, &flags);
    wait_until("a deferral", || charger.stdout().contains("enrolment_deferred").then_some(()));
    assert_eq!(status(&lab)["stage"], "central");
    central(&lab, "assign ACME-1 --to north");
    wait_until("a token", || central(&lab, "list").contains("ready").then_some(()));
    ctl(&lab, "enrol").success();
    charger.wait_event("enrolment_restarted");
    let expires = charger.wait_event("licence_issued")["expires"].take();
    let connected = charger.wait_event("service_connected");
    assert_eq!((&connected["operator"], &connected["connector"]), (&json!("north"), &Value::Null));
    assert_eq!((&status(&lab)["connected"], &status(&lab)["licence_expires"]), (&json!(true), &expires));
    assert!(ctl(&lab, "status").success().contains("ACME-1 is connected to localhost:8442"));

    ctl(&lab, "meter --power-w 11000").success();
    charger.send_line("B");
    charger.wait_event("plugged");
    car.attempt();
    car.serve_until("a report of the link", |_, _| service.stdout().contains("linked").then_some(()));
    let report = service.wait_json("a link", |report| report["data"]["connectors"][0]["state"] == "linked");
    let connector = &report["data"]["connectors"][0];
    assert_eq!((&connector["pilot"], &connector["meter"]), (&json!("B"), &json!({ "power_w": 11000.0 })));
    assert!(!service.stdout().contains(&car.mac_text()));

    run(&mut server(&lab, &format!("{SERVICE} redirect ACME-1 --to localhost:8443"))).success();
    assert_eq!(charger.wait_event("service_connected")["address"], "localhost:8443");
    drop((charger, others));
    let mut restarted = Process::start(&mut agent(&format!("run --json {flags}")));
    assert_eq!(restarted.wait_event("service_connected")["address"], "localhost:8443");
    let files = lab.folder().join("state/enrolment").read_dir().unwrap().flatten().map(|entry| entry.path());
    let sealed =
        files.filter_map(|path| std::fs::read(path).ok()).find(|bytes| bytes.starts_with(b"EVKS")).unwrap();
    assert!(!String::from_utf8_lossy(&sealed).contains("ACME-1"));
    assert_eq!(restarted.terminate(), Some(0));
}

#[test]
fn a_missing_identity_and_a_silent_server_do_not_disturb_charging() {
    let lab = Lab::new();
    let flags = prepare(&lab);
    let check = run(&mut agent(&format!("check-config {}", lab.path("agent.toml"))));
    assert!(check.failure(2).contains("ACME-1.pem"));

    let (mut charger, mut car) = charger(&lab, &flags);
    assert_eq!(status(&lab)["last_failure"]["reason"], "unavailable");
    assert!(ctl(&lab, "enrol").failure(1).contains("ACME-1.pem"));
    // It may come before or after `modem_ready`.
    crate::serve_until_event(&mut car, &charger, "enrolment_unavailable", 1);

    let silent = std::net::TcpListener::bind("127.0.0.1:8440").unwrap();
    silent.set_nonblocking(true).unwrap();
    make_identity(&lab);
    ctl(&lab, "enrol").success();
    let connection = wait_until("the agent's call", || silent.accept().ok());
    charger.send_line("B");
    charger.wait_event("plugged");
    assert_eq!(Some(car.attempt().key), car.modem.key());

    drop((connection, silent));
    assert_eq!(charger.wait_event("enrolment_failed")["stage"], "central");
    assert_eq!(charger.terminate(), Some(0));
}
