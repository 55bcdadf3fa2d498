//! SLAC state machines for chargers and cars, free of I/O.

#![no_std]

extern crate alloc;

mod command;
mod config;
mod layer;
mod reason;
mod time;

pub use command::{Command, CommandError, ParsePilotError, Pilot};
pub use config::{
    Config, ConfigError, KeyResult, LinkConfig, ModemConfig, ModemKind, ResetPolicy, Timers, Validation, Vlan,
};
pub use rand_core;
pub use reason::{DropCause, Reason};
pub use time::Instant;
