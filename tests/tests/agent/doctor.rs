//! `evse-agent doctor`.

use std::path::Path;

use e2e::{Lab, Process, RawFrame, ScriptedCar, run};
use serde_json::Value;

use crate::{agent, cable};

const MODULE_READ: u16 = 0xa0b0;

/// Runs the doctor against the mock modem, which serves this parameter module.
fn examine(car: &mut ScriptedCar, flags: &str, module: &[u8]) -> Value {
    let mut doctor = Process::start(&mut agent(&format!("doctor --interface eth1 --json {flags}")));
    car.serve_until("the doctor's end", |car, frame| {
        if let Some(request) = frame.filter(|frame| frame.mmtype() == MODULE_READ) {
            let operation = &request.body()[3..26];
            let (length, offset) = window(&operation[17..]);
            let body = [&request.body()[..3], &[0; 4], operation, &module[offset..offset + length]].concat();
            car.wire.send(&RawFrame::new(request.source(), car.modem.mac, MODULE_READ + 1, &body));
        }
        doctor.has_ended().then_some(())
    });
    let code = doctor.wait_exit();
    let report: Value = serde_json::from_str(&doctor.stdout()).expect("JSON");
    assert_eq!(code, Some(i32::from(report["ok"] == false)));
    report
}

/// The length and the offset of a module read.
fn window(fields: &[u8]) -> (usize, usize) {
    let word = |at: usize| usize::from(u16::from_le_bytes([fields[at], fields[at + 1]]));
    (word(0), word(2))
}

fn module(slac_mode: u8, coordinator_mode: u8) -> Vec<u8> {
    let mut module = vec![0; 0x2000];
    (module[0x1653], module[0xf4]) = (slac_mode, coordinator_mode);
    module
}

fn finding<'a>(report: &'a Value, check: &str) -> &'a Value {
    let findings = report["findings"].as_array().expect("a list");
    findings.iter().find(|finding| finding["check"] == check).unwrap_or(&Value::Null)
}

#[track_caller]
fn assert_fault(report: &Value, check: &str, words: &str) {
    let finding = finding(report, check);
    assert_eq!(finding["verdict"], "fault", "{report}");
    assert!(finding["remedy"].is_string() && finding.to_string().contains(words), "{finding}");
}

#[test]
fn a_sound_board_passes_every_check() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    let report = examine(&mut car, "", &module(2, 2));
    for check in ["rights", "interface", "modem", "firmware", "role", "key"] {
        assert_eq!(finding(&report, check)["verdict"], "ok", "{report}");
    }
    assert_eq!(finding(&report, "firmware")["message"], "MAC-QCA7000-1.1.0.727-02-20130826-FINAL");
}

#[test]
fn a_modem_in_another_role_is_a_fault() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    assert_fault(&examine(&mut car, "", &module(1, 1)), "role", "a car's");
    assert_fault(&examine(&mut car, "", &module(0, 2)), "role", "switched off");
    assert_fault(&examine(&mut car, "", &module(2, 0)), "role", "coordinator");
}

#[test]
fn the_parameters_of_a_real_cars_and_a_real_chargers_modem_are_told_apart() {
    let Some(folder) = std::env::var_os("EVSE_AGENT_CAPTURES") else {
        return eprintln!("EVSE_AGENT_CAPTURES is not set, so no real parameter block was tried");
    };
    let mut reader = captures::Reader::open(Path::new(&folder).join("ev-side-abb-1.pcapng")).unwrap();
    let mut modules = std::collections::BTreeMap::new();
    while let Some(frame) = reader.next_frame().unwrap() {
        if frame.bytes.get(12..17) == Some(&[0x88, 0xe1, 0, 0xb1, 0xa0]) {
            let module = modules.entry(hex::encode(&frame.bytes[6..12])).or_insert_with(|| vec![0; 0x4000]);
            let (length, offset) = window(&frame.bytes[41..]);
            module[offset..offset + length].copy_from_slice(&frame.bytes[47..47 + length]);
        }
    }
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    assert_fault(&examine(&mut car, "", &modules["9848275a3ce6"]), "role", "a car's");
    assert_eq!(finding(&examine(&mut car, "", &modules["bcf2aff1c811"]), "role")["verdict"], "ok");
}

#[test]
fn the_key_is_left_alone_on_request_and_while_a_car_is_linked() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    examine(&mut car, "--read-only", &module(2, 2));
    assert_eq!(car.modem.key(), None);

    (car.modem.keys, car.modem.peer_key) = (vec![[7; 16]], Some([7; 16]));
    assert_eq!(finding(&examine(&mut car, "", &module(2, 2)), "key")["verdict"], "warning");
    assert_eq!(car.modem.keys.len(), 1);
}

#[test]
fn each_step_towards_a_working_interface_has_its_remedy() {
    let lab = Lab::new();
    let examine = || {
        let finished = run(&mut agent("doctor --interface eth1 --json"));
        assert_eq!(finished.code, Some(1));
        serde_json::from_str(&finished.stdout).unwrap()
    };
    assert_fault(&examine(), "interface", "qcaspi");
    lab.ip("link add eth1 type veth peer name far");
    assert_fault(&examine(), "interface", "ip link set eth1 up");
    lab.ip("link set eth1 up");
    assert_fault(&examine(), "interface", "no carrier");
    lab.ip("link delete eth1");
    lab.veth("eth1", "far");
    assert_fault(&examine(), "modem", "No modem answers");
}
