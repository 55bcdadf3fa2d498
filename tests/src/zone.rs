//! A zone run by `mashctl`, and agents that can join it.

use std::process::Command;

use serde_json::Value;

use crate::{Finished, Lab, Process, program, run, wait_until};

/// `mashctl` with a state folder of its own.
pub struct Mashctl {
    state: String,
}

impl Mashctl {
    /// With the empty state folder `name`.
    pub fn new(lab: &Lab, name: &str) -> Self {
        Self { state: lab.path(name) }
    }

    /// With a new local zone named "Home".
    pub fn with_zone(lab: &Lab) -> Self {
        let mashctl = Self::new(lab, "owner");
        mashctl.run("create Home").success();
        mashctl
    }

    /// The command with these words, to which more can be added.
    pub fn command(&self, words: &str) -> Command {
        let mut command = program("mashctl");
        command.args(["--state-dir", &self.state]).args(words.split_whitespace());
        command
    }

    /// Runs a command to its end.
    pub fn run(&self, words: &str) -> Finished {
        run(&mut self.command(words))
    }

    /// Runs a command that must succeed, and returns its one result.
    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        self.run(&format!("--json {words}")).json()
    }

    /// Starts a command that prints JSON lines.
    pub fn start(&self, words: &str) -> Process {
        Process::start(&mut self.command(&format!("--json {words}")))
    }

    /// Starts `serve` with these options, and waits until it listens.
    pub fn serve(&self, options: &str) -> Process {
        let mut serve = self.start(&format!("serve {options}"));
        serve.wait_event("serving");
        serve
    }

    /// Finds the agent with mDNS, commissions it, and returns its id.
    #[track_caller]
    pub fn commission(&self, agent: &MashAgent) -> String {
        self.json(&format!("commission {}", agent.qr))["id"].as_str().expect("a device id").into()
    }
}

/// An `evse-agent run --mash` that waits to be commissioned.
pub struct MashAgent {
    /// The agent, which prints JSON events.
    pub process: Process,
    /// The path of its control socket.
    pub control: String,
    /// The text of its QR code.
    pub qr: String,
}

impl MashAgent {
    /// Starts one that keeps its files under `name`, with further `options` for `run`.
    pub fn start(lab: &Lab, name: &str, options: &str) -> Self {
        let control = lab.path(&format!("{name}.sock"));
        let mut command = program("evse-agent");
        command.args(["run", "--json", "--mash", "--state-dir", &lab.path(name), "--control", &control]);
        let mut process = Process::start(command.args(options.split_whitespace()));
        let qr = wait_until("the agent's QR code", || {
            assert!(!process.has_ended(), "the agent has ended");
            let shown = run(program("evse-agent").args(["ctl", "--control", &control, "qr", "--text"]));
            (shown.code == Some(0)).then(|| shown.stdout.trim().to_owned())
        });
        Self { process, control, qr }
    }
}
