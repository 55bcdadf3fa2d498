//! MASH for devices and their controllers.
//!
//! MASH is a protocol for energy management on a local network. A *controller*, such as a home's energy manager
//! or a grid operator's box, owns a *zone*: a certificate authority and the devices that it has commissioned with
//! the setup code on their labels. They find each other with mDNS and exchange CBOR over mutual TLS 1.3. A device
//! has *endpoints* (on a charger, its connectors), each with *features* that have attributes and commands. It can
//! be in five zones at once, and obeys the smallest of their limits.
//!
//! | Module | Holds | Cargo feature |
//! |---|---|---|
//! | [`device`] | A device: it joins zones, stores their limits and signals, and says what it may draw | `device` |
//! | [`controller`] | A zone's owner: it commissions members, renews their certificates and repeats what it wants of them | `controller` |
//! | [`wire`] | Messages, values and the numbers of features and attributes | |
//! | [`discovery`], [`qr`] | mDNS, and the payload of a device's label | |
//! | [`pki`], [`pase`], [`tls`] | Certificates, the proof of the setup code, and the handshakes | |
//! | [`chart`] | Prices, limits and a plan as SVG | |
//! | [`clock`] | The time, which a test can replace | |
//!
//! Both features are on by default; `simulation` adds connections on virtual time for tests. Everything runs on
//! Tokio, and one thread is enough. Keys and limits are kept in a [`keystore::Store`]. This crate knows nothing of
//! chargers: `mash-bridge` makes one of a [`device::Device`], and `mashctl` is a controller for the command line.
//!
//! # A heater and its energy manager
//!
//! ```
//! use mash::controller::{Delivery, Options, Owner, Target, Wish, ZoneSettings};
//! use mash::device::{Config, Device, Endpoint, Info, Limits};
//! use mash::discovery::Discovery;
//! use mash::keystore::{StorageKey, Store};
//! use mash::pki::ZoneType;
//! use mash::tokio::net::TcpListener;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let state_dir = folder.path();
//! let (key, _) = StorageKey::find(None, state_dir)?;
//! // On a real network, each side has its own `Discovery::mdns`.
//! let discovery = Discovery::in_memory();
//!
//! // The heater draws up to 3 kW on endpoint 1. It is in no zone, so it waits to be commissioned.
//! let mut config = Config::new(Info::new("Acme", "Heater", "SN-1"), discovery.clone());
//! config.endpoints.push(Endpoint::new(7).with_limits(Limits::new(3_000_000)));
//! let listener = TcpListener::bind("127.0.0.1:0").await?;
//! let heater = Device::start(config, Store::open(state_dir.join("heater"), &key)?, listener)?;
//!
//! // The manager makes a zone, adds the heater by its QR code, and limits it to 1 kW for an hour.
//! let store = Store::open(state_dir.join("zone"), &key)?;
//! let owner = Owner::create(store, &ZoneSettings::new("Home", ZoneType::Local), Options::new(discovery))?;
//! let member = owner.commission(&Target::new(heater.qr())).await?;
//! let limit = Wish::Limit { milliwatts: 1_000_000, cause: 3, duration_s: Some(3600) };
//! let receipt = owner.want(member.id, &[1], limit).await?;
//!
//! assert_eq!(receipt.deliveries, [(1, Delivery::Acknowledged)]);
//! assert_eq!(heater.control(1).and_then(|control| control.limit_mw), Some(1_000_000));
//! # Ok(()) }
//! ```
//!
//! From there the heater obeys [`device::Device::control`] each time [`device::Changes::next`] returns, and the
//! manager runs [`controller::Owner::serve`]. Power is in mW, current in mA, energy in mWh and time in Unix seconds.
// Each side leaves some of the shared helpers unused.
#![cfg_attr(not(all(feature = "controller", feature = "device")), allow(dead_code))]

pub mod chart;
pub mod clock;
#[cfg(feature = "controller")]
pub mod controller;
#[cfg(feature = "device")]
pub mod device;
pub mod discovery;
pub mod pase;
pub mod pki;
pub mod qr;
mod random;
#[cfg(feature = "simulation")]
pub mod simulation;
pub mod tls;
mod transport;
pub mod wire;

// The crates whose types appear in this one's signatures.
#[doc(no_inline)]
pub use {keystore, tokio, tokio_rustls, zeroize};
