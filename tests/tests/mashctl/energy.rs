//! Limits that arrive and last, and prices, constraints, modes and plans.

use std::io::{Read, pipe};
use std::process::Stdio;
use std::time::{SystemTime, UNIX_EPOCH};

use e2e::{Finished, Lab, MashAgent, Mashctl, Process, program, run, wait_until};
use serde_json::{Value, json};

use crate::{charger, rename};

fn two_connectors(lab: &Lab) -> MashAgent {
    MashAgent::start(lab, "charger", "--interface plc0 --interface plc1 --pilot always")
}

pub(crate) fn ctl(agent: &MashAgent, words: &str) -> Finished {
    run(program("evse-agent").args(["ctl", "--control", &agent.control]).args(words.split_whitespace()))
}

/// One attribute of each connector.
fn read(mashctl: &Mashctl, id: &str, feature: &str, attribute: &str) -> Vec<Value> {
    let reports = mashctl.run(&format!("--json read {id} {feature} {attribute}")).json_lines();
    reports.iter().map(|report| report["values"][attribute].clone()).collect()
}

/// Asks the charger and not the owner, which would repeat its wishes.
fn wait_offers(agent: &MashAgent, watts: &[u64]) {
    wait_until(&format!("offers of {watts:?} W"), || {
        let status = ctl(agent, "status --json").json();
        let offers =
            status["connectors"].as_array()?.iter().map(|connector| connector["limit"]["watts"].as_u64());
        offers.eq(watts.iter().copied().map(Some)).then_some(())
    });
}

/// Hourly rows from a minute ago, with semicolons and decimal commas.
pub(crate) fn table(lab: &Lab, heading: &str, values: &[&str]) -> String {
    let start = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() - 60;
    let rows = (0..).zip(values).map(|(hour, value)| format!("{};{value}\r\n", start + hour * 3600));
    lab.write("table.csv", format!("\u{feff}Tonight\r\n\r\nStart;{heading}\r\n{}", rows.collect::<String>()))
}

#[test]
fn a_limit_reaches_every_connector_whatever_the_first_or_the_reader_does() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), two_connectors(&lab));
    let id = mashctl.commission(&agent);
    let unread = |words: &str| {
        let (_, closed) = pipe().unwrap();
        Process::start_with_stdout(&mut mashctl.command(words), closed).wait_exit()
    };
    assert_eq!(unread(&format!("limit {id} 7kW")), Some(0));
    wait_offers(&agent, &[7000, 7000]);

    ctl(&agent, "override --connector plc0").success();
    let limited = mashctl.run(&format!("limit {id} 5kW --duration 1h"));
    assert!(limited.stdout.starts_with("endpoint 2: 5000 W"), "{}", limited.stdout);
    assert!(limited.failure(1).contains("endpoint 1 did not apply it yet"));
    wait_offers(&agent, &[11_040, 5000]);
    assert_eq!(unread(&format!("limit {id} 6kW")), Some(1));
    wait_offers(&agent, &[11_040, 6000]);
}

#[test]
fn what_is_wanted_of_a_charger_that_is_away_arrives_when_it_is_back() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    mashctl.run(&format!("limit {id} 5kW")).success();
    mashctl.run(&format!("limit {id} none")).success();
    drop(agent);
    let (serve, agent) = (mashctl.serve(""), charger(&lab));
    wait_offers(&agent, &[11_040]);

    drop((agent, serve));
    assert!(mashctl.run(&format!("limit {id} 6kW")).failure(1).contains("will be sent again"));
    assert!(mashctl.run("list").success().contains("limit 6000 W"));
    let (_serve, agent) = (mashctl.serve(""), charger(&lab));
    wait_offers(&agent, &[6000]);
}

#[test]
fn a_watch_that_nobody_reads_holds_up_no_other_command() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    let (mut reader, writer) = pipe().unwrap();
    let mut filling = std::process::Command::new("yes");
    let _watch =
        Process::start_with_stdout(&mut mashctl.command(&format!("watch {id}")), writer.try_clone().unwrap());
    reader.read_exact(&mut [0]).unwrap();
    let _filler = Process::start_with_stdout(&mut filling, Stdio::from(writer));
    for watts in 5000..5005 {
        rename(&mashctl, &id, &format!("{watts}"));
        mashctl.run(&format!("limit {id} {watts}")).success();
    }
    wait_offers(&agent, &[5004]);
}

#[test]
fn a_damaged_member_record_stops_only_commands_for_that_member() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    let record = lab.write("owner/zone/member-00000000000000aa.sealed", "rot");
    mashctl.run(&format!("limit {id} 5kW")).success();
    assert!(mashctl.run("limit 00000000000000aa 5kW").failure(1).contains("damaged"));
    assert_eq!(mashctl.json("list")["unreadable"][0]["id"], "00000000000000aa");
    assert_eq!(std::fs::read(record).unwrap(), b"rot");
}

#[test]
fn a_bare_small_number_is_questioned() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    assert!(mashctl.run(&format!("limit {id} 4.2")).failure(2).contains("did you mean 4.2kW?"));
    wait_offers(&agent, &[11_040]);
    assert!(mashctl.run(&format!("limit {id} 11")).stderr.contains("did you mean 11kW?"));
}

#[test]
fn constraints_prices_a_mode_a_pause_and_a_stop_steer_a_charge() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    let ok = |command: &str, rest: &str| mashctl.run(&format!("{command} {id} {rest}")).success();

    assert!(ok("constraints", &table(&lab, "Limit (kW)", &["6,9", "none"])).contains("6900 W"));
    wait_offers(&agent, &[6900]);
    let refusal =
        mashctl.run(&format!("constraints {id} {}", table(&lab, "Limit", &["9000", "4,2"]))).failure(2);
    assert!(refusal.contains("line 5: did you mean 4,2 kW?"), "{refusal}");
    wait_offers(&agent, &[6900]);
    ok("constraints", "none");
    ok("pause", "--duration 1h");
    wait_offers(&agent, &[0]);
    ok("resume", "");
    wait_offers(&agent, &[11_040]);

    let sent = ok("prices", &table(&lab, "Price (ct/kWh)", &["31,5", "-2", "28", "30"]));
    assert!(sent.contains("-0.02 to 0.315 per kWh"), "{sent}");
    ok("prices", &format!("{} --currency eur", lab.path("table.csv")));
    assert_eq!(read(&mashctl, &id, "Tariff", "currency"), ["EUR"]);
    let unlabelled = mashctl.run(&format!("prices {id} {}", lab.path("table.csv")));
    assert!(unlabelled.stderr.contains("the last one stays"), "{}", unlabelled.stderr);
    assert_eq!(
        read(&mashctl, &id, "Signals", "priceSlots")[0][1],
        json!({"duration": 3600, "price": -20_000})
    );
    ctl(&agent, "car --energy-needed-wh 11040 --departure 3h").success();
    ok("mode", "price-optimised");
    wait_offers(&agent, &[0]);
    let plan = mashctl.json(&format!("plan {id} --accept"));
    let planned: Vec<_> =
        plan["slots"].as_array().unwrap().iter().map(|slot| slot["planned_mw"].clone()).collect();
    assert_eq!(
        (&planned[..2], &plan["commitment"]),
        (&[json!(0), json!(11_040_000)][..], &json!(2)),
        "{plan}"
    );

    ok("mode", "off");
    wait_offers(&agent, &[11_040]);
    ok("stop", "");
    wait_offers(&agent, &[0]);
}
