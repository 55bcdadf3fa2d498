//! SLAC, the exchange by which an electric car and a charger find each other on the powerline (HomePlug
//! Green PHY chapter 13, ISO 15118-3 Annex A).
//!
//! The state machines here have no socket, clock or randomness of their own, and need only `alloc`. You pass
//! in frames, commands and the time, and take out frames, events and the next deadline. So the same machine
//! runs in a daemon, on a microcontroller, and on virtual time in a test.
//!
//! | To | Use |
//! |---|---|
//! | be a charger | [`Connector`], set up by a [`Config`] and its [`Profile`] |
//! | tell it the pilot and D-LINK requests | [`Command`] |
//! | learn what happened, and why | [`Event`], [`Reason`], [`Status`] |
//! | be a car | [`car::Car`] |
//! | sign sounds and encrypt the key | the module `secure`, behind the feature of that name |
//! | give a modem its key by password or button | [`provision`] |
//! | look up a timer of the standard | [`timing`] |
//!
//! # Driving a connector
//!
//! After each input, send every frame and take every event. Then wait for the next frame, pilot change or
//! deadline. On Linux, the crate `mme-socket` has the socket; the crate `sim` has modems and cars for tests.
//!
//! ```
//! use slac::rand_core::CryptoRng;
//! use slac::{Command, Config, Connector, Event, Instant, MacAddr, Pilot};
//!
//! enum Input {
//!     Frame(Vec<u8>),
//!     Pilot(Pilot),
//!     Deadline,
//! }
//!
//! /// What your board provides.
//! trait Board {
//!     fn now(&self) -> Instant;
//!     fn send(&mut self, frame: &[u8]);
//!     fn wait(&mut self, deadline: Option<Instant>) -> Input;
//!     fn start_iso_15118(&mut self, car: MacAddr);
//! }
//!
//! fn serve(
//!     board: &mut impl Board,
//!     address: MacAddr,
//!     rng: impl CryptoRng + Send + 'static,
//! ) -> Result<(), Box<dyn core::error::Error>> {
//!     let mut connector = Connector::new(Config::default(), address, rng, board.now())?;
//!     loop {
//!         match board.wait(connector.poll_timeout()) {
//!             Input::Frame(frame) => connector.handle_frame(&frame, board.now()),
//!             Input::Pilot(state) => connector.handle_command(Command::Pilot(state), board.now())?,
//!             Input::Deadline => connector.handle_timeout(board.now()),
//!         }
//!         while let Some(frame) = connector.poll_transmit() {
//!             board.send(&frame);
//!         }
//!         while let Some(event) = connector.poll_event() {
//!             if let Event::LinkUp(run) = event {
//!                 board.start_iso_15118(run.pev_mac);
//!             }
//!         }
//!     }
//! }
//! ```
//!
//! The generator makes the network keys, so seed it from a true source of randomness.
//!
//! # What you can rely on
//!
//! - No frame or command makes a machine panic or grow without bound.
//! - A key goes only to a car that was measured and that named this charger. No event or log line holds one.
//! - The `log` crate is told, at the level `trace`, each change of state and why each frame was dropped.
//!
//! The crates in these signatures are re-exported: [`mme`], the frames, and [`rand_core`].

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
pub use mme::{self, MacAddr, RunId};
pub use profile::Profile;
pub use rand_core;
pub use reason::{DropCause, Reason};
pub use status::{Counters, State, Status};
pub use time::Instant;
