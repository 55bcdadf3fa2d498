//! Having a test here also makes `cargo test` build the program, which those in the top `tests` folder start.

use std::process::Command;

#[test]
fn a_mistyped_command_is_wrong_usage_and_gets_a_suggestion() {
    let output = Command::new(env!("CARGO_BIN_EXE_mashctl")).arg("comission").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("'commission'"), "{output:?}");
}
