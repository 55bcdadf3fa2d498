//! Whether a car is there, from a pilot that may bounce.

use core::time::Duration;

use crate::{Instant, Pilot};

/// A lasting change of the pilot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    Plugged,
    Unplugged,
    /// The pilot went to E or F with a car plugged in.
    Interrupted,
    /// The pilot came back from E or F.
    Restored,
    /// The car closed its switch: B to C or D.
    Closed,
}

pub(super) struct PilotFilter {
    pilot: Pilot,
    plugged: bool,
    interrupted: bool,
    /// When a pilot that shows no car has lasted long enough to be believed.
    settles: Option<Instant>,
}

impl PilotFilter {
    pub(super) fn new() -> Self {
        Self { pilot: Pilot::A, plugged: false, interrupted: false, settles: None }
    }

    pub(super) fn pilot(&self) -> Pilot {
        self.pilot
    }

    pub(super) fn is_plugged(&self) -> bool {
        self.plugged
    }

    /// Whether a car is there, overlooking a bounce.
    pub(super) fn is_steady(&self) -> bool {
        self.plugged && !self.interrupted
    }

    /// Whether the pilot shows a car at this very moment.
    pub(super) fn shows_car(&self) -> bool {
        self.pilot.is_connected()
    }

    pub(super) fn set(&mut self, pilot: Pilot, debounce: Duration, now: Instant) -> Option<Change> {
        let before = core::mem::replace(&mut self.pilot, pilot);
        if !pilot.is_connected() {
            if self.plugged && pilot != before {
                self.settles.get_or_insert(now + debounce);
            }
            return None;
        }
        self.settles = None;
        if !core::mem::replace(&mut self.plugged, true) {
            return Some(Change::Plugged);
        }
        if core::mem::take(&mut self.interrupted) {
            return Some(Change::Restored);
        }
        (before == Pilot::B && pilot != Pilot::B).then_some(Change::Closed)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.settles
    }

    pub(super) fn settle(&mut self, now: Instant) -> Option<Change> {
        self.settles.take_if(|settles| *settles <= now)?;
        if self.pilot == Pilot::A {
            *self = Self::new();
            return Some(Change::Unplugged);
        }
        (!core::mem::replace(&mut self.interrupted, true)).then_some(Change::Interrupted)
    }
}
