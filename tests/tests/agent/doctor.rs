//! `evse-agent doctor`.

use std::path::Path;

use e2e::{Lab, MockModem, Process, RawFrame, ScriptedCar, run};
use serde_json::Value;

use crate::{agent, cable};

const MODULE_READ: u16 = 0xa0b0;

/// Runs the doctor against the mock modem, which serves this parameter module.
fn examine(car: &mut ScriptedCar, flags: &str, module: &[u8]) -> Value {
    examine_beside(car, flags, module, None)
}

/// The same with a second modem, whose SLAC is off.
fn examine_beside(
    car: &mut ScriptedCar,
    flags: &str,
    module: &[u8],
    mut second: Option<&mut MockModem>,
) -> Value {
    let mut doctor = Process::start(&mut agent(&format!("doctor --interface eth1 --json {flags}")));
    car.serve_until("the doctor's end", |car, frame| {
        if let Some(frame) = frame {
            let seconds = second.as_mut().and_then(|second| {
                second.answer(&frame).or_else(|| read_module(second, &frame, &self::module(0, 0)))
            });
            seconds
                .into_iter()
                .chain(read_module(&car.modem, &frame, module))
                .for_each(|it| car.wire.send(&it));
        }
        doctor.has_ended().then_some(())
    });
    let code = doctor.wait_exit();
    let report: Value = serde_json::from_str(&doctor.stdout()).expect("JSON");
    assert_eq!(code, Some(i32::from(report["ok"] == false)));
    report
}

fn read_module(modem: &MockModem, request: &RawFrame, module: &[u8]) -> Option<RawFrame> {
    if request.mmtype() != MODULE_READ || !modem.is_addressed(request) {
        return None;
    }
    let operation = &request.body()[3..26];
    let (length, offset) = window(&operation[17..]);
    let body = [&request.body()[..3], &[0; 4], operation, &module[offset..offset + length]].concat();
    Some(RawFrame::new(request.source(), modem.mac, MODULE_READ + 1, &body))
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
    for check in ["rights", "interface", "modem", "firmware", "role", "link", "key", "settling"] {
        assert_eq!(finding(&report, check)["verdict"], "ok", "{report}");
    }
    assert_eq!(finding(&report, "firmware")["message"], "MAC-QCA7000-1.1.0.727-02-20130826-FINAL");
}

#[test]
fn a_modem_in_another_role_is_a_fault_and_gets_no_key() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    assert_fault(&examine(&mut car, "", &module(1, 1)), "role", "a car's");
    assert_fault(&examine(&mut car, "", &module(0, 2)), "role", "switched off");
    assert_fault(&examine(&mut car, "", &module(2, 0)), "role", "`setpib modem.pib F4 byte 2`");
    assert_eq!(car.modem.key(), None);
}

#[test]
fn of_two_modems_only_the_chargers_gets_a_key() {
    let lab = Lab::new();
    let (mut car, mut mains) = (cable(&lab, "eth1", 1), MockModem::new(2));
    let report = examine_beside(&mut car, "", &module(2, 2), Some(&mut mains));
    assert!(finding(&report, "modems").to_string().contains("02:4d:00:00:00:02 (SLAC off)"), "{report}");
    assert_eq!((car.modem.keys.len(), mains.keys.len()), (1, 0));

    assert_fault(&examine_beside(&mut car, "", &module(0, 0), Some(&mut mains)), "modems", "--modem");
    assert_eq!((car.modem.keys.len(), mains.keys.len()), (1, 0));
}

/// Runs the doctor against one of the simulator's modems.
fn examine_model(lab: &Lab, model: &str, flags: &str) -> Value {
    lab.veth("eth1", "far");
    let mut sim = Process::start(&mut agent(&format!("sim --interface far --modem {model}")));
    sim.wait_line("B");
    serde_json::from_str(&run(&mut agent(&format!("doctor --interface eth1 --json {flags}"))).stdout)
        .expect("JSON")
}

#[test]
fn a_modem_with_its_hosts_address_is_noticed() {
    let report = examine_model(&Lab::new(), "shared-address", "--read-only");
    assert_eq!((&finding(&report, "address")["verdict"], &report["ok"]), (&"warning".into(), &true.into()));
}

