//! `evse-agent run` and the commands around it, on real sockets.

mod addresses;
mod configuration;
mod control;
mod controllers;
mod doctor;
mod enrolment;
mod interfaces;
mod many_connectors;
mod matching;
mod old_kernel;
mod packet_socket;
mod planning;
mod plc_utils;
mod priority;
mod provision;
mod released;
mod resilience;
mod secure;
mod simulator;
mod streams;
mod test_bench;
mod tshark;
mod zone_member;

use std::process::Command;

use e2e::{Lab, Process, ScriptedCar, Wire, program};

fn agent(words: &str) -> Command {
    let mut command = program("evse-agent");
    command.args(words.split_whitespace());
    command
}

/// Makes the interface `name`, with a car on its far end.
fn cable(lab: &Lab, name: &str, number: u8) -> ScriptedCar {
    let far = format!("{name}far");
    lab.veth(name, &far);
    ScriptedCar::new(Wire::open(&far), number)
}

/// Starts an agent on `eth1`, and waits until its modem is ready.
fn charger(lab: &Lab, flags: &str) -> (Process, ScriptedCar) {
    let mut car = cable(lab, "eth1", 1);
    let mut charger = Process::start(&mut agent(&format!("run --interface eth1 --json {flags}")));
    car.wait_for_new_key();
    charger.wait_event("modem_ready");
    (charger, car)
}

/// Plays the modem until the agent has printed this event `count` times.
fn serve_until_event(car: &mut ScriptedCar, charger: &Process, event: &str, count: usize) {
    let field = format!(r#""event":"{event}""#);
    car.serve_until(event, |_, _| (charger.stdout().matches(&field).count() >= count).then_some(()));
}
