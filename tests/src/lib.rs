//! The harness of the end-to-end tests: private networks, and the programs that run in them.
//!
//! Everything here panics with an explanation when it fails, since only tests and benchmarks call it.

mod browser;
mod car;
mod car_park;
mod lab;
mod modem;
mod pev;
mod process;
mod programs;
mod secure;
mod wire;
mod zone;

pub use browser::Browser;
pub use car::{Attempt, Measured, ScriptedCar};
pub use car_park::CarPark;
pub use lab::{Host, Lab};
pub use modem::MockModem;
pub use pev::PevRig;
pub use process::{Process, wait_until};
pub use programs::{Finished, program, project_root, run, run_with_input};
pub use secure::SecureRig;
pub use wire::{BROADCAST, Mac, RawFrame, Wire};
pub use zone::{MashAgent, Mashctl};

use std::time::Duration;

/// How long any wait lasts before it fails the test. Only a broken test takes this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
