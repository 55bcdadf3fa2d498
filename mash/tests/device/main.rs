//! A device over real TLS, driven message by message so that it also meets what no sound controller sends.
#![cfg(feature = "device")]
#![allow(clippy::unwrap_used, reason = "these are tests")]

mod bad_input;
mod bench;
mod clocks;
mod commissioning;
mod limits;
mod operation;
mod runner;
mod signals;
mod storage;
