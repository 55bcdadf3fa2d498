//! The simulator, and the two state machines on it.

#[cfg(feature = "secure")]
mod attacks;
mod campaign;
mod car;
mod line;
mod loss;
mod models;
mod modem;
mod regressions;
mod sabotage;
#[cfg(feature = "secure")]
mod secure;
mod stations;
mod supervisor;

use std::time::Duration;

use mme::{Frame, Message};
use sim::{CarModel, Happening, Record, Simulation, Station};

/// One charger with a key, and one car that is not yet plugged in.
fn bench(seed: u64, model: &CarModel) -> (Simulation, Station, Station) {
    let mut sim = Simulation::new(seed);
    let charger = sim.add_charger(slac::Config::default()).expect("the defaults are in range");
    let car = sim.add_car(model);
    sim.run_for(millis(100));
    (sim, charger, car)
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The messages that a station's host was given.
fn received(records: &[Record], station: Station) -> Vec<Message> {
    let frames = records.iter().filter_map(|record| match &record.what {
        Happening::Received(frame) if record.station == station => Frame::decode(frame).ok(),
        _ => None,
    });
    frames.map(|frame| frame.message).collect()
}

fn car_events(records: &[Record]) -> Vec<slac::car::Event> {
    let event =
        |record: &Record| if let Happening::Car(event) = &record.what { Some(event.clone()) } else { None };
    records.iter().filter_map(event).collect()
}
