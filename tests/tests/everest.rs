//! The agent as EVerest's SLAC module. The broker is mosquitto, and its command-line clients play EVerest.
#![allow(clippy::unwrap_used, reason = "these are tests")]

use std::net::TcpStream;
use std::process::Command;

use e2e::{Lab, Process, ScriptedCar, Wire, program, run, wait_until};
use serde_json::{Value, json};

const SLAC: &str = "everest_api/1/slac/slac";
const LIMITS: &str = "everest_api/1/external_energy_limits_consumer/energy_limits";
const MANAGER: &str = "everest_api/1/evse_manager_consumer/evse_manager_api";
const BOARD: &str = "everest_api/1/evse_board_support/board";

/// A broker, and a subscriber to all that is sent to EVerest.
struct Everest {
    _broker: Process,
    subscriber: Process,
    read: usize,
}

impl Everest {
    fn start(lab: &Lab) -> Self {
        // As root it would change to its own user, which a user namespace does not have.
        let config =
            lab.write("mosquitto.conf", "listener 1883 127.0.0.1\nallow_anonymous true\nuser root\n");
        let broker = Process::start(Command::new("mosquitto").args(["-c", &config]));
        wait_until("the broker", || TcpStream::connect("127.0.0.1:1883").ok());
        let words = ["-h", "127.0.0.1", "-v", "-t", "everest_api/1/+/+/m2e/#", "-t", "probe"];
        let subscriber = Process::start(Command::new("mosquitto_sub").args(words));
        wait_until("the subscription", || {
            publish("probe", "1");
            subscriber.stdout().contains("probe").then_some(())
        });
        Self { _broker: broker, subscriber, read: 0 }
    }

    /// The next payload on this topic that is `wanted`. The modem is played meanwhile.
    #[track_caller]
    fn next(&mut self, car: &mut ScriptedCar, topic: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        car.serve_until(topic, |_, _| {
            self.subscriber.stdout().lines().skip(self.read).find_map(|line| {
                self.read += 1;
                let payload = line.strip_prefix(topic)?.strip_prefix(' ')?;
                Some(serde_json::from_str(payload).unwrap()).filter(&wanted)
            })
        })
    }

    #[track_caller]
    fn expect(&mut self, car: &mut ScriptedCar, variable: &str, payload: impl Into<Value>) {
        let payload = payload.into();
        self.next(car, &format!("{SLAC}/m2e/{variable}"), |seen| *seen == payload);
    }

    fn count(&self, text: &str) -> usize {
        self.subscriber.stdout().matches(text).count()
    }
}

fn publisher(topic: &str, payload: &str) -> Command {
    let mut command = Command::new("mosquitto_pub");
    command.args(["-h", "127.0.0.1", "-q", "1", "-t", topic, "-m", payload]);
    command
}

fn publish(topic: &str, payload: &str) {
    run(&mut publisher(topic, payload)).success();
}

fn order(command: &str, payload: &str) {
    publish(&format!("{SLAC}/e2m/{command}"), payload);
}

struct Charger {
    agent: Process,
    car: ScriptedCar,
    socket: String,
}

impl Charger {
    fn start(lab: &Lab, flags: &str, config: &str) -> Self {
        lab.veth("eth1", "far");
        let mut car = ScriptedCar::new(Wire::open("far"), 0xab);
        let (socket, config) = (lab.path("socket"), lab.write("agent.toml", config));
        let words = format!("run --interface eth1 --json --control {socket} --config {config} {flags}");
        let agent = Process::start(program("evse-agent").args(words.split_whitespace()));
        car.wait_for_new_key();
        Self { agent, car, socket }
    }

    fn connected(lab: &Lab, flags: &str, config: &str) -> Self {
        let mut charger = Self::start(lab, &format!("--pilot everest {flags}"), config);
        charger.wait("everest_connected", 1);
        charger.wait("modem_ready", 1);
        charger.wait_status("/everest/connected", true);
        charger
    }

