//! How a live input says that time passes.

use std::io;
use std::time::Duration;

/// The error with which a live input says that it has waited this long for bytes, and will go on.
///
/// An [`Inspector`](crate::Inspector) then yields the attempts that have ended meanwhile, without
/// waiting for a further frame. The input must not be compressed.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("no input has come for {0:?}")]
pub struct Idle(pub Duration);

impl Idle {
    /// The wait that `error` reports, if it is no real error.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref().copied()
    }
}

impl From<Idle> for io::Error {
    fn from(idle: Idle) -> Self {
        Self::new(io::ErrorKind::WouldBlock, idle)
    }
}
