//! Having a test here also makes `cargo test` build the program, which those in the top `tests` folder start.

mod layers;

use std::process::Command;

#[test]
fn a_mistyped_command_is_wrong_usage_and_gets_a_suggestion() {
    let output = Command::new(env!("CARGO_BIN_EXE_evse-agent")).arg("docter").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("'doctor'"), "{output:?}");
}

#[test]
fn help_ends_with_examples_however_it_is_asked_for() {
    for words in ["ctl pilot -h", "ctl pilot --help", "help ctl pilot", "ctl help pilot"] {
        let output = Command::new(env!("CARGO_BIN_EXE_evse-agent")).args(words.split(' ')).output().unwrap();
        assert!(
            output.status.success() && output.stdout.ends_with(b"Examples:\n  evse-agent ctl pilot B\n"),
            "{output:?}"
        );
    }
}