    /// Plays the modem until this event has come `count` times, and returns that one.
    #[track_caller]
    fn wait(&mut self, event: &str, count: usize) -> Value {
        let field = format!(r#""event":"{event}""#);
        self.car.serve_until(event, |_, _| {
            let output = self.agent.stdout();
            output
                .lines()
                .filter(|line| line.contains(&field))
                .nth(count - 1)
                .map(|line| line.parse().unwrap())
        })
    }

    fn ctl(&self, words: &str) -> e2e::Finished {
        run(program("evse-agent").args(["ctl", "--control", &self.socket]).args(words.split_whitespace()))
    }

    #[track_caller]
    fn wait_status(&mut self, pointer: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_until(&format!("{pointer} = {value}"), || {
            self.car.serve_until("a quiet line", |_, frame| frame.is_none().then_some(()));
            let status: Value = self.ctl("status --json").stdout.parse().ok()?;
            (status.pointer(pointer) == Some(&value)).then_some(())
        });
    }

    /// From `enter_bcd` to `dlink_ready`. Returns the key.
    #[track_caller]
    fn link(&mut self, everest: &mut Everest) -> [u8; 16] {
        order("enter_bcd", "{}");
        self.wait_status("/connectors/0/pilot", "B");
        self.wait_status("/connectors/0/key_loaded", true);
        let key = self.car.attempt().key;
        everest.expect(&mut self.car, "state", "MATCHING");
        everest.expect(&mut self.car, "ev_mac_address", "02:CA:00:00:00:AB");
        everest.expect(&mut self.car, "state", "MATCHED");
        everest.expect(&mut self.car, "dlink_ready", true);
        key
    }

    /// Requires that EVerest hears of the end of this link, and returns its reason.
    #[track_caller]
    fn unlink(&mut self, everest: &mut Everest, count: usize) -> Value {
        everest.expect(&mut self.car, "dlink_ready", false);
        everest.expect(&mut self.car, "state", "UNMATCHED");
        self.wait("link_down", count)["reason"].take()
    }
}

#[test]
fn a_match_a_pause_and_an_error_survive_a_late_broker_and_its_restart() {
    let lab = Lab::new();
    let mut charger = Charger::start(&lab, "--pilot everest --mqtt 127.0.0.1:1883", "");
    charger.wait("everest_disconnected", 1);
    let mut everest = Everest::start(&lab);
    everest.expect(&mut charger.car, "communication_check", true);
    let key = charger.link(&mut everest);
    order("dlink_pause", "{}");
    charger.wait("paused", 1);

    drop(everest);
    charger.wait("everest_disconnected", 2);
    let mut everest = Everest::start(&lab);
    charger.wait("everest_connected", 2);
    // EVerest may be back later than the agent, so its first heartbeat brings the state again.
    order("heartbeat", "71");
    everest.expect(&mut charger.car, "state", "MATCHED");
    everest.expect(&mut charger.car, "dlink_ready", true);
    order("enter_bcd", "{}");
    charger.wait("link_up", 2);
    assert_eq!(charger.car.modem.key(), Some(key));
    assert_eq!(everest.count("ev_mac_address") + everest.count("UNMATCHED"), 0);

    order("dlink_error", "{}");
    assert_eq!(charger.unlink(&mut everest, 1), "upper_layer_error");
    order("leave_bcd", "{}");
    charger.wait_status("/connectors/0/pilot", "F");
    assert_ne!(charger.link(&mut everest), key);
    assert_eq!(charger.agent.terminate(), Some(0));
}

#[test]
fn every_way_of_ending_a_link_lets_the_next_enter_bcd_match_with_a_new_key() {
    let lab = Lab::new();
    let mut everest = Everest::start(&lab);
    let mut charger = Charger::connected(&lab, "", "");
    everest.expect(&mut charger.car, "state", "UNMATCHED");
    let endings: [(&[_], _); 4] = [
        (&[("leave_bcd", "{}"), ("reset", "false")], "unplugged"),
        (&[("reset", "false")], "reset"),
        (&[("dlink_terminate", "{}")], "terminated"),
        (&[("reset", "true")], "reset"),
    ];
    let mut keys = Vec::new();
    for (orders, reason) in endings {
        let key = charger.link(&mut everest);
        assert!(!keys.contains(&key));
        keys.push(key);
        orders.iter().for_each(|(command, payload)| order(command, payload));
        assert_eq!(charger.unlink(&mut everest, keys.len()), reason);
    }
}

#[test]
fn a_silent_car_gets_two_error_routines_and_no_more() {
    let lab = Lab::new();
    let mut everest = Everest::start(&lab);
    let mut charger = Charger::connected(&lab, "", "[slac.timers]\nfirst_request_ms = 2000");
    for _ in 0..2 {
        order("enter_bcd", "{}");
        everest.expect(&mut charger.car, "request_error_routine", Value::Null);
        order("reset", "false");
        order("leave_bcd", "{}");
    }
    order("enter_bcd", "{}");
    charger.wait("fallback", 1);
    assert_eq!(everest.count("request_error_routine"), 2);
}

#[test]
fn a_modem_fault_is_raised_again_for_an_everest_that_has_restarted_and_then_cleared() {
    for (config, kind) in
        [("", "CommunicationFault"), ("everest.faults_are_warnings = true", "VendorWarning")]
    {
        let lab = Lab::new();
        let mut everest = Everest::start(&lab);
        let mut charger = Charger::connected(&lab, "", config);
        let mut raised = |car: &mut _| {
            everest.next(car, &format!("{SLAC}/m2e/raise_error"), |error| error["type"] == kind)
        };
        lab.ip("link set eth1 down");
        assert!(raised(&mut charger.car)["message"].as_str().unwrap().starts_with("interface_down: "));
        publish("everest_api/ready_beacon", "{}");
        raised(&mut charger.car);
        lab.ip("link set eth1 up");
        everest.expect(&mut charger.car, "clear_error", json!({ "type": kind, "sub_type": "modem" }));
    }
}

#[test]
fn meter_readings_and_the_boards_toggles_arrive_and_bad_messages_change_nothing() {
    let lab = Lab::new();
    let mut everest = Everest::start(&lab);
    run(publisher(&format!("{SLAC}/e2m/enter_bcd"), "{}").arg("-r")).success();
    let mut charger = Charger::connected(&lab, "", "everest.board_support = 'board'");
    charger.agent.wait_log("the broker had retained it");
    everest.next(&mut charger.car, &format!("{MANAGER}/m2e/communication_check"), |check| *check == true);
    charger.wait_status("/connectors/0/pilot", "A");
    charger.link(&mut everest);

    let (meter, event) = (format!("{MANAGER}/e2m/powermeter"), format!("{BOARD}/m2e/event"));
    let reading = json!({
        "timestamp": "2026-08-21T19:33:58.000Z",
        "energy_Wh_import": { "total": 1500.5, "L1": 500 },
        "power_W": { "total": 11000 },
        "current_A": { "L1": 16, "L2": 15, "L3": 14, "N": 1 },
        "voltage_V": { "L1": 230 },
        "frequency_Hz": { "L1": 50 },
    });
    publish(&meter, &reading.to_string());
    for (topic, payload) in [
        (&meter, r#"{"energy_Wh_import":{"total":1e20}}"#),
        (&meter, &"[".repeat(100_000)),
        (&event, "B"),
        (&format!("{SLAC}/e2m/reset"), "\"no\""),
        (&format!("{SLAC}/e2m/new"), "{}"),
    ] {
        publish(topic, payload);
        charger.agent.wait_log(&format!("ignored a message on {topic}"));
    }
    for (sent, pilot) in [("C", "C"), ("PowerOn", "C"), ("B", "B")] {
        publish(&event, &json!({ "event": sent }).to_string());
        charger.wait_status("/connectors/0/pilot", pilot);
    }
    let meter = json!({
        "power_w": 11000.0,
        "energy_wh": 1500.5,
        "current_a": [16.0, 15.0, 14.0],
        "voltage_v": [230.0],
        "frequency_hz": 50.0,
    });
    charger.wait_status("/connectors/0/meter", meter);
    charger.wait_status("/connectors/0/state", "linked");
    assert_eq!(everest.count("evse_board_support/board/m2e/communication_check"), 0);

    drop(everest);
    charger.wait_status("/connectors/0/meter/power_w", Value::Null);
}

#[test]
fn each_connector_follows_its_own_module() {
    let lab = Lab::new();
    let _everest = Everest::start(&lab);
    lab.veth("eth2", "far2");
    let modules = "[everest.connector.eth1]\nslac = 'left'\n[everest.connector.eth2]\nslac = 'left2'";
    let mut charger = Charger::connected(&lab, "--interface eth2", modules);
    publish("everest_api/1/slac/left2/e2m/enter_bcd", "{}");
    publish("everest_api/1/slac/left/e2m/heartbeat", "0");
    charger.wait_status(
        "/everest/modules",
        json!([{ "id": "left", "heard": true }, { "id": "left2", "heard": false }]),
    );
    charger.wait_status("/connectors/1/pilot", "B");
    charger.wait_status("/connectors/0/pilot", "A");
}

#[test]
fn a_mash_limit_reaches_everest_and_is_sent_again_after_a_restart_of_the_broker() {
    let lab = Lab::new();
    let mut everest = Everest::start(&lab);
    let mut charger = Charger::connected(&lab, &format!("--mash --state-dir {}", lab.path("state")), "");
    charger.link(&mut everest);
    let mashctl = |words: &str| {
        run(program("mashctl").args(["--state-dir", &lab.path("zone")]).args(words.split_whitespace()))
            .success()
    };
    mashctl("create Home");
    mashctl(&format!("commission {} --address 127.0.0.1:8443", charger.ctl("qr --text").success()));
    let member = mashctl("list --json").parse::<Value>().unwrap()["members"][0]["id"].take();
    let limit = |power: &str| mashctl(&format!("limit {} {power}", member.as_str().unwrap()));
    let mut expect = |everest: &mut Everest, amperes: u32| {
        let sent = everest.next(&mut charger.car, &format!("{LIMITS}/m2e/set_external_limits"), |sent| {
            sent["schedule_import"][0]["limits_to_root"]["ac_max_current_A"]["value"] == amperes
        });
        // EVerest's parser requires each of these.
        let entry = &sent["schedule_import"][0];
        assert_eq!((&sent["schedule_export"], &sent["schedule_setpoints"]), (&json!([]), &json!([])));
        assert!(entry["timestamp"].as_str().unwrap().ends_with('Z'));
        assert!(entry["limits_to_leaves"]["total_power_W"]["source"].is_string());
        entry["limits_to_leaves"]["total_power_W"]["value"].as_u64().unwrap()
    };

    limit("6900");
    assert_eq!(expect(&mut everest, 10), 6900);
    drop(everest);
    limit("0");
    let mut everest = Everest::start(&lab);
    assert_eq!(expect(&mut everest, 0), 0);
    limit("none");
    assert_eq!(expect(&mut everest, 16), 11_040);
}

#[test]
fn a_restarted_agent_asks_for_the_session_and_the_cars_needs() {
    let lab = Lab::new();
    let mut everest = Everest::start(&lab);
    let mut charger = Charger::connected(&lab, "", "");
    charger.wait_status("/everest/modules", json!([{ "id": "slac", "heard": false }]));
    let needs =
        json!({ "remaining_energy_needed": 30000, "departure_time": "2026-08-22T06:00:00.000Z", "soc": 40 });
    for (variable, answer) in [("session_info", json!({ "state": "Charging" })), ("ev_info", needs)] {
        let request = everest.next(&mut charger.car, &format!("{MANAGER}/m2e/{variable}/get"), |_| true);
        publish(request["headers"]["replyTo"].as_str().unwrap(), &answer.to_string());
    }
    charger.wait_status("/connectors/0/pilot", "C");
    charger.wait_status("/connectors/0/car/energy_needed_wh", 30000.0);
    charger.wait_status("/connectors/0/car/departure", 1_787_378_400);

    publish(
        &format!("{MANAGER}/e2m/powermeter"),
        r#"{"energy_Wh_import":{"total":5},"power_W":{"total":9}}"#,
    );
    charger.wait_status("/connectors/0/meter/power_w", 9.0);
    publish("everest_api/ready_beacon", "{}");
    charger.wait("pilot_unknown", 1);
    charger.wait_status("/connectors/0/pilot_known", false);
    charger.wait_status("/connectors/0/meter/power_w", Value::Null);
    charger.wait_status("/connectors/0/car/departure", Value::Null);
}

#[test]
fn a_broker_with_tls_and_a_login_takes_only_the_right_ones() {
    const PASSWORD: &str = "correct horse: #1";
    let lab = Lab::new();
    let shell = |words: &str| run(Command::new("sh").args(["-c", words]).current_dir(lab.folder())).success();
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    for name in ["ca", "other"] {
        shell(&format!("{request} -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    }
    for name in ["broker", "agent"] {
        let leaf =
            "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
        shell(&format!("{request} {leaf} -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    }
    shell(&format!("mosquitto_passwd -b -c users agent '{PASSWORD}'"));
    let settings = "user root\npassword_file users\nlistener 8883 127.0.0.1\ncafile ca.pem\ncertfile broker.pem\n\
        keyfile broker.key\nrequire_certificate true\n";
    let _broker = Process::start(
        Command::new("mosquitto").args(["-c", &lab.write("broker.conf", settings)]).current_dir(lab.folder()),
    );

    let config = format!(
        "[everest]\nusername = 'agent'\npassword_file = '{}'\nca_file = '{}'\nclient_certificate = '{}'\nclient_key = '{}'",
        lab.write("password", "not the password"),
        lab.write("trusted.pem", shell("cat other.pem")),
        lab.path("agent.pem"),
        lab.path("agent.key"),
    );
    let mut charger = Charger::start(&lab, "--mqtt mqtts://127.0.0.1", &config);
    let wait_problem = |charger: &Charger, problem: &str| {
        wait_until(problem, || charger.ctl("status").stdout.contains(problem).then_some(()));
    };
    wait_problem(&charger, "certificate does not chain");
    shell("cp ca.pem trusted.pem");
    wait_problem(&charger, "refuses the login");
    lab.write("password", format!("\u{feff}{PASSWORD}\r\n"));
    assert_eq!(charger.wait("everest_connected", 1)["broker"], "mqtts://127.0.0.1:8883");
    let shown = charger.agent.stdout() + &charger.agent.stderr() + &charger.ctl("status --json").stdout;
    assert!(!shown.contains("horse") && !shown.contains("not the password"));
}

#[test]
fn a_login_or_tls_that_cannot_work_is_refused_at_the_start() {
    let lab = Lab::new();
    let (one, two) = (lab.write("one", "secret"), lab.write("two", "secret\nmore"));
    for (settings, complaint) in [
        ("password = 'secret'".into(), "did you mean `password_file`"),
        ("broker = 'mqtt://me:secret@host'".into(), "a login belongs in username and password_file"),
        (format!("password_file = '{one}'"), "needs a username"),
        (format!("username = 'me'\npassword_file = '{two}'"), "as its only line"),
        (format!("ca_file = '{one}'"), "write the broker as mqtts://"),
        ("broker = 'mqtts://host'".into(), "needs ca_file"),
        (format!("broker = 'mqtts://host'\nca_file = '{one}'"), "expected whole PEM certificates"),
    ] {
        let config = lab.write("agent.toml", format!("[everest]\n{settings}"));
        let message =
            run(program("evse-agent").args(["check-config", &config, "--interface", "eth1"])).failure(2);
        assert!(message.contains(complaint) && !message.contains("secret"), "{message}");
    }
}
