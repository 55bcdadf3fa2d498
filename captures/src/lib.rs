//! Read, write, explain and replay SLAC recordings.

mod read;
mod recorder;
mod writer;

pub use read::{Error, Frame, Reader, Warning};
pub use recorder::FlightRecorder;
pub use writer::{InterfaceId, Writer};
