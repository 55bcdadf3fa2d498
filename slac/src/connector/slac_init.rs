//! How long to wait for a plugged-in car to match, and what to try when it does not.

use core::time::Duration;

use super::context::Context;
use crate::{Event, Instant, Reason};

/// An E/F step would cut off a run, so it waits, but not for ever: the run may be a neighbour's.
const GRACE_STEP: Duration = Duration::from_secs(1);
const GRACE_STEPS: u8 = 12;

#[derive(Default)]
pub(super) struct SlacInit {
    deadline: Option<Instant>,
    ef_steps: u8,
    grace_used: u8,
    heard_a_car: bool,
    /// The link was ended on purpose, and the car may sleep until it toggles the pilot.
    dozing: bool,
    ran_out: bool,
}

impl SlacInit {
    /// Starts TT_EVSE_SLAC_init.
    pub(super) fn wait(&mut self, cx: &Context) {
        let deadline = cx.config.has_pilot.then_some(cx.now + cx.config.timers.first_request);
        *self = Self { deadline, ef_steps: self.ef_steps, ..Self::default() };
    }

    /// Stops the timer, for the length of an E/F step.
    pub(super) fn suspend(&mut self) {
        self.deadline = None;
    }

    pub(super) fn doze(&mut self) {
        *self = Self { dozing: true, ..Self::default() };
    }

    pub(super) fn wake(&mut self, cx: &Context) {
        if self.dozing {
            self.wait(cx);
        }
    }

    pub(super) fn hear_a_car(&mut self) {
        self.heard_a_car = true;
    }

    /// Whether the last wait has ended without a match.
    pub(super) fn ran_out(&self) -> bool {
        self.ran_out
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, run_under_way: bool) {
        if !cx.is_due(self.deadline) {
            return;
        }
        if run_under_way && self.grace_used < GRACE_STEPS {
            self.grace_used += 1;
            self.deadline = Some(cx.now + GRACE_STEP);
            return;
        }
        if !self.heard_a_car {
            cx.fail(None, Reason::NoRequest);
        }
        self.escalate(cx);
        self.ran_out = true;
    }

    /// Asks for an E/F step or, if none is left, for basic charging.
    pub(super) fn escalate(&mut self, cx: &mut Context) {
        if self.ef_steps < cx.config.ef_retries {
            self.ef_steps += 1;
            cx.report(Event::EfStepRequested);
            // The caller may ignore the request.
            self.wait(cx);
        } else {
            cx.report(Event::Fallback);
            self.deadline = None;
        }
    }
}
