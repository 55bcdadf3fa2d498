//! The built program and the device's client, over real TLS. Start these with `tests/run`.
#![allow(clippy::unwrap_used, reason = "these are tests")]

mod commands;
mod device;
mod kills;
mod manual;
mod refusals;
mod stories;
mod world;
