//! The MASH protocol for devices and controllers.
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
