//! Whether a car is there, from a control pilot that may bounce.

use super::context::Context;
use super::timers::Timer;
use crate::Pilot;

/// A lasting change of the pilot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PilotChange {
    Plugged,
    Unplugged,
    /// The pilot went to E or F with a car plugged in.
    EfStepBegan,
    EfStepEnded,
    /// The car closed its switch S2: B to C or D.
    Toggled,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cable {
    Empty,
    Plugged,
    InEfStep,
}

/// B, C and D act at once. A, E and F act when they have lasted for [`Timer::Unplug`].
pub(super) struct PilotFilter {
    pilot: Pilot,
    cable: Cable,
}

impl PilotFilter {
    pub(super) fn new() -> Self {
        Self { pilot: Pilot::A, cable: Cable::Empty }
    }

    /// The state as last reported.
    pub(super) fn state(&self) -> Pilot {
        self.pilot
    }

    pub(super) fn is_plugged(&self) -> bool {
        self.cable != Cable::Empty
    }

    /// Whether a car is there and in no E/F step, overlooking a bounce.
    pub(super) fn is_steady(&self) -> bool {
        self.cable == Cable::Plugged
    }

    /// Whether the pilot shows a car at this very moment.
    pub(super) fn shows_car(&self) -> bool {
        self.pilot.is_connected()
    }

    pub(super) fn set(&mut self, pilot: Pilot, cx: &mut Context) -> Option<PilotChange> {
        let before = self.pilot;
        self.pilot = pilot;
        if !pilot.is_connected() {
            if self.is_plugged() && pilot != before && cx.timers.end_of(Timer::Unplug).is_none() {
                cx.start(Timer::Unplug);
            }
            return None;
        }
        cx.timers.stop(Timer::Unplug);
        let change = match self.cable {
            Cable::Empty => PilotChange::Plugged,
            Cable::InEfStep => PilotChange::EfStepEnded,
            Cable::Plugged if before == Pilot::B && pilot != Pilot::B => PilotChange::Toggled,
            Cable::Plugged => return None,
        };
        self.cable = Cable::Plugged;
        Some(change)
    }

    /// [`Timer::Unplug`] has run out.
    pub(super) fn handle_timeout(&mut self) -> Option<PilotChange> {
        if self.pilot == Pilot::A {
            self.cable = Cable::Empty;
            Some(PilotChange::Unplugged)
        } else if self.cable == Cable::Plugged {
            self.cable = Cable::InEfStep;
            Some(PilotChange::EfStepBegan)
        } else {
            None
        }
    }
}
