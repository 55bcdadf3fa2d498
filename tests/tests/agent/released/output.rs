//! One charger with every integration on is taken through its life, and all that it says is listed.

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use e2e::{BROADCAST, Lab, Mashctl, PATIENCE, Process, RawFrame, ScriptedCar, project_root, run, wait_until};
use serde_json::Value;

use super::promises;
use crate::{agent, cable, enrolment};

/// A scripted car comes to eth1 and a simulated one to eth2. On eth3 none speaks, and eth4 is missing.
const CONNECTORS: &str = "
[slac]
modem.key_timeout_ms = 5000
[[connector]]
interface = 'eth1'
[[connector]]
interface = 'eth2'
[[connector]]
interface = 'eth3'
slac = { ef_retries = 1, timers.first_request_ms = 1000 }
[[connector]]
interface = 'eth4'
[mash]
listen = '127.0.0.1:9443'
[everest.connector.eth4]
energy_limits = 'limits'
";

/// Lines such as `event matched.secure bool`, in the form of the released list.
#[derive(Default)]
struct Facts(BTreeSet<String>);

impl Facts {
    fn json(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Null => return,
            Value::Object(fields) => {
                return fields.iter().for_each(|(name, value)| self.json(&format!("{path}.{name}"), value));
            }
            Value::Array(items) => {
                return items.iter().for_each(|item| self.json(&format!("{path}[]"), item));
            }
            Value::Bool(_) => "bool",
            Value::Number(_) => "number",
            Value::String(_) => "string",
        };
        self.0.insert(format!("{path} {kind}"));
    }

    fn events(&mut self, lines: &str) {
        for event in lines.lines().map(|line| line.parse::<Value>().expect("a JSON line")) {
            self.json(&format!("event {}", event["event"].as_str().expect("a name")), &event);
        }
    }

    fn metrics(&mut self, text: &str) {
        for line in text.lines().filter(|line| !line.starts_with("# HELP")) {
            if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
                self.0.insert(format!("metric {name_and_type}"));
            } else if let Some((name, labels)) = line.split_once('{') {
                let labels = labels.split("\",").filter_map(|label| Some(label.split_once("=\"")?.0));
                self.0.extend(labels.map(|label| format!("label {name} {label}")));
            }
        }
    }

    fn missing(&self, kinds: &[&str]) -> Vec<String> {
        let mut promised = promises("output.txt");
        promised.retain(|line| kinds.iter().any(|kind| line.starts_with(kind)));
        assert!(!promised.is_empty());
        promised.difference(&self.0).cloned().collect()
    }
}

struct Charger<'a> {
    lab: &'a Lab,
    process: Process,
    facts: Facts,
}

