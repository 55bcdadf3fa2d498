//! Finding our programs, and running a program to its end.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

/// A command for `evse-agent`, `mashctl` or `enrol-server`, built with the same profile as the caller.
pub fn program(name: &str) -> Command {
    let caller = std::env::current_exe().expect("the test's own path");
    let path = caller.ancestors().skip(1).take(2).map(|folder| folder.join(name)).find(|path| path.is_file());
    Command::new(path.unwrap_or_else(|| panic!("{name} is not built: start the tests with tests/run")))
}

/// The top folder of the checkout.
pub fn project_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Runs a program with no input until it ends.
pub fn run(command: &mut Command) -> Finished {
    run_with_input(command, &[])
}

/// Runs a program until it ends, with `input` as its standard input.
pub fn run_with_input(command: &mut Command, input: &[u8]) -> Finished {
    let description = format!("{command:?}");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot start {description}: {error}"));
    let mut stdin = child.stdin.take().expect("a piped input");
    let output = std::thread::scope(|scope| {
        // A program may end without reading its input.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().expect("the program's output")
    });
    Finished {
        code: output.status.code(),
        stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        description,
    }
}

/// What a program left behind.
#[derive(Debug)]
pub struct Finished {
    /// Its exit code, unless a signal ended it.
    pub code: Option<i32>,
    /// Its results.
    pub stdout: String,
    /// Its log.
    pub stderr: String,
    description: String,
}

impl Finished {
    /// Requires exit code 0, and returns stdout.
    #[track_caller]
    pub fn success(self) -> String {
        self.require(0).stdout
    }

    /// Requires this exit code, and returns stderr.
    #[track_caller]
    pub fn failure(self, code: i32) -> String {
        self.require(code).stderr
    }

    /// Requires exit code 0, and reads stdout as one JSON value.
    #[track_caller]
    pub fn json(self) -> Value {
        parse_json(&self.success())
    }

    /// Requires exit code 0, and reads each line of stdout as JSON.
    #[track_caller]
    pub fn json_lines(self) -> Vec<Value> {
        self.success().lines().map(parse_json).collect()
    }

    #[track_caller]
    fn require(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}{}", self.description, self.stdout, self.stderr);
        self
    }
}

pub(crate) fn parse_json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("not JSON ({error}): {text}"))
}
