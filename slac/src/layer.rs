//! The seam between the plain state machines and Secure SLAC.
//!
//! A layer sees each frame before the machine does, and after it. The machine deals in plain frames
//! only, and knows no more than which of them the layer vouches for.

use alloc::vec::Vec;

use mme::{MacAddr, RunId};

use crate::{DropCause, Instant, Reason};

pub(crate) trait Layer: Send {
    /// Takes a frame from the wire. Called only while a cable is plugged in.
    fn receive(&mut self, now: Instant, frame: &[u8]) -> Received;

    /// Takes a frame from the machine. A secure one goes out protected or not at all.
    fn send(&mut self, now: Instant, frame: Vec<u8>, security: Security);

    /// Names the station's own modem, whose profiles alone count. Kept across [`Self::reset`].
    fn set_modem(&mut self, modem: MacAddr);

    /// The next frame for the wire.
    fn poll_transmit(&mut self) -> Option<Vec<u8>>;

    fn poll_refusal(&mut self) -> Option<Refusal>;

    /// Forgets all peers and runs. Frames that wait to be sent are kept.
    fn reset(&mut self);
}

#[cfg_attr(not(feature = "secure"), expect(dead_code, reason = "only a layer makes more than `Plain`"))]
pub(crate) enum Received {
    /// Go on with the frame as it came. It must not touch a secure run.
    Plain,
    /// Go on with this plain frame, which passed every check. It must not touch a plain run.
    Secure(Vec<u8>),
    /// The layer has dealt with the frame.
    Taken,
    Dropped(DropCause),
}

/// Whether a run, or one of its frames, uses Secure SLAC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Security {
    Plain,
    Secure,
}

/// A peer was turned away. The machine reports this, and changes nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Refusal {
    pub(crate) peer: MacAddr,
    pub(crate) run_id: RunId,
    pub(crate) reason: Reason,
}
