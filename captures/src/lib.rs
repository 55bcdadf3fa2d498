//! Read, write, explain and replay SLAC recordings.
//!
//! | To | Use |
//! |---|---|
//! | read the frames of a pcap or pcapng file | [`Reader`] |
//! | learn who tried to match, and why it failed | [`Inspector`], then [`Report`] |
//! | see what our charger would have answered | [`Replay`], then [`ReplayReport`] |
//! | sum up many recordings | [`Fleet`] |
//! | write frames to a file | [`Writer`] |
//! | keep a connector's last attempts in memory | [`FlightRecorder`] |
//!
//! No input causes a panic, and memory does not grow with the length of a recording. The feature
//! `secure` reads the signed messages of Secure SLAC, without checking their signatures.

#![forbid(unsafe_code)]

mod inspect;
mod journal;
mod read;
mod recorder;
mod replay;
mod report;
mod words;
mod writer;

pub use inspect::{Attempt, Inspector, NEIGHBOUR_DB, Outcome, Summary};
pub use read::{Error, Frame, Idle, Reader, Warning};
pub use recorder::FlightRecorder;
pub use replay::{Replay, Replayed, Verdict};
#[doc(hidden)]
pub use report::page;
pub use report::{Fleet, ReplayReport, Report};
pub use writer::{InterfaceId, Writer};
