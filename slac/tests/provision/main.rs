//! A station that gives or takes a network key, frame by frame on virtual time.

#![allow(clippy::unwrap_used)]

mod bad_messages;
mod bench;
mod button;
mod examples;
mod exchanges;
mod modem;
mod neighbours;
mod qualcomm;
mod server;
