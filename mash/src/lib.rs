//! The MASH protocol for devices and controllers.

pub mod wire;
