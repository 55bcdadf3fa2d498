//! `run --mash` as the charge controller, the installer and the factory meet it.

use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use e2e::{Finished, Lab, Process, program, project_root, run, wait_until};
use serde_json::{Value, json};

use crate::agent;

struct Charger {
    process: Process,
    socket: String,
}

impl Charger {
    fn start(lab: &Lab, name: &str, flags: &str) -> Self {
        let (state, socket) = (lab.path(name), lab.path(&format!("{name}.sock")));
        let process = Process::start(&mut agent(&format!(
            "run --json --mash --state-dir {state} --control {socket} {flags}"
        )));
        let charger = Self { process, socket };
        wait_until("the control socket", || (charger.ctl("status").code == Some(0)).then_some(()));
        charger
    }

    fn ctl(&self, words: &str) -> Finished {
        run(&mut agent(&format!("ctl --control {} {words}", self.socket)))
    }

    fn qr(&self) -> String {
        self.ctl("qr --text").success().trim().into()
    }

    fn status(&self) -> Value {
        self.ctl("status --json").json()
    }

    /// Joins the zone that `mashctl` keeps, and returns the id in it.
    fn join(&self, lab: &Lab) -> String {
        let address = format!("127.0.0.1:{}", self.status()["mash"]["port"]);
        mashctl(lab, &format!("commission {} --address {address}", self.qr())).json()["id"]
            .as_str()
            .expect("an id")
            .into()
    }

    fn wait_limit(&mut self, watts: u64, amperes: u32, source: &str) {
        let wanted = [json!("limit"), json!(watts), json!(amperes), json!(source)];
        self.process.wait_json(source, |line| {
            ["event", "watts", "amperes", "source"].map(|key| line[key].clone()) == wanted
        });
    }
}

fn mashctl(lab: &Lab, words: &str) -> Finished {
    run(program("mashctl").args(["--json", "--state-dir", &lab.path("owner")]).args(words.split_whitespace()))
}

fn lab_with_zone() -> Lab {
    let lab = Lab::new();
    mashctl(&lab, "create Home").success();
    lab
}

#[test]
fn a_limit_reaches_the_charge_controller_yields_to_the_button_and_survives_a_restart() {
    let lab = lab_with_zone();
    let mut charger = Charger::start(&lab, "charger", "");
    charger.wait_limit(11_040, 16, "rating");
    let id = charger.join(&lab);
    assert_eq!(charger.process.wait_event("zone_joined")["name"], "Home");
    mashctl(&lab, &format!("limit {id} 6899")).success();
    charger.wait_limit(6899, 9, "zone");

    charger.ctl("pilot B").success();
    charger.ctl("meter --power-w 1234.5").success();
    wait_until("the reading", || {
        mashctl(&lab, &format!("read {id} Measurement")).success().contains("1234500").then_some(())
    });
    charger.ctl("override").success();
    charger.wait_limit(11_040, 16, "override");
    charger.ctl("pilot A").success();
    charger.wait_limit(6899, 9, "zone");

    let code = charger.qr();
    charger.process.terminate();
    let printed = charger.process.stdout() + &charger.process.stderr();
    assert!(!printed.contains(&code[code.len() - 8..]), "the setup code was printed");
    let mut charger = Charger::start(&lab, "charger", "");
    assert_eq!(charger.process.wait_event("limit")["watts"], 6899, "the first limit is the stored one");

    assert_eq!(charger.ctl("factory-reset").code, Some(2));
    charger.ctl("factory-reset --yes").success();
    charger.wait_limit(11_040, 16, "rating");
    assert_eq!(charger.status()["mash"]["zones"], json!([]));
    assert_ne!(charger.qr(), code);
}

