//! No optional part stops a charge, and no limit gets lost on its way to the charge controller.

use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::net::UnixStream;
use std::process::Command;

use e2e::{Finished, Lab, MashAgent, Mashctl, PATIENCE, Process, ScriptedCar, run, wait_until};
use serde_json::{Value, json};

use crate::{agent, cable, charger};

fn ctl(lab: &Lab, words: &str) -> Finished {
    run(&mut agent(&format!("ctl --control {} {words}", lab.path("charger.sock"))))
}

fn flags(lab: &Lab) -> String {
    format!(
        "--pilot always --mash --state-dir {} --control {}",
        lab.path("charger"),
        lab.path("charger.sock")
    )
}

fn wait_trouble(charger: &mut Process, event: &str, part: &str) {
    charger.wait_json(part, |line| line["event"] == event && line["part"] == part);
}

fn limit(lab: &Lab) -> Value {
    let limit = &ctl(lab, "status --json").json()["connectors"][0]["limit"];
    json!([limit["amperes"], limit["source"]])
}

fn matches(car: &mut ScriptedCar) {
    assert_eq!(Some(car.attempt().key), car.modem.key());
}

/// Leaves a state folder with a limit of 7 A.
fn limited_charger(lab: &Lab) -> (Mashctl, String) {
    let (owner, mut first) = (Mashctl::with_zone(lab), MashAgent::start(lab, "charger", ""));
    let id = owner.commission(&first);
    owner.json(&format!("limit {id} 5kW"));
    first.process.terminate();
    (owner, id)
}

/// Starts the agent in a mount namespace of its own, after `script` has run in its state folder's parent.
fn charger_after(lab: &Lab, script: &str, more: &str) -> (Process, ScriptedCar) {
    let mut car = cable(lab, "eth1", 1);
    let mut command = Command::new("unshare");
    command
        .args(["--mount", "sh", "-ec", &format!("{script}; exec \"$0\" \"$@\"")])
        .current_dir(lab.folder());
    command
        .arg(agent("").get_program())
        .args(format!("run --json --interface eth1 {} {more}", flags(lab)).split_whitespace());
    let charger = Process::start(&mut command);
    car.wait_for_new_key();
    (charger, car)
}

#[test]
fn a_read_only_disk_keeps_its_limits_and_cars_match() {
    let lab = Lab::new();
    limited_charger(&lab);
    let script = "mount --bind charger charger; mount -o remount,bind,ro charger";
    let (mut charger, mut car) = charger_after(&lab, script, "");
    wait_trouble(&mut charger, "trouble", "mash_store");
    matches(&mut car);
    assert_eq!(limit(&lab), json!([7, "failsafe"]));
}

#[test]
fn a_disk_that_is_full_at_the_first_start_is_tried_again_while_cars_match() {
    let lab = Lab::new();
    let script =
        "mkdir charger; mount -t tmpfs -o size=64k none charger; head -c 65536 /dev/zero > charger/filler";
    let (mut charger, mut car) = charger_after(&lab, script, "--pcap charger/all.pcapng");
    wait_trouble(&mut charger, "trouble", "mash");
    matches(&mut car);
    assert_eq!(limit(&lab), json!([16, "rating"]));
    assert!(ctl(&lab, "qr").failure(1).contains("No space left"));

    std::fs::remove_file(format!("/proc/{}/root{}/filler", charger.id(), lab.path("charger"))).unwrap();
    wait_trouble(&mut charger, "trouble_ended", "mash");
    ctl(&lab, "qr").success();
    assert_eq!(charger.stderr().matches("mash: no storage key").count(), 1, "it is reported once");
}

#[test]
fn damaged_limits_mean_six_amperes_until_the_owner_speaks() {
    let lab = Lab::new();
    let (owner, id) = limited_charger(&lab);
    lab.write("charger/mash/settings.sealed", "rot");
    let (mut charger, mut car) = charger(&lab, &flags(&lab));
    matches(&mut car);
    assert_eq!(limit(&lab), json!([6, "failsafe"]));
    assert!(ctl(&lab, "status").success().contains("settings.sealed is damaged"));
    owner.json(&format!("limit {id} 7kW"));
    wait_trouble(&mut charger, "trouble_ended", "mash_store");
    assert_eq!(limit(&lab), json!([10, "zone"]));
}

#[test]
fn damaged_keys_mean_six_amperes_until_a_factory_reset() {
    let lab = Lab::new();
    limited_charger(&lab);
    lab.write("charger/mash/identity.sealed", "rot");
    let (_charger, mut car) = charger(&lab, &flags(&lab));
    matches(&mut car);
    assert_eq!(limit(&lab), json!([6, "failsafe"]));
    assert!(ctl(&lab, "factory-reset --yes").success().contains("MASH:1:"));
    assert_eq!(limit(&lab), json!([16, "rating"]));
}

