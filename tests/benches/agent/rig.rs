//! A charger on a cable, and what Linux knows about its process.

use std::process::{Command, Stdio};
use std::time::Duration;

use e2e::{Lab, Process, ScriptedCar, Wire, program};

pub(crate) struct Rig {
    pub(crate) charger: Process,
    pub(crate) car: ScriptedCar,
    is_agent: bool,
}

impl Rig {
    /// The agent on a new cable, with its key loaded.
    pub(crate) fn agent(lab: &Lab, interface: &str, flags: &str, stdout: Stdio) -> Self {
        let mut car = cable(lab, interface);
        let charger = Process::start_with_stdout(&mut agent_command(lab, interface, flags), stdout);
        car.wait_for_new_key();
        Self { charger, car, is_agent: true }
    }

    /// Debian's `evse`, without its pauses and with its log discarded.
    pub(crate) fn c_tool(lab: &Lab, interface: &str) -> Self {
        let mut car = cable(lab, interface);
        let profile =
            lab.write("evse.ini", "[default]\nsettle time = 0\ncharge time = 0\nresponse type = 1\n");
        let script = r#"exec evse -q -i "$0" -p "$1" 2>/dev/null"#;
        let charger = Process::start(Command::new("sh").args(["-c", script, interface, &profile]));
        car.wait_for_new_key();
        Self { charger, car, is_agent: false }
    }

    /// One plug-in with a match. `pause` lets the charger fall asleep before the car speaks.
    pub(crate) fn visit(&mut self, pause: Duration) {
        if self.is_agent {
            self.charger.send_line("B");
        }
        std::thread::sleep(pause);
        let attempt = self.car.attempt();
        assert_eq!(Some(attempt.key), self.car.modem.key());
        if self.is_agent {
            std::thread::sleep(pause);
            self.charger.send_line("A");
            self.car.wait_for_new_key();
        }
    }

    /// `VmHWM` or `VmRSS`, in KiB.
    pub(crate) fn memory(&self, field: &str) -> u64 {
        self.charger.memory_kib(field)
    }

    /// Of its main thread.
    pub(crate) fn processor_time(&self) -> Duration {
        let times = std::fs::read_to_string(format!("/proc/{}/schedstat", self.charger.id()))
            .expect("a live process");
        Duration::from_nanos(times.split(' ').next().and_then(|time| time.parse().ok()).expect("a number"))
    }

    /// How often any of its threads has gone to sleep.
    pub(crate) fn wake_ups(&self) -> u64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.charger.id())).expect("a live process");
        let status = |thread: std::fs::DirEntry| format!("{}/status", thread.path().display());
        threads.flatten().map(|thread| status_field(&status(thread), "voluntary_ctxt_switches")).sum()
    }
}

pub(crate) fn cable(lab: &Lab, interface: &str) -> ScriptedCar {
    let far_end = format!("{interface}-car");
    lab.veth(interface, &far_end);
    ScriptedCar::new(Wire::open(&far_end), 1)
}

/// Without a debounce, so that one car can follow another at once.
pub(crate) fn agent_command(lab: &Lab, interface: &str, flags: &str) -> Command {
    let file = lab.write("agent.toml", "slac.timers.unplug_ms = 0\n");
    let mut command = program("evse-agent");
    command.args(["run", "--json", "--pilot", "stdin", "--config", &file, "--interface", interface]);
    command.args(flags.split_whitespace());
    command
}

pub(crate) fn mash_flags(lab: &Lab) -> String {
    format!("--mash --state-dir {} --control {}", lab.path("state"), lab.path("control.sock"))
}

/// An unoptimised build only shows that the benchmark works, so it does a twentieth of the rounds.
pub(crate) fn rounds(full: usize) -> usize {
    if cfg!(debug_assertions) { full.div_ceil(20) } else { full }
}

pub(crate) fn quantile_ms(times: &mut [Duration], share: f64) -> f64 {
    times.sort();
    times[((times.len() - 1) as f64 * share) as usize].as_secs_f64() * 1e3
}

fn status_field(path: &str, field: &str) -> u64 {
    let status = std::fs::read_to_string(path).expect("a live process");
    let value = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1));
    value.and_then(|value| value.parse().ok()).expect("a number")
}
