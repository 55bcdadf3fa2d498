//! A zone's life, with real owners and devices over real TLS, on a clock that the tests move.
//!
//! A test named `tc_...` is that case of MASH's zone lifecycle specification, section 11.
#![allow(clippy::unwrap_used, reason = "the helpers are test code too")]

mod adding;
mod admins;
mod controller_certificate;
mod creation;
mod peers;
mod relay;
mod removal;
mod renewal;
mod setup_codes;
mod storage;
mod wishes;
mod world;
mod years;