#[test]
fn addresses_that_the_lan_does_not_have_yet_are_served_once_it_has_them() {
    let lab = Lab::new();
    limited_charger(&lab);
    let file = lab.write("config.toml", "[mash]\nlisten = '192.0.2.1:8443'\n");
    let (_charger, mut car) =
        charger(&lab, &format!("{} --config {file} --http 192.0.2.1:8080", flags(&lab)));
    matches(&mut car);
    let troubles = || ctl(&lab, "status --json").json()["troubles"].as_object().map_or(0, |all| all.len());
    assert_eq!((limit(&lab), troubles()), (json!([7, "failsafe"]), 2));

    let manager = lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24"));
    wait_until("both listen", || (troubles() == 0).then_some(()));
    for address in ["192.0.2.1:8443", "192.0.2.1:8080"] {
        manager.run(|| TcpStream::connect(address)).unwrap();
    }
}

#[test]
fn a_macvlan_on_a_connectors_interface_gets_no_listener_whatever_its_name() {
    let lab = Lab::new();
    let car = lab.add_host(("plc0", "203.0.113.1/24"), ("car0", "198.51.100.2/24"));
    lab.ip("link add name office up link plc0 type macvlan");
    lab.ip("address add 198.51.100.1/24 dev office");
    let _charger = MashAgent::start(&lab, "charger", "--interface plc0");
    let listening = run(Command::new("ss").args(["-ltnH", "sport = :8443"])).success();
    assert!(listening.contains("%lo") && !listening.contains("office"), "{listening}");
    let refusal = car.run(|| TcpStream::connect("198.51.100.1:8443")).unwrap_err();
    assert_eq!(refusal.kind(), std::io::ErrorKind::ConnectionRefused);
}

#[test]
fn a_reader_of_stdout_that_lost_events_is_told_the_limit_in_force() {
    let lab = Lab::new();
    let (mut stdout, reader) = UnixStream::pair().unwrap();
    stdout.set_nonblocking(true).unwrap();
    while stdout.write(b"{}\n").is_ok() {}
    stdout.set_nonblocking(false).unwrap();
    let mut command = agent(&flags(&lab).replace("--pilot always", "run --json --pilot control"));
    let _charger = Process::start_with_stdout(&mut command, std::os::fd::OwnedFd::from(stdout));
    wait_until("the control socket", || (ctl(&lab, "car --max-current-a 9").code == Some(0)).then_some(()));
    wait_until("the limit", || (limit(&lab) == json!([9, "car"])).then_some(()));
    // These push the limit out of the backlog.
    let mut control = BufReader::new(UnixStream::connect(lab.path("charger.sock")).unwrap());
    let readings = format!("{}\n", json!({ "command": "meter" })).repeat(1500);
    control.get_mut().write_all(readings.as_bytes()).unwrap();
    assert_eq!(control.lines().take(1500).count(), 1500);
    reader.set_read_timeout(Some(PATIENCE)).unwrap();
    let events =
        BufReader::new(reader).lines().map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    let next = events.skip_while(|line| line["event"] != "events_dropped").nth(1).unwrap();
    assert_eq!(json!([next["event"], next["amperes"]]), json!(["limit", 9]));
}

#[test]
fn watchers_that_half_closed_and_left_give_up_their_seats() {
    let lab = Lab::new();
    let charger = MashAgent::start(&lab, "charger", "");
    for _ in 0..600 {
        let mut watcher = UnixStream::connect(&charger.control).unwrap();
        writeln!(watcher, "{}", json!({ "command": "watch" })).unwrap();
        watcher.shutdown(Shutdown::Write).unwrap();
        let lines: Vec<String> = BufReader::new(watcher).lines().take(2).map(Result::unwrap).collect();
        assert!(lines[0].contains(r#""ok":true"#), "{lines:?}");
    }
}

#[test]
fn text_from_outside_cannot_steer_a_terminal_through_json() {
    let lab = Lab::new();
    let mut charger = MashAgent::start(&lab, "charger", "");
    let mut control = BufReader::new(UnixStream::connect(&charger.control).unwrap());
    let (name, mut answer) = ("a\u{9b}2J\u{202e}b", String::new());
    writeln!(control.get_mut(), "{}", json!({ "command": "status", "id": name })).unwrap();
    control.read_line(&mut answer).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&answer).unwrap()["id"], name);

    let key = keystore::StorageKey::from_secret(b"owner");
    let store = keystore::Store::open(lab.path("owner"), &key).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        use mash::controller::{Options, Owner, Target, ZoneSettings};
        let settings = ZoneSettings::new("a\u{202e}b", mash::pki::ZoneType::Local);
        let owner =
            Owner::create(store, &settings, Options::new(mash::discovery::Discovery::in_memory())).unwrap();
        let mut target = Target::new(charger.qr.parse().unwrap());
        target.address = "127.0.0.1:8443".parse().ok();
        owner.commission(&target).await.unwrap();
    });
    assert_eq!(charger.process.wait_event("zone_joined")["name"], "a\u{202e}b");
    let printed = [
        answer,
        charger.process.stdout(),
        ctl(&lab, "status --json").success(),
        ctl(&lab, "status").success(),
    ];
    assert!(!printed.concat().contains(['\u{9b}', '\u{202e}']), "{printed:?}");
}
