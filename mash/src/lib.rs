//! The MASH protocol for devices and controllers.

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
pub mod tls;
pub mod wire;
