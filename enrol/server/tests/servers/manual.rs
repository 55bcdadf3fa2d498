//! The manual's commands, run as they stand, and the demo.

use std::path::Path;
use std::process::Command;

use e2e::{Lab, program, run};

const MANUAL: &str = include_str!("../../../../docs/enrol-server.md");

#[test]
fn curl_and_openssl_play_the_device() {
    let lab = Lab::new();
    let blocks = MANUAL.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let script = format!("trap 'kill $(jobs -p); wait' EXIT\n{}", blocks.collect::<String>());
    let programs = Path::new(env!("CARGO_BIN_EXE_enrol-server")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("timeout");
    shell.args(["60", "bash", "-euo", "pipefail", "-c", &script]).env("PATH", path).current_dir(lab.folder());
    let output = run(&mut shell).success();
    assert!(output.contains(r#"{"type":"welcome"}"#), "{output}");
    assert!(output.contains(r#""device":"ACME-WB11-000123","data":{"power_w":11000}"#), "{output}");
}

#[test]
fn the_demo_connects_to_two_operators_and_leaves_nothing_behind() {
    let lab = Lab::new();
    let events =
        run(program("enrol-server").args(["demo", "--json"]).env("TMPDIR", lab.folder())).json_lines();
    let connections = events.iter().filter(|event| event["event"] == "service_connected");
    assert_eq!(connections.map(|event| &event["operator"]).collect::<Vec<_>>(), ["north", "south"]);
    assert_eq!(lab.folder().read_dir().unwrap().count(), 0);
}
