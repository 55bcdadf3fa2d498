//! Zero-touch enrolment with a grid operator: the device's side.
//!
//! A device leaves the factory with an [`Identity`] and the central party's root certificate and address. The
//! central party refers it to its operator's registration server, which issues a licence for the operator's
//! service. [`Client`] does all of that, holds the service connection, renews the licence and finds its way
//! back after any outage or move. [`Machine`] is its logic alone, free of I/O.
//!
//! ```no_run
//! use std::path::Path;
//! use enrol::{Client, Identity, JsonLines, Root, Settings};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let settings = Settings::new(
//!     "central.example:443".parse()?,
//!     Root::load(Path::new("root.pem"))?,
//!     Identity::load(Path::new("device.pem"), Path::new("device.key"))?,
//! );
//! let key = keystore::StorageKey::from_file(Path::new("storage.key"))?;
//! let client = Client::new(settings, keystore::Store::open("state", &key)?)?;
//! let (_report, reports) = tokio::sync::watch::channel(serde_json::json!({ "power_w": 0 }));
//! client.run(JsonLines::new(reports), |event| println!("{event}")).await;
//! # Ok(())
//! # }
//! ```
//!
//! To speak something else to the service, implement [`Protocol`], which is handed the bare TLS stream.

mod address;
mod client;
mod code;
mod error;
mod event;
mod failure;
mod https;
mod identity;
mod machine;
mod record;
mod requests;
mod service;
mod settings;
mod tls;
mod wire;

pub use address::Address;
pub use client::{Client, Handle};
pub use code::DeviceCode;
pub use error::Error;
pub use event::{Event, Status};
pub use failure::Failure;
pub use identity::{Identity, Root};
pub use machine::{Machine, Outcome, Stage};
pub use service::{Accepted, JsonLines, Protocol, ServiceStream};
pub use settings::{KeyAlgorithm, Settings};

/// Shared with `enrol-server`, and not part of this crate's interface.
#[doc(hidden)]
pub mod internal {
    pub use mtls::{Credentials, load_certificates, load_key, parse_response, provider};

    pub use crate::https::post;
    pub use crate::identity::{Facts, unix_time};
    pub use crate::service::{LineReader, PING_INTERVAL, SILENCE_LIMIT, send_line};
    pub use crate::tls::{Peer, connect};
    pub use crate::wire::*;
}
