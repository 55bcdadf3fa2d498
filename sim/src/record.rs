use mme::{Bytes, Nmk};
use slac::{Instant, car};

/// Names a modem and its host. It is valid only in the [`Simulation`](crate::Simulation) that made it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Station(pub(crate) usize);

/// One thing that happened.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// When.
    pub time: Instant,
    /// Where.
    pub station: Station,
    /// What.
    pub what: Happening,
}

/// What a [`Record`] tells.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Happening {
    /// The host gave its modem a frame. Like the next, it may hold a key.
    Sent(Bytes),
    /// The modem gave its host a frame.
    Received(Bytes),
    /// The charger was told something, such as the state of its pilot.
    Command(slac::Command),
    /// The charger reported something.
    Charger(slac::Event),
    /// The car reported something.
    Car(car::Event),
    /// The modem took this key.
    KeyLoaded(Nmk),
    /// The modem began to restart, and has forgotten its key unless it has flash.
    ModemRestarted,
}

impl Record {
    /// The frame, as a capture on the host would show it.
    pub fn frame(&self) -> Option<&[u8]> {
        match &self.what {
            Happening::Sent(frame) | Happening::Received(frame) => Some(frame),
            _ => None,
        }
    }
}
