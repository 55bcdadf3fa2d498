//! A virtual powerline with modems, cars, crosstalk and faults, on virtual time.
//!
//! A [`Simulation`] holds stations, each a modem with a host behind it. The hosts are the state machines
//! of the `slac` crate, and they exchange real frames. The same seed always gives the same run.
//!
//! ```
//! use std::time::Duration;
//!
//! use sim::{CarModel, Happening, Simulation};
//!
//! let mut sim = Simulation::new(1);
//! let charger = sim.add_charger(slac::Config::default())?;
//! let car = sim.add_car(&CarModel::default());
//! sim.plug(car, charger, 25);
//!
//! let link = sim.run_until(Duration::from_secs(5), |record| {
//!     matches!(record.what, Happening::Charger(slac::Event::LinkUp(_)))
//! });
//! assert!(link.is_some());
//! assert_eq!(sim.modem(car).key(), sim.modem(charger).key());
//! # Ok::<(), slac::ConfigError>(())
//! ```

pub mod campaign;
mod cars;
mod charger;
mod dice;
mod habits;
mod line;
mod modem;
mod record;
mod simulation;
mod stations;

pub use cars::CarModel;
pub use charger::Charger;
pub use habits::Habit;
pub use line::Impairments;
pub use modem::{Attachment, Modem, ModemConfig, ModemFault, ModemModel, Role, Storage};
pub use record::{Happening, Record, Station};
pub use simulation::Simulation;
pub use stations::Stations;