impl Charger<'_> {
    fn ctl(&self, words: &str) -> String {
        enrolment::ctl(self.lab, words).success()
    }

    fn has_said(&self, connector: Option<&str>, event: &str) -> bool {
        let is_it = |line: Value| line["event"] == event && line["connector"].as_str() == connector;
        self.process.stdout().lines().filter_map(|line| line.parse().ok()).any(is_it)
    }

    #[track_caller]
    fn wait(&self, connector: Option<&str>, event: &str) {
        wait_until(event, || self.has_said(connector, event).then_some(()));
    }

    /// Waits for an event of eth1, and plays its modem meanwhile.
    #[track_caller]
    fn serve(&self, car: &mut ScriptedCar, event: &str) {
        car.serve_until(event, |car, frame| {
            if let Some(map) = frame.filter(|frame| frame.mmtype() == 0x601c) {
                let sender = if car.modem.is_addressed(&map) { car.modem.mac } else { car.mac };
                car.wire.send(&RawFrame::new(map.source(), sender, 0x601d, &[0]));
            }
            self.has_said(Some("eth1"), event).then_some(())
        });
    }

    fn look(&mut self) {
        let get = |route| {
            run(Command::new("curl").args(["-s", &format!("http://127.0.0.1:8080/{route}")])).success()
        };
        self.facts.events(&self.process.stdout());
        self.facts.json("status ", &self.ctl("status --json").parse().expect("JSON"));
        self.facts.json("health ", &get("health").parse().expect("JSON"));
        self.facts.metrics(&get("metrics"));
    }

    fn meets_a_car(&mut self, car: &mut ScriptedCar) {
        self.serve(car, "modem_ready");
        self.process.send_line("eth1 B");
        self.serve(car, "plugged");
        let measured = car.get_measured();
        let charger = measured.charger;
        car.send(charger, 0x6078, &[&[0, 0, 1]]);
        car.expect(0x6079);
        car.send(BROADCAST, 0x6078, &[&[0, 1, 1]]);
        car.expect(0x6079);
        car.ask_for_key(measured);
        self.serve(car, "link_up");
        car.send(charger, 0x6080, &[&[0, 0, 0], &[1, 2, 0xaa], &[0, 0]]);
        self.serve(car, "user_data");
        car.send(charger, 0x601c, &[&[2, 0, 0x21]]);
        self.serve(car, "amplitude_map");
        self.ctl("link pause --connector eth1");
        self.serve(car, "paused");
        self.look();
        self.process.send_line("eth1 A");
        self.serve(car, "unplugged");
        self.ctl("link reset-modem --connector eth1");
        self.serve(car, "modem_reset");
    }

    fn waits_in_vain(&mut self) {
        self.wait(Some("eth3"), "modem_ready");
        self.process.send_line("eth3 B");
        self.wait(Some("eth3"), "ef_step_requested");
    }

    fn joins_a_zone(&mut self) {
        let owner = Mashctl::with_zone(self.lab);
        self.ctl("show-code");
        let qr = self.ctl("qr --text");
        let member = owner.json(&format!("commission {} --address 127.0.0.1:9443", qr.trim()));
        let id = member["id"].as_str().expect("an id");
        let serving = owner.serve("");
        owner.run(&format!("limit {id} 4200")).success();
        self.wait(Some("eth1"), "control_state");
        self.ctl(
            "meter --connector eth1 --power-w 1 --energy-wh 2 --current-a 3 --voltage-v 4 --frequency-hz 50",
        );
        self.look();
        drop(serving);
        self.wait(None, "zone_disconnected");
        self.ctl("factory-reset --yes");
    }

    fn enrols(&mut self) {
        let lab = self.lab;
        self.wait(None, "enrolment_unavailable");
        enrolment::make_identity(lab);
        self.ctl("enrol");
        self.wait(None, "enrolment_failed");
        self.look();
        let _servers = enrolment::start_central_and_registration(lab);
        let mut service =
            enrolment::serve(lab, "service --dir operators/north/service serve --listen 127.0.0.1:8442");
        self.ctl("enrol");
        self.wait(None, "enrolment_deferred");
        enrolment::central(lab, "assign ACME-1 --to north");
        wait_until("a token", || enrolment::central(lab, "list").contains("ready").then_some(()));
        self.ctl("enrol");
        self.wait(None, "service_connected");
        self.look();
        service.wait_line("ACME-1");
        let redirect = "service --dir operators/north/service redirect ACME-1 --to localhost:8449";
        run(&mut enrolment::server(lab, redirect)).success();
        self.wait(None, "service_redirected");
    }
}

#[test]
fn every_event_field_status_field_and_metric_is_still_there() {
    let lab = Lab::new();
    let flags = enrolment::prepare(&lab);
    lab.write("agent.toml", std::fs::read_to_string(lab.path("agent.toml")).unwrap() + CONNECTORS);
    let settings = lab.write("mosquitto.conf", "listener 1883 127.0.0.1\nallow_anonymous true\nuser root\n");
    let broker = Process::start(Command::new("mosquitto").args(["-c", &settings]));
    let (mut car, mut silent_car) = (cable(&lab, "eth1", 1), cable(&lab, "eth3", 3));
    lab.veth("eth2", "eth2far");
    let _simulator = Process::start(&mut agent("sim --interface eth2far"));
    let mut process = Process::start(&mut agent(&format!("run --json --http 8080 {flags}")));
    process.send_line("eth2 B");
    let mut charger = Charger { lab: &lab, process, facts: Facts::default() };

    let (is_over, started) = (AtomicBool::new(false), Instant::now());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) && started.elapsed() < 3 * PATIENCE {
                silent_car.serve_until("a pause", |_, _| Some(()));
            }
        });
        let story = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            charger.meets_a_car(&mut car);
            charger.waits_in_vain();
            let watch =
                Process::start(&mut agent(&format!("ctl --control {} watch --json", lab.path("socket"))));
            wait_until("the watch", || watch.stdout().contains("limit").then_some(()));
            charger.joins_a_zone();
            charger.enrols();
            charger.wait(Some("eth2"), "stations");
            charger.wait(Some("eth3"), "fallback");
            charger.wait(None, "everest_connected");
            drop(broker);
            charger.wait(None, "everest_disconnected");
            charger.process.close_input();
            charger.wait(Some("eth2"), "link_down");
            charger.wait(Some("eth4"), "pilot_fault");
            charger.facts.events(&watch.stdout());
            charger.look();
        }));
        is_over.store(true, Ordering::Relaxed);
        story.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
    assert_eq!(charger.facts.missing(&["event", "status", "health", "metric", "label"]), [""; 0]);
}

#[test]
fn every_field_of_inspect_and_replay_is_still_there() {
    let mut facts = Facts::default();
    for command in ["inspect", "replay"] {
        for sample in ["crosstalk", "lossy-line", "match", "wrong-run-id"] {
            let file = project_root().join(format!("captures/samples/{sample}.pcapng"));
            let report = run(agent(&format!("{command} --json")).arg(file)).stdout;
            facts.json(&format!("{command} "), &report.parse().unwrap());
        }
    }
    assert_eq!(facts.missing(&["inspect", "replay"]), [""; 0]);
}