#[test]
fn two_members_find_and_read_each_other() {
    let lab = lab_with_zone();
    let _network = lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24"));
    let file = lab.write("other.toml", "[mash]\nlisten = '0.0.0.0:8444'\nserial = 'SN-2'\n");
    let (one, other) =
        (Charger::start(&lab, "one", ""), Charger::start(&lab, "other", &format!("--config {file}")));
    let (_, id) = (one.join(&lab), other.join(&lab));
    wait_until("the other member", || one.ctl("peers").success().contains(&id).then_some(()));
    assert_eq!(one.ctl(&format!("read-peer {id} --json")).json()["values"]["serialNumber"], "SN-2");
}

#[test]
fn a_car_can_neither_reach_nor_find_the_charger_and_a_silent_modem_shows_in_status() {
    let lab = lab_with_zone();
    let car = lab.add_host(("plc0", "198.51.100.1/24"), ("car0", "198.51.100.2/24"));
    let manager = lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24"));
    let charger = Charger::start(&lab, "charger", "--interface plc0");
    let reach = |address: &str| {
        let address: SocketAddr = address.parse().expect("an address");
        TcpStream::connect_timeout(&address, Duration::from_secs(10)).map(drop).map_err(|error| error.kind())
    };
    assert_eq!(manager.run(|| reach("192.0.2.1:8443")), Ok(()));
    car.run(|| lab.ip("route add default via 198.51.100.1"));
    for address in ["198.51.100.1:8443", "192.0.2.1:8443"] {
        assert_eq!(car.run(|| reach(address)), Err(std::io::ErrorKind::ConnectionRefused));
    }
    wait_until("the announcement", || manager.run(|| mashctl(&lab, "discover").json_lines().pop()));
    assert_eq!(car.run(|| mashctl(&lab, "discover").stdout), "");

    let id = charger.join(&lab);
    wait_until("the fault", || {
        let status = mashctl(&lab, &format!("read {id} Status")).json();
        (status["values"]["operatingState"] == 7 && status["values"]["faultCode"] == 3).then_some(())
    });
}

#[test]
fn a_record_that_is_announced_again_at_once_is_not_cancelled_by_its_own_goodbye() {
    let lab = lab_with_zone();
    let manager = lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24"));
    let listener = manager.run(|| {
        let socket = UdpSocket::bind("0.0.0.0:5353").unwrap();
        socket.join_multicast_v4(&[224, 0, 0, 251].into(), &[192, 0, 2, 2].into()).unwrap();
        socket.set_read_timeout(Some(e2e::PATIENCE)).unwrap();
        socket
    });
    let charger = Charger::start(&lab, "charger", "");
    let id = charger.join(&lab);
    // The lifetime in the next mDNS answer about that membership; 0 says goodbye.
    let next_lifetime = || loop {
        let mut packet = [0; 1500];
        listener.recv(&mut packet).unwrap();
        if packet[2] & 0x80 != 0 && packet.windows(id.len()).any(|text| text == id.as_bytes()) {
            let name_end = 12 + packet[12..].iter().position(|byte| *byte == 0).unwrap();
            break u32::from_be_bytes(packet[name_end + 5..name_end + 9].try_into().unwrap());
        }
    };
    assert_eq!([next_lifetime(), next_lifetime()], [120, 120]);

    // A second zone changes the count of zones in the first one's record.
    std::fs::rename(lab.path("owner"), lab.path("first owner")).unwrap();
    mashctl(&lab, "create Other").success();
    charger.ctl("window").success();
    charger.join(&lab);
    let mut lifetimes = std::iter::repeat_with(next_lifetime).skip_while(|lifetime| *lifetime == 0);
    assert_eq!([lifetimes.next(), lifetimes.next()], [Some(120); 2]);
}