#[test]
fn the_settling_of_a_modem_is_timed_and_saved_without_its_key() {
    let lab = Lab::new();
    let path = lab.path("report.json");
    let report = examine_model(&lab, "qcaspi", &format!("--report {path}"));
    let story = finding(&report, "settling")["message"].as_str().unwrap_or_default();
    for words in ["names no network", "the carrier is gone", "names the new network"] {
        assert!(story.contains(words), "{report}");
    }
    let seconds: f64 = story.split(' ').nth(4).unwrap().parse().unwrap();
    assert!(seconds > 5.5, "{story}");

    let saved: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    assert_eq!((&saved["doctor_report"], &saved["findings"]), (&1.into(), &report["findings"]));
    let frames = saved["frames"].as_array().unwrap();
    let key = frames.iter().find(|frame| frame["hex"].as_str().unwrap()[30..34] == *"0860").unwrap();
    assert!(key["direction"] == "sent" && key["time_s"].is_f64(), "{key}");
    assert_eq!(key["hex"].as_str().unwrap()[82..], "00".repeat(19));

    let notes = lab.write("notes.txt", "my notes");
    assert!(
        run(&mut agent(&format!("doctor --interface eth1 --report {notes}")))
            .failure(1)
            .contains("left as it is")
    );
}

#[test]
fn a_bootloader_is_first_to_have_its_reset_line_pulsed() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let wire = e2e::Wire::open("far");
    let mut doctor = Process::start(&mut agent("doctor --interface eth1 --json"));
    while !doctor.has_ended() {
        if let Some(request) = wire.receive().filter(|frame| frame.mmtype() == 0xa000) {
            let body = [&[0x00, 0xb0, 0x52, 0, 0x22, 11][..], b"BootLoader\0"].concat();
            wire.send(&RawFrame::new(request.source(), [0x00, 0xb0, 0x52, 0, 0, 1], 0xa001, &body));
        }
    }
    assert_eq!(doctor.wait_exit(), Some(1));
    assert_fault(
        &serde_json::from_str(&doctor.stdout()).unwrap(),
        "firmware",
        "Pulse the modem's reset line first",
    );
}

/// The chain of images that a QCA7000 has: a manifest, and then the parameter block.
fn chained(block: &[u8]) -> Vec<u8> {
    let header = |image_at: u32, next: u32, image_type: u32| {
        let mut header =
            [0x0001_0001, 0, image_at, 0, 0, 0, 0, next, 0, image_type].map(u32::to_le_bytes).concat();
        header.resize(96, 0);
        header
    };
    [header(96, 0x360, 0x0e), vec![0; 0x300], header(0x3c0, u32::MAX, 0x0f), block.to_vec()].concat()
}

/// The parameters of a car's and of a charger's modem, read out in a recording.
fn recorded_modules(folder: &Path) -> [Vec<u8>; 2] {
    let mut reader = captures::Reader::open(folder.join("ev-side-abb-1.pcapng")).expect("the recording");
    let mut modules = std::collections::BTreeMap::new();
    while let Some(frame) = reader.next_frame().expect("a whole recording") {
        if frame.bytes.get(12..17) == Some(&[0x88, 0xe1, 0, 0xb1, 0xa0]) {
            let module = modules.entry(hex::encode(&frame.bytes[6..12])).or_insert_with(|| vec![0; 0x4000]);
            let (length, offset) = window(&frame.bytes[41..]);
            module[offset..offset + length].copy_from_slice(&frame.bytes[47..47 + length]);
        }
    }
    ["9848275a3ce6", "bcf2aff1c811"].map(|modem| modules.remove(modem).expect("a module"))
}

#[test]
fn a_cars_and_a_chargers_parameters_are_told_apart_in_a_chain_of_images() {
    let made_up = [chained(&module(1, 1)), chained(&module(2, 2))];
    let folder = std::env::var_os("EVSE_AGENT_CAPTURES").filter(|folder| !folder.is_empty());
    let recorded = folder.map(|folder| recorded_modules(Path::new(&folder)));
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    for [cars, chargers] in std::iter::once(made_up).chain(recorded) {
        assert_fault(&examine(&mut car, "--read-only", &cars), "role", "a car's");
        assert_eq!(finding(&examine(&mut car, "--read-only", &chargers), "role")["verdict"], "ok");
    }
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
