//! Read, write, explain and replay SLAC recordings.

mod read;
mod writer;

pub use read::{Error, Frame, Reader, Warning};
pub use writer::{InterfaceId, Writer};