#[test]
fn each_network_is_told_its_own_addresses_of_both_families() {
    let lab = Lab::new();
    let hosts = [
        lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24")),
        lab.add_host(("six0", "2001:db8::1/64"), ("six1", "2001:db8::2/64")),
    ];
    lab.ip("address add 2001:db8:1::1/64 dev lan0 nodad");
    hosts[0].run(|| lab.ip("address add 2001:db8:1::2/64 dev lan1 nodad"));
    let _charger = Charger::start(&lab, "charger", "");
    let routable = || {
        let found = wait_until("the announcement", || mashctl(&lab, "discover").json_lines().pop());
        let addresses = found["addresses"].as_array().unwrap().iter().map(|one| one.as_str().unwrap());
        addresses.filter(|one| !one.starts_with("[fe80:")).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(hosts[0].run(routable), "192.0.2.1:8443 [2001:db8:1::1]:8443");
    assert_eq!(hosts[1].run(routable), "[2001:db8::1]:8443");
    // Were 127.0.0.1 among them, the Go reference on this host would miss the goodbye.
    assert!(!routable().contains("127.0.0.1"));
}

#[test]
fn manufacture_prepares_the_state_and_a_label_once() {
    let lab = Lab::new();
    let (state, label) = (lab.path("charger"), lab.path("label.svg"));
    let file = lab.write("config.toml", "[mash]\nvendor = 'A & <B>'\nserial = 'SN-7'\n");
    let make = |label: &str| {
        run(&mut agent(&format!("manufacture --config {file} --state-dir {state} --label {label}")))
    };
    let code = make(&label).success();
    let drawing = std::fs::read_to_string(&label).unwrap();
    assert!(drawing.contains(">A &amp; &lt;B&gt;<") && drawing.contains("S/N SN-7"));
    assert!(drawing.replace(' ', "").contains(&code.trim()[code.len() - 9..]));
    assert_eq!(std::fs::metadata(&label).unwrap().permissions().mode() & 0o777, 0o600);

    let again = make(&lab.path("again.svg"));
    assert!(again.code == Some(1) && again.stderr.contains("already holds a setup code"));
    assert!(!lab.folder().join("again.svg").exists());
    assert_eq!(Charger::start(&lab, "charger", "").qr(), code.trim());
}

#[test]
fn the_packaged_settings_are_valid_and_bad_ones_are_named() {
    let lab = Lab::new();
    let check = |section: &str| {
        run(agent("check-config").arg(lab.write("config.toml", format!("state_dir = 'x'\n[mash]{section}"))))
    };
    let packaged = std::fs::read_to_string(project_root().join("packaging/config.toml")).unwrap();
    let section = packaged.split_once("# [mash]").unwrap().1.split_once("\n\n").unwrap().0;
    check(&section.replace("\n# ", "\n")).success();
    for (line, named) in [
        ("phases = 4", "phases"),
        ("total_w = 100", "total_w"),
        ("dc_power_w = 50", "dc_power_w"),
        ("connector.left.phases = 1", "no connector is called"),
        ("max_zones = 6", "5 zones"),
        ("enable_key = '00'", "enable key"),
    ] {
        let outcome = check(&format!("\n{line}"));
        assert!(outcome.code == Some(2) && outcome.stderr.contains(named), "{}", outcome.stderr);
    }
}

#[test]
fn the_demo_has_the_grid_undercut_the_energy_manager_and_ends_with_a_cheap_night() {
    let _lab = Lab::new();
    let story = run(&mut agent("demo")).success();
    assert_eq!(story.matches("Learns that the car 0").count(), 2, "{story}");
    // 11.04 kWh at 12 ct and at 14 ct and 7.92 kWh at 16 ct, instead of at 42, 45 and 38 ct.
    assert!(story.contains("full by morning: 30.0 kWh for 4.14 EUR, not 12.61 EUR"), "{story}");
    let events = run(&mut agent("demo --json")).json_lines();
    let limits = events.iter().filter(|line| line["event"] == "limit");
    assert_eq!(
        limits.take(4).map(|line| json!([line["watts"], line["amperes"]])).collect::<Value>(),
        json!([[8000, 11], [4200, 6], [0, 0], [11_040, 16]])
    );
}
