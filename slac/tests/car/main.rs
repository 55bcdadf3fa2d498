//! The car's side on virtual time, against chargers and a modem that send single frames.

#![allow(clippy::unwrap_used)]

mod bench;
mod link;
mod matching;
#[cfg(feature = "secure")]
mod secure;
mod validation;
