//! A plan, from the car's needs on the control socket to the limit that the charge controller obeys.

use std::time::{SystemTime, UNIX_EPOCH};

use e2e::{Lab, MashAgent, run, wait_until};
use mash::controller::{Options, Owner, Target, ZoneSettings};
use mash::discovery::Discovery;
use mash::pki::ZoneType;
use mash::wire::ids::{charging_session, energy_control, feature};
use mash::wire::{ConstraintSlot, Map, Operation, PriceSlot, Signal};
use serde_json::{Value, json};

use crate::agent;

/// Commissions the agent, and sends these to its first connector. Returns the answers.
#[tokio::main(flavor = "current_thread")]
async fn steer(lab: &Lab, charger: &MashAgent, requests: Vec<(u8, Operation)>) -> Vec<Map> {
    let store = keystore::Store::open(lab.path("owner"), &keystore::StorageKey::from_secret(b"owner"))
        .expect("a store");
    let settings = ZoneSettings::new("Home", ZoneType::Local);
    let owner = Owner::create(store, &settings, Options::new(Discovery::in_memory())).expect("a zone");
    let mut target = Target::new(charger.qr.parse().expect("a QR code"));
    target.address = "127.0.0.1:8443".parse().ok();
    let link = owner.link(owner.commission(&target).await.expect("a new member").id).await.expect("a link");
    let mut answers = Vec::new();
    for (feature, operation) in requests {
        answers.push(link.request(1, feature, operation).await.expect("an answer"));
    }
    answers
}

fn ctl(charger: &MashAgent, words: &str) -> String {
    run(&mut agent(&format!("ctl --control {} {words}", charger.control))).success()
}

fn wait_limit(charger: &mut MashAgent, wanted: Value) {
    let summary = |line: &Value| json!([line["phases"], line["amperes"], line["source"]]);
    charger
        .process
        .wait_json(&wanted.to_string(), |line| line["event"] == "limit" && summary(line) == wanted);
}

#[test]
fn a_car_waits_for_the_cheap_slot_which_the_page_draws_and_its_needs_end_at_the_unplug() {
    let lab = Lab::new();
    let mut charger = MashAgent::start(&lab, "charger", "--http 127.0.0.1:8080");
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let prices = Signal::new(3, now, [400_000, 100_000].map(|price| PriceSlot::new(3600, price)).into());
    let mut constraint = ConstraintSlot::new(7200);
    constraint.consumption_max_mw = Some(6_900_000);
    let parameters = Map::new().with("mode", 3);
    let mode = Operation::Invoke { command: charging_session::SET_CHARGING_MODE, parameters };
    let constraints = Signal::new(0, now, vec![constraint]).operation();
    let requests = vec![
        (feature::SIGNALS, prices.operation()),
        (feature::SIGNALS, constraints),
        (feature::CHARGING_SESSION, mode),
    ];
    steer(&lab, &charger, requests);

    ctl(&charger, "pilot B");
    ctl(&charger, "meter --energy-wh 1000");
    ctl(&charger, &format!("car --energy-needed-wh 6900 --departure {}", now + 7200));
    wait_limit(&mut charger, json!([3, 0, "plan"]));
    let plan = charger.process.wait_json("the plan", |line| line["strategy"] == "cheapest");
    assert_eq!(plan["slots"], json!([{ "start": now + 3600, "end": now + 7200, "watts": 6900 }]));
    // The page's style sheet must leave the chart its colours.
    let browser = e2e::Browser::start(&lab);
    browser.open("http://127.0.0.1:8080/");
    let fill = browser
        .script("return getComputedStyle(document.querySelector('svg.chart path[opacity=\"0.6\"]')).fill");
    assert_eq!(fill, "rgb(184, 134, 11)");
    let page = run(std::process::Command::new("curl").args(["-s", "http://127.0.0.1:8080/"])).success();
    for drawn in ["prices", "limits", "plan"] {
        let path =
            page.split(&format!(r#"<path class="{drawn}""#)).nth(1).and_then(|rest| rest.split('>').next());
        assert!(path.is_some_and(|path| path.contains(r#"d="M"#)), "{drawn}");
    }

    let status = || serde_json::from_str::<Value>(&ctl(&charger, "status --json")).unwrap();
    ctl(&charger, "meter --energy-wh 1900");
    wait_until("the need falls", || (status()["plans"][0]["energy_left_wh"] == 6000.0).then_some(()));
    ctl(&charger, "pilot A");
    wait_until("the car is forgotten", || status()["plans"].is_null().then_some(()));
    assert_eq!(status()["connectors"][0]["car"]["departure"], Value::Null);
}

#[test]
fn the_limit_names_its_phases_and_a_stop_reaches_the_charge_controller() {
    let lab = Lab::new();
    let file = lab.write("config.toml", "[mash.connector.1]\nphase_switching = true\n");
    let mut charger = MashAgent::start(&lab, "charger", &format!("--config {file}"));
    ctl(&charger, "pilot C");
    ctl(&charger, "car --max-current-a 10 --id rfid=04a1b2 --id vin=WVW1");
    wait_limit(&mut charger, json!([3, 10, "car"]));
    let command = |command, parameters| (feature::ENERGY_CONTROL, Operation::Invoke { command, parameters });
    let read = (feature::CHARGING_SESSION, Operation::Read(vec![charging_session::EV_IDENTIFICATIONS]));
    let limit = command(energy_control::SET_LIMIT, Map::new().with("consumptionLimit", 2_000_000));
    let answers = steer(&lab, &charger, vec![limit, read, command(energy_control::STOP, Map::new())]);
    wait_limit(&mut charger, json!([1, 8, "zone"]));
    charger.process.wait_event("stop_requested");
    assert_eq!(json!(answers[1]), json!({ "20": [{ "type": 4, "value": "WVW1" }] }));
    assert!(!charger.process.stdout().contains("04a1b2"));
}
