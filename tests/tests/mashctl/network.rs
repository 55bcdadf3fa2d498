//! The whole story on two machines: mDNS, commissioning, a car, and the energy manager hearing of it.

use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::process::Command;

use e2e::{Lab, MashAgent, Mashctl, PATIENCE, PevRig, Process, project_root};
use serde_json::{Value, json};

const CHARGER: &str = "192.0.2.1";
const MANAGER: &str = "192.0.2.2";

fn zeroconf() -> Process {
    // Debian's own Python, which is the one that has Debian's packages.
    Process::start(
        Command::new("/usr/bin/python3").arg(project_root().join("tests/browse_mdns.py")).arg(MANAGER),
    )
}

fn announced(browser: &mut Process, service: &str) -> Value {
    browser.wait_json(service, |line| line["service"] == service)
}

#[test]
fn the_energy_manager_learns_which_car_has_matched() {
    let lab = Lab::new();
    let manager = lab.add_host(("lan0", &format!("{CHARGER}/24")), ("lan1", &format!("{MANAGER}/24")));
    let rig = PevRig::new(&lab, "plc0");
    let mut agent = MashAgent::start(&lab, "charger", "--interface plc0 --pilot stdin");
    let mashctl = Mashctl::with_zone(&lab);

    let mut browser = manager.run(zeroconf);
    let waiting = announced(&mut browser, "_mash-comm._tcp.local.");
    assert_eq!(waiting["txt"]["D"], agent.qr.split(':').nth(2).unwrap());
    assert_eq!((&waiting["txt"]["cat"], &waiting["port"]), (&json!("3"), &json!(8443)));
    assert_eq!(waiting["addresses"], json!([CHARGER]));
    let found = manager.run(|| mashctl.run("--json discover").json_lines());
    assert_eq!((found.len(), &found[0]["kind"]), (1, &json!("commissionable")));
    assert_eq!(found[0]["addresses"][0], format!("{CHARGER}:8443"));

    let id = manager.run(|| mashctl.commission(&agent));
    let zone = mashctl.json("list")["id"].take();
    let member = announced(&mut browser, "_mash._tcp.local.");
    assert_eq!((&member["txt"]["ZI"], &member["txt"]["DI"]), (&zone, &json!(id)));
    let _serve = manager.run(|| mashctl.serve(""));
    let controller = announced(&mut browser, "_mashd._udp.local.");
    assert_eq!(controller["txt"], json!({"ZI": zone, "ZN": "Home", "DC": "1"}));

    let mut subscriber = manager.run(|| mashctl.start(&format!("watch {id} ChargingSession")));
    let unplugged = |line: &Value| line["values"]["state"] == 0;
    assert_eq!(
        subscriber.wait_json("the first report", unplugged)["values"]["evIdentifications"],
        Value::Null
    );
    agent.process.wait_event("modem_ready");
    agent.process.send_line("B");
    let _pev = rig.start_pev();
    let car = subscriber.wait_json("the car", |line| line["values"]["evIdentifications"].is_array());
    let identification = &car["values"]["evIdentifications"][0];
    assert_eq!(identification["type"], 1);
    assert_eq!(identification["value"].as_str().unwrap().to_lowercase(), rig.car_mac());
    rig.wait_for_shared_key();

    agent.process.send_line("A");
    subscriber.wait_json("the unplug", unplugged);
}

#[test]
fn the_owner_finds_a_member_again_at_a_new_address() {
    let lab = Lab::new();
    let manager = lab.add_host(("lan0", &format!("{CHARGER}/24")), ("lan1", &format!("{MANAGER}/24")));
    let start = || MashAgent::start(&lab, "charger", "--interface plc0 --pilot always");
    let (mut agent, mashctl) = (start(), Mashctl::with_zone(&lab));
    let mut serve = manager.run(|| mashctl.serve(""));
    let id = mashctl.commission(&agent);
    serve.wait_event("connected");

    agent.process.terminate();
    serve.wait_event("disconnected");
    lab.ip("address flush dev lan0");
    lab.ip("address add 192.0.2.99/24 dev lan0");
    let _restarted = Process::start(
        e2e::program("evse-agent")
            .args(["run", "--mash", "--interface", "plc0", "--pilot", "always"])
            .args(["--state-dir", &lab.path("charger")]),
    );
    assert_eq!(serve.wait_event("connected")["device"], id);
    assert_eq!(mashctl.json("list")["members"][0]["address"], "192.0.2.99:8443");
}

/// As happens when the device has just answered someone else over IPv4, and may not repeat itself yet.
#[test]
fn a_device_that_answers_with_ipv6_alone_is_asked_for_its_ipv4_address() {
    const GROUP: (Ipv4Addr, u16) = (Ipv4Addr::new(224, 0, 0, 251), 5353);
    const SERVICE: &str = "_mash-comm._tcp.local.";
    const INSTANCE: &str = "MASH-7._mash-comm._tcp.local.";
    const HOST: &str = "shy.local.";
    let lab = Lab::new();
    let manager = lab.add_host(("lan0", &format!("{CHARGER}/24")), ("lan1", &format!("{MANAGER}/24")));
    lab.ip("route add default dev lan0");
    let (device, ipv4) = (UdpSocket::bind(GROUP).unwrap(), CHARGER.parse().unwrap());
    device.join_multicast_v4(&GROUP.0, &ipv4).unwrap();
    device.set_read_timeout(Some(PATIENCE)).unwrap();
    let answer_when_asked = |name: &str, records: &[(&str, u8, &[u8])]| {
        let (question, mut heard) = (dns_name(name), [0; 1500]);
        while heard[2] != 0 || !heard.windows(question.len()).any(|window| window == question) {
            heard.fill(0);
            device.recv(&mut heard).expect("a question");
        }
        let mut answer = vec![0, 0, 0x84, 0, 0, 0, 0, records.len() as u8, 0, 0, 0, 0];
        for (name, kind, data) in records {
            answer.extend(
                [&dns_name(name), &[0, *kind, 0, 1, 0, 0, 0, 120, 0, data.len() as u8][..], data].concat(),
            );
        }
        device.send_to(&answer, GROUP).unwrap();
    };

    let mut discover = manager.run(|| Mashctl::new(&lab, "owner").start("discover"));
    let server = [&[0; 4], &8443u16.to_be_bytes()[..], &dns_name(HOST)].concat();
    let ipv6 = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).octets();
    let (pointer, text) = (dns_name(INSTANCE), b"\x03D=7");
    answer_when_asked(
        SERVICE,
        &[(SERVICE, 12, &pointer), (INSTANCE, 33, &server), (INSTANCE, 16, text), (HOST, 28, &ipv6)],
    );
    answer_when_asked(HOST, &[(HOST, 1, &ipv4.octets())]);
    let found = discover.wait_json("the device", |line| line["discriminator"] == 7);
    assert_eq!(found["addresses"], json!(["192.0.2.1:8443", "[2001:db8::1]:8443"]));
}

fn dns_name(dotted: &str) -> Vec<u8> {
    dotted.split('.').flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes())).collect()
}
