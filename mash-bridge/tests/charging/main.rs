//! A charger on a manual clock, steered by real owners over TLS.
#![allow(clippy::unwrap_used, reason = "these are tests")]

mod attributes;
mod forecasts;
mod hardware;
mod limits;
mod plans;
mod replanning;
mod settings;
mod site;
mod total;
mod waking;
