//! The status page, the metrics and the health route, through curl and Chromium.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use e2e::{Browser, Lab, PATIENCE, Process, ScriptedCar, Wire, program, run, wait_until};
use serde_json::{Value, json};

const PORT: &str = "8080";
const LOCAL: &str = "127.0.0.1:8080";

struct Charger {
    agent: Process,
    car: ScriptedCar,
}

impl Charger {
    /// Starts an agent whose modem has not answered yet.
    fn start(lab: &Lab, address: &str) -> Self {
        lab.veth("eth1", "far");
        let car = ScriptedCar::new(Wire::open("far"), 1);
        Self { agent: agent(address), car }
    }

    /// Plugs the car in and matches it.
    fn match_car(&mut self) -> [u8; 16] {
        self.agent.send_line("B");
        self.serve_until("plugged");
        let key = self.car.attempt().key;
        self.serve_until("link_up");
        key
    }

    /// Plays the modem until the agent has written this event.
    fn serve_until(&mut self, event: &str) {
        let wanted = format!(r#""event":"{event}""#);
        self.car.serve_until(event, |_, _| self.agent.stdout().contains(&wanted).then_some(()));
    }
}

fn command(address: &str) -> Command {
    let mut command = program("evse-agent");
    command.args(["run", "--interface", "eth1", "--pilot", "stdin", "--json", "--http", address]);
    command
}

fn agent(address: &str) -> Process {
    let mut agent = Process::start(&mut command(address));
    agent.wait_log("the status page is at");
    agent
}

/// The status code, which is 0 without a connection, and the body.
fn curl(address: &str, path: &str, options: &[&str]) -> (u16, String) {
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--globoff", "--noproxy", "*", "--max-time", "60", "--write-out", "%{http_code}"]);
    let mut body = run(curl.args(options).arg(format!("http://{address}{path}"))).stdout;
    let code = body.split_off(body.len() - 3).parse().expect("a status code");
    (code, body)
}

fn health() -> (u16, Value) {
    let (code, body) = curl(LOCAL, "/health", &[]);
    (code, serde_json::from_str(&body).expect("JSON"))
}

/// Each sample by its name and labels. Requires it to stand under the one `TYPE` line of its name.
fn metrics() -> BTreeMap<String, f64> {
    let (text, mut families, mut samples) = (curl(LOCAL, "/metrics", &[]).1, Vec::new(), BTreeMap::new());
    for line in text.lines().filter(|line| !line.starts_with("# HELP")) {
        let (name, value) = line.rsplit_once(' ').expect("a value");
        if let Some(family) = name.strip_prefix("# TYPE ") {
            assert!(!families.contains(&family), "{text}");
            families.push(family);
        } else {
            assert!(families.last().is_some_and(|family| name.starts_with(family)), "{text}");
            assert!(
                samples.insert(name.replace("evse_agent_", ""), value.parse().expect("a number")).is_none()
            );
        }
    }
    let manual = include_str!("../../docs/monitoring.md");
    for family in families {
        assert!(manual.contains(&format!("`{}`", family.trim_start_matches("evse_agent_"))), "{family}");
    }
    samples
}

#[test]
fn health_follows_the_modem_the_interface_and_the_pilot() {
    let lab = Lab::new();
    let mut charger = Charger::start(&lab, PORT);
    assert_eq!((health().0, &health().1["faults"][0]["connector"]), (503, &json!("eth1")));
    let ok = (200, json!({"status": "ok", "faults": [], "warnings": []}));
    charger.car.serve_until("health", |_, _| (health() == ok).then_some(()));

    let wait_for = |reason: &str| {
        wait_until(reason, || {
            Some(health()).filter(|(code, body)| *code == 503 && body["faults"][0]["reason"] == reason)
        });
    };
    lab.ip("link set dev eth1 down");
    wait_for("interface_down");
    charger.agent.close_input();
    wait_for("pilot_input_ended");
}

#[test]
fn metrics_count_attempts_and_nothing_shows_the_key() {
    let lab = Lab::new();
    let mut charger = Charger::start(&lab, PORT);
    charger.serve_until("modem_ready");
    charger.agent.send_line("B");
    charger.serve_until("plugged");
    charger.car.send([0xff; 6], 0x6064, &[&[0, 0], b"gives up"]);
    charger.serve_until("failed");
    let key = hex::encode(charger.match_car());

    let samples = wait_until("the match", || {
        Some(metrics()).filter(|it| it[r#"attenuation_db_count{connector="eth1"}"#] > 0.0)
    });
    let expected = [
        (r#"attempts_total{connector="eth1",outcome="matched",reason=""}"#, 1.0),
        (r#"attempts_total{connector="eth1",outcome="failed",reason="no_sounding"}"#, 1.0),
        (r#"attenuation_db_bucket{connector="eth1",le="20"}"#, 0.0),
        (r#"attenuation_db_bucket{connector="eth1",le="30"}"#, 1.0),
        (r#"attenuation_db_sum{connector="eth1"}"#, 23.0),
        (r#"plug_ins_total{connector="eth1"}"#, 1.0),
        (r#"modem_resets_total{connector="eth1"}"#, 0.0),
    ];
    assert_eq!(expected.map(|(name, _)| (name, samples[name])), expected);
    assert!(samples[r#"reply_seconds_count{connector="eth1"}"#] >= 4.0);
    for path in ["/", "/metrics", "/health"] {
        assert!(!curl(LOCAL, path, &[]).1.to_lowercase().replace([':', ' '], "").contains(&key));
    }
}

#[test]
fn only_reading_is_allowed_and_bad_clients_harm_no_other() {
    let lab = Lab::new();
    let _charger = Charger::start(&lab, PORT);
    let code = |path, options: &[&str]| curl(LOCAL, path, options).0;
    assert_eq!(["POST", "PUT", "DELETE"].map(|method| code("/", &["-X", method, "-d", "B"])), [405; 3]);
    assert_eq!(code("/../../etc/passwd", &["--path-as-is"]), 404);
    assert_eq!(code("/", &["-H", "Host: rebound.example"]), 421);
    assert_eq!(code("/metrics?x=1", &["--head", "-H", "Host: localhost:8080"]), 200);

    let connect = || {
        let stream = TcpStream::connect(LOCAL).expect("the agent listens");
        stream.set_read_timeout(Some(PATIENCE)).expect("a socket");
        stream
    };
    let is_closed = |mut stream: &TcpStream| {
        stream
            .read_to_end(&mut Vec::new())
            .map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |_| true)
    };
    let mut endless = connect();
    endless.write_all(b"GET / HTTP/1.1\r\nX: ").expect("room");
    assert!((0..16 * 1024).any(|_| endless.write_all(&[b'x'; 4096]).is_err()), "64 MiB of header were taken");

    let idle: Vec<_> = (0..40).map(|_| connect()).collect();
    assert_eq!(code("/", &[]), 200);
    assert!(idle.iter().all(is_closed));
}

#[test]
fn a_port_alone_stays_on_loopback_and_a_wider_address_stays_off_the_cable() {
    let lab = Lab::new();
    let car = lab.add_host(("eth1", "192.0.2.1/24"), ("far", "192.0.2.2/24"));
    let office = lab.add_host(("eth0", "198.51.100.1/24"), ("far", "198.51.100.2/24"));
    car.run(|| lab.ip("route add default via 192.0.2.1"));
    let (cable, lan) = ("192.0.2.1:8080", "198.51.100.1:8080");
    let code = |address| curl(address, "/", &[]).0;

    for (address, from_office) in [(PORT, 0), (lan, 200), ("0.0.0.0:8080", 200), ("[::]:8080", 200)] {
        let _agent = agent(address);
        assert_eq!(office.run(|| code(lan)), from_office, "{address}");
        assert_eq!(car.run(|| [cable, lan].map(code)), [0, 0], "{address}");
    }
    assert!(run(&mut command(cable)).failure(2).contains("connector's interface eth1"));

    let first = agent("0.0.0.0:8080");
    let second = ["run", "--interface", "eth2", "--http", "0.0.0.0:8080"];
    let mut second = Process::start(program("evse-agent").args(second));
    second.wait_log("in use");
    drop(first);
    second.wait_log("the status page is at");
}

#[test]
fn the_page_follows_the_charger_without_a_reload_and_fits_a_phone() {
    let lab = Lab::new();
    let browser = Browser::start(&lab);
    let mut charger = Charger::start(&lab, PORT);
    charger.serve_until("modem_ready");
    browser.open(&format!("http://{LOCAL}/"));
    browser.wait_text("h2", "eth1: unoccupied");
    browser.script("window.isSamePage = true");

    charger.match_car();
    browser.wait_text("summary", "matched, 23.0 dB");
    browser.wait_text("details", &charger.car.mac_text());
    assert_eq!(browser.script("return document.querySelector('.plot polyline').points.length"), 58);
    browser.screenshot("status");
    browser.resize(375, 900);
    assert_eq!(browser.script("return document.documentElement.scrollWidth <= innerWidth"), true);
    browser.screenshot("status-phone");

    browser.script("document.querySelector('summary').click()");
    charger.agent.send_line("A");
    browser.wait_text("h2", "unoccupied");
    assert_eq!(
        browser.script("return [isSamePage, document.querySelector('details').open]"),
        json!([true, false])
    );
    assert_eq!(browser.errors(), [""; 0]);

    assert_eq!(charger.agent.terminate(), Some(0));
    browser.wait_text("#offline", "does not answer");
    browser.screenshot("status-offline");
    let _again = agent(PORT);
    browser.wait_text("main", "No attempt since the agent started");
    assert_eq!(browser.texts("#offline"), [""; 0]);
}

#[test]
fn a_neighbours_car_is_no_failure_on_the_page_and_stands_below_the_match() {
    let lab = Lab::new();
    let mut charger = Charger::start(&lab, PORT);
    charger.serve_until("modem_ready");
    charger.agent.send_line("B");
    charger.serve_until("plugged");
    let own = charger.car.get_measured();

    // The neighbour's car is measured later, and asks its own charger for the key.
    let (own_mac, stranger, next_door) = (charger.car.mac, [2, 0, 0, 0, 9, 1], [2, 0, 0, 0, 9, 2]);
    charger.car.mac = stranger;
    charger.car.get_measured();
    let second_run = 2_u64.to_be_bytes();
    charger.car.send(
        next_door,
        0x607c,
        &[&[0, 0, 62, 0], &[0; 17], &stranger, &[0; 17], &next_door, &second_run, &[0; 8]],
    );
    charger.serve_until("failed");
    charger.car.mac = own_mac;
    charger.car.ask_for_key(own);
    charger.serve_until("link_up");

    let page = wait_until("the link on the page", || {
        Some(curl(LOCAL, "/", &[]).1).filter(|it| it.contains("joined"))
    });
    let place = |text: &str| page.find(text).unwrap_or_else(|| panic!("no {text:?} in {page}"));
    assert!(place("<summary><span class=\"good\">matched") < place("a neighbour's car"));
    assert!(!page.contains(r#"class="bad""#) && page.contains("failures 0"), "{page}");
    assert!(curl(LOCAL, "/metrics", &[]).1.contains(r#"outcome="failed",reason="chose_other_charger"} 1"#));
}
