use std::fs;
use std::path::Path;

use e2e::{Lab, Mashctl, Process, program, run, run_with_input, wait_until};
use serde_json::{Value, json};

use crate::{NASTY_NAME, NASTY_NAME_SHOWN, charger, rename};

fn a_members_life(lab: &Lab, mashctl: &Mashctl) {
    let agent = charger(lab);
    let joined =
        run_with_input(&mut mashctl.command("commission -"), format!("\u{feff}{}\r\n", agent.qr).as_bytes());
    let id = joined.success()[..16].to_owned();
    let member = mashctl.json("list")["members"][0].take();
    assert_eq!((&member["id"], &member["state"]), (&json!(id), &json!("member")));
    assert_eq!(
        mashctl.run(&format!("read {id} deviceinfo specVersion")).success(),
        "0 DeviceInfo.specVersion = \"1.0\"\n"
    );

    let mut watch = mashctl.start(&format!("watch {id} EnergyControl effectiveConsumptionLimit"));
    let mut expect_limit = |milliwatts: Value| {
        watch.wait_json("the limit", |line| {
            line["values"] == json!({"effectiveConsumptionLimit": milliwatts})
        });
    };
    expect_limit(Value::Null);
    assert!(mashctl.run(&format!("limit {} 4.2kW", &id[..4])).success().starts_with("endpoint 1: 4200 W"));
    expect_limit(json!(4_200_000));
    assert!(mashctl.run(&format!("limit {id} 999999kW")).failure(1).contains("constraint error"));
    assert_ne!(
        mashctl.json(&format!("renew {id}"))["certificate"]["serial"],
        member["certificate"]["serial"]
    );
    assert_eq!(mashctl.json(&format!("limit {id} none"))["effective_mw"], Value::Null);
    expect_limit(Value::Null);

    let written = |words: &str| mashctl.json(&format!("write {id} {words}"))["values"].take();
    assert_eq!(written("DeviceInfo label 12"), json!({"label": "12"}));
    assert_eq!(written("EnergyControl failsafeDuration 9000"), json!({"failsafeDuration": 9000}));
    rename(mashctl, &id, "Garage");
    assert_eq!(mashctl.json("remove Garage"), json!({"id": id, "removal": "done"}));
    assert_eq!(watch.wait_exit(), Some(1));
    assert_eq!(mashctl.json("list")["members"], json!([]));
}

#[test]
fn every_command_works_without_serve() {
    let lab = Lab::new();
    a_members_life(&lab, &Mashctl::with_zone(&lab));
}

#[test]
fn every_command_works_beside_serve_even_in_a_folder_too_long_for_a_socket() {
    let lab = Lab::new();
    let mashctl = Mashctl::new(&lab, &"long".repeat(40));
    mashctl.run("create Grid --type grid").success();
    let mut serve = mashctl.serve("");
    a_members_life(&lab, &mashctl);
    assert!(mashctl.run("serve").failure(1).contains("another `mashctl serve`"));
    assert_eq!(mashctl.json("dissolve --yes"), json!({"erased": true, "untold": []}));
    assert_eq!(serve.wait_exit(), Some(0));
    for event in ["commissioned", "renewed", "removed", "dissolved"] {
        serve.wait_event(event);
    }
}

#[test]
fn list_shows_a_new_limit_without_waiting_for_a_report() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let (id, _serve) = (mashctl.commission(&agent), mashctl.serve(""));
    let listed = || mashctl.json("list")["members"][0]["limits"][0].clone();
    wait_until("the subscription", || listed()["control_state"].as_u64());
    // The device gathers changes for a while, and the Go reference does not report them at all.
    for watts in 5000..5010 {
        mashctl.run(&format!("limit {id} {watts}")).success();
        assert_eq!(listed()["own_mw"], watts * 1000);
    }
}

#[test]
fn a_watch_gives_way_to_serve_and_outlives_it() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    let mut watch = mashctl.start(&format!("watch {id} DeviceInfo label"));
    watch.wait_line("label");

    let serve = mashctl.serve("");
    rename(&mashctl, &id, "With serve");
    watch.wait_line("With serve");
    // Killed, so that it leaves its socket behind.
    drop(serve);
    watch.wait_line("With serve");
    rename(&mashctl, &id, "Without");
    watch.wait_line("Without");
}

#[test]
fn an_admin_is_invited_confirmed_put_to_work_and_revoked() {
    let lab = Lab::new();
    let (owner, app, agent) = (Mashctl::with_zone(&lab), Mashctl::new(&lab, "app"), charger(&lab));
    assert!(owner.run("invite").failure(1).contains("not being served"));
    let _serve = owner.serve("");

    let mut invite = owner.start("invite --days 2");
    let qr = invite.wait_json("the code", |line| line["qr"].is_string())["qr"].take();
    let mut pairing = app.start(&format!("app pair {} --name Phone", qr.as_str().unwrap()));
    invite.wait_json("the question", |line| line["asking"] == "Phone");
    invite.send_line("y");
    assert_eq!((invite.wait_exit(), pairing.wait_exit()), (Some(0), Some(0)));

    let id = app.json(&format!("app commission {}", agent.qr))["id"].as_str().unwrap().to_owned();
    let zone = owner.json("list");
    assert_eq!(zone["members"][0]["id"], id);
    assert!(app.run(&format!("app remove {id}")).failure(1).contains("lacks the permission"));
    owner.run(&format!("revoke {}", zone["admins"][0]["id"].as_str().unwrap())).success();
    assert!(app.run(&format!("app commission {}", agent.qr)).failure(1).contains("revoked"));
}

