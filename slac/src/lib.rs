//! SLAC state machines for chargers and cars, free of I/O.

#![no_std]

extern crate alloc;
#[cfg(test)]
extern crate std;

pub mod car;
mod command;
mod config;
mod connector;
mod event;
mod layer;
mod outbox;
mod profile;
pub mod provision;
mod reason;
mod retry;
#[cfg(feature = "secure")]
pub mod secure;
mod status;
mod time;
pub mod timing;

pub use command::{Command, CommandError, ParsePilotError, Pilot};
pub use config::{
    Config, ConfigError, KeyResult, LinkConfig, ModemConfig, ModemKind, ResetPolicy, Timers, Validation, Vlan,
};
pub use connector::Connector;
pub use event::{Attenuation, Event, ModemInfo, Run};
pub use profile::Profile;
pub use rand_core;
pub use reason::{DropCause, Reason};
pub use status::{Counters, State, Status};
pub use time::Instant;
