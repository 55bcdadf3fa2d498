//! Many cars that come to one agent at the same moment.

use std::sync::Barrier;
use std::time::Duration;

use crate::{Attempt, Lab, Process, ScriptedCar, Wire, program};

/// An agent on the interfaces `plc0`, `plc1` and so on, with a car plugged in on each.
pub struct CarPark {
    /// The agent, which prints JSON events.
    pub charger: Process,
    /// In the order of their interfaces.
    pub cars: Vec<ScriptedCar>,
}

impl CarPark {
    /// Starts the agent with this many connectors, and plugs the cars in.
    pub fn start(lab: &Lab, connectors: u8) -> Self {
        let mut command = program("evse-agent");
        command.args(["run", "--json"]);
        let mut cars = Vec::new();
        for number in 0..connectors {
            let (near, far) = (format!("plc{number}"), format!("far{number}"));
            lab.veth(&near, &far);
            command.args(["--interface", &near]);
            let mut car = ScriptedCar::new(Wire::open(&far), number);
            car.sound_gap = Duration::from_millis(20);
            cars.push(car);
        }
        let mut charger = Process::start(&mut command);
        (0..connectors).for_each(|number| charger.send_line(&format!("plc{number} B")));
        (0..connectors).for_each(|_| drop(charger.wait_event("plugged")));
        Self { charger, cars }
    }

    /// Lets every car match, each on a thread of its own.
    pub fn match_all(&mut self) -> Vec<Attempt> {
        let all_ready = Barrier::new(self.cars.len());
        let drive = |car: &mut ScriptedCar| {
            car.wait_for_new_key();
            all_ready.wait();
            let attempt = car.attempt();
            assert_eq!(Some(attempt.key), car.modem.key());
            attempt
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = self.cars.iter_mut().map(|car| scope.spawn(|| drive(car))).collect();
            threads.into_iter().map(|thread| thread.join().expect("a match")).collect()
        })
    }
}
