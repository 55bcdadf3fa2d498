//! A charger on a manual clock, steered by real owners over TLS.
#![allow(clippy::unwrap_used, reason = "these are tests")]

mod hardware;
mod plans;
mod site;
