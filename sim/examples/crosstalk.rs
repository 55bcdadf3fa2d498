//! A Taycan on a lossy line hears two chargers, while its own charger's modem refuses the first keys.
//!
//! ```text
//! cargo run -p sim --example crosstalk
//! ```

use std::error::Error;
use std::time::Duration;

use sim::{CarModel, Happening, Impairments, ModemFault, Simulation};

fn main() -> Result<(), Box<dyn Error>> {
    let mut sim = Simulation::new(1);
    let ours = sim.add_charger(slac::Config::default())?;
    let neighbour = sim.add_charger(slac::Config::default())?;
    let car = sim.add_car(&CarModel::named("taycan").ok_or("no such model")?);

    sim.impair_line(Impairments::loss(0.1));
    sim.break_modem(ours, ModemFault::RefuseKeys(2));
    sim.set_pilot(neighbour, slac::Pilot::B);
    sim.couple(car, neighbour, 58);
    sim.plug(car, ours, 31);

    for record in sim.run_for(Duration::from_secs(5)) {
        if let Happening::Charger(event) = &record.what {
            let charger = if record.station == ours { "ours" } else { "neighbour" };
            let reason = event.reason().map_or("", slac::Reason::sentence);
            println!("{:5} ms  {charger:10} {} {reason}", record.time.as_micros() / 1000, event.name());
        }
    }
    if sim.is_linked(car, ours) { Ok(()) } else { Err("the car has no link to its charger".into()) }
}
