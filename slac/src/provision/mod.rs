//! How a station gets its network key when no car is involved: by password, under its device access key
//! (DAK), at the push of a button (unicast key exchange, UKE), or from an authentication server.
//!
//! A [`Station`] plays every role. Feed it with the `handle_` methods; after each call, drain
//! [`poll_transmit`](Station::poll_transmit), [`poll_event`](Station::poll_event) and
//! [`poll_question`](Station::poll_question), and set a timer for [`poll_timeout`](Station::poll_timeout).
//!
//! Behind a Qualcomm modem, choose [`Route::Qualcomm`].
//!
//! ```
//! use mme::{Dak, MacAddr};
//! use rand_chacha::{ChaCha20Rng, rand_core::SeedableRng};
//! use slac::Instant;
//! use slac::provision::{Command, Config, NetworkKey, Station};
//!
//! let (now, dak) = (Instant::ZERO, Dak::from_password("on the device's label"));
//! let mut config = Config::default();
//! config.key = Some(NetworkKey::from_password("the depot's network password"));
//! let mut giver = Station::new(config, MacAddr(2, 0, 0, 0, 0, 1), ChaCha20Rng::seed_from_u64(1), now);
//!
//! let mut config = Config::default();
//! config.dak = Some(dak.clone());
//! let mut taker = Station::new(config, MacAddr(2, 0, 0, 0, 0, 2), ChaCha20Rng::seed_from_u64(2), now);
//!
//! giver.handle_command(Command::AddDevice { dak, mac: None }, now)?;
//! while let Some(frame) = giver.poll_transmit() {
//!     taker.handle_frame(&frame, now);
//!     while let Some(frame) = taker.poll_transmit() {
//!         giver.handle_frame(&frame, now);
//!     }
//! }
//! assert_eq!(taker.key(), giver.key());
//! # Ok::<(), slac::provision::Reason>(())
//! ```

mod button;
mod command;
mod config;
mod context;
mod event;
mod giver;
mod modem;
mod neighbours;
mod qualcomm;
mod server;
mod station;
mod taker;

pub use command::Command;
pub use config::{Config, Membership, NetworkKey, Route};
pub use event::{Event, Method, Reason, Status};
pub use server::{Answer, AuthenticationServer, Question};
pub use station::Station;