#[test]
fn a_member_moves_to_a_new_ca_and_is_removed_while_offline() {
    let lab = Lab::new();
    let (mashctl, mut agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let old = mashctl.commission(&agent);
    mashctl.run("replace-ca").failure(2);
    assert_eq!(mashctl.json("replace-ca --yes")["members"][0]["state"], "old_ca");
    let id = mashctl.json(&format!("recommission {old} {}", agent.qr))["id"].as_str().unwrap().to_owned();

    agent.process.terminate();
    assert!(mashctl.run(&format!("remove {id}")).success().contains("it is revoked"));
    let listing = mashctl.run("list").success();
    assert!(listing.contains("pending removal") && listing.contains("user requested"), "{listing}");
    let (mut serve, _back) = (mashctl.serve(""), charger(&lab));
    assert_eq!(serve.wait_event("removed")["device"], id);
}

#[test]
fn a_devices_name_stays_text_in_the_terminal() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    rename(&mashctl, &id, NASTY_NAME);
    for command in ["list", "--json list", &format!("read {id} DeviceInfo")] {
        let shown = mashctl.run(command).success();
        assert!(shown.contains(NASTY_NAME_SHOWN) && !shown.contains('\u{202e}'), "{shown}");
    }
}

#[test]
fn mistakes_are_named_and_leave_nothing_behind() {
    let lab = Lab::new();
    assert!(Mashctl::new(&lab, "typo").run("list").failure(1).contains("holds no zone"));
    assert!(!Path::new(&lab.path("typo")).exists());

    let mashctl = Mashctl::with_zone(&lab);
    let before = mashctl.json("list");
    for (words, code, cause) in [
        ("create Again", 1, "a zone here already"),
        ("commission MASH:1:9999:20202021", 2, "0 to 4095"),
        ("commission MASH:1:1:20202021 --address 127.0.0.1:1", 1, "cannot reach 127.0.0.1:1"),
        ("limit nobody 1kW", 1, "no member"),
        ("limit nobody lots", 2, "give watts"),
        ("read nobody Status colour", 2, "operatingState"),
        ("revoke 00000000", 1, "no admin has that id"),
        ("serve --https 127.0.0.1:0 --https-name a/b", 2, "no host name"),
    ] {
        let message = mashctl.run(words).failure(code);
        assert!(message.contains(cause) && !message.contains("20202021"), "{words}: {message}");
    }
    assert_eq!(mashctl.json("list"), before);
}

#[test]
fn a_wrong_key_or_a_damaged_record_is_reported_and_kept() {
    let lab = Lab::new();
    let mashctl = Mashctl::new(&lab, "owner");
    let (right, wrong) = (lab.write("right", "r".repeat(32)), lab.write("wrong", "w".repeat(32)));
    mashctl.run(&format!("create Home --storage-key {right}")).success();
    assert!(mashctl.run(&format!("list --storage-key {wrong}")).failure(1).contains("another storage key"));

    let record = lab.path("owner/zone/zone.sealed");
    let cut = fs::read(&record).unwrap()[..100].to_vec();
    fs::write(&record, &cut).unwrap();
    assert!(mashctl.run(&format!("list --storage-key {right}")).failure(1).contains("damaged"));
    mashctl.run(&format!("create Home --storage-key {right}")).failure(1);
    assert_eq!(fs::read(&record).unwrap(), cut);
}

#[test]
fn commands_at_the_same_time_take_turns_in_the_default_folder() {
    let lab = Lab::new();
    let mashctl = || {
        let mut command = program("mashctl");
        command.env("HOME", lab.folder()).env_remove("XDG_STATE_HOME");
        command
    };
    run(mashctl().args(["create", "Home"])).success();
    let mut all: Vec<_> = (0..8).map(|_| Process::start(mashctl().args(["token", "Kim"]))).collect();
    wait_until("all eight", || all.iter_mut().all(Process::has_ended).then_some(()));
    let zone = Mashctl::new(&lab, ".local/state/mashctl").json("list");
    assert_eq!(zone["admins"].as_array().unwrap().len(), 8);
}

#[test]
fn a_device_that_joins_again_by_another_of_its_addresses_leaves_no_old_entry() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), e2e::MashAgent::start(&lab, "charger", ""));
    let ctl =
        |words: &[&str]| run(program("evse-agent").args(["ctl", "--control", &agent.control]).args(words));
    mashctl.run(&format!("commission {} --address 127.0.0.2:8443", agent.qr)).success();
    ctl(&["factory-reset", "--yes"]).success();
    let qr = ctl(&["qr", "--text"]).success();
    let id = mashctl.json(&format!("commission {qr} --address 127.0.0.3:8443"))["id"].take();
    let members = mashctl.json("list")["members"].take();
    assert_eq!((&members[0]["id"], &members[1]), (&id, &Value::Null));
    mashctl.run(&format!("limit {} 5kW --cause grid_emergency", id.as_str().unwrap())).success();
}
