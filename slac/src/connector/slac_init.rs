//! TT_EVSE_SLAC_init: how long a plugged-in car has to match, and the E/F steps that follow if it does not.

use core::time::Duration;

use super::context::Context;
use super::timers::Timer;
use crate::{Event, Reason};

/// An E/F step would cut off a run, so the timer is extended, but not for ever: the run may be a neighbour's.
const EXTENSION: Duration = Duration::from_secs(1);
const MAX_EXTENSIONS: u8 = 12;

#[derive(Default)]
pub(super) struct SlacInit {
    phase: Phase,
    /// How many of C_sequ_retry are used.
    ef_steps: u8,
    extensions: u8,
    heard_request: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Listening,
    /// After D-LINK_TERMINATE the car may sleep until it toggles the pilot.
    Terminated,
    /// The timer ran out without a match.
    Expired,
}

impl SlacInit {
    /// Starts the timer. Without a pilot nobody knows when a car came, so it never runs.
    pub(super) fn start(&mut self, cx: &mut Context) {
        *self = Self { ef_steps: self.ef_steps, ..Self::default() };
        if cx.config.has_pilot {
            cx.start(Timer::TtEvseSlacInit);
        }
    }

    /// Stops the timer and forgets the E/F steps.
    pub(super) fn reset(&mut self, cx: &mut Context) {
        *self = Self::default();
        cx.timers.stop(Timer::TtEvseSlacInit);
    }

    pub(super) fn handle_terminate(&mut self, cx: &mut Context) {
        self.reset(cx);
        self.phase = Phase::Terminated;
    }

    pub(super) fn handle_pilot_toggle(&mut self, cx: &mut Context) {
        if self.phase == Phase::Terminated {
            self.start(cx);
        }
    }

    pub(super) fn note_request(&mut self) {
        self.heard_request = true;
    }

    pub(super) fn has_expired(&self) -> bool {
        self.phase == Phase::Expired
    }

    /// The timer ran out while a car was being measured or was choosing.
    pub(super) fn handle_timeout_during_run(&mut self, cx: &mut Context) {
        if self.extensions == MAX_EXTENSIONS {
            return self.handle_timeout(cx);
        }
        self.extensions += 1;
        cx.timers.set(Timer::TtEvseSlacInit, cx.now + EXTENSION);
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if !self.heard_request {
            cx.fail(None, Reason::NoRequest);
        }
        self.request_ef_step(cx);
        self.phase = Phase::Expired;
    }

    /// Asks for an E/F step or, if none is left, for basic charging.
    pub(super) fn request_ef_step(&mut self, cx: &mut Context) {
        if self.ef_steps < cx.config.ef_retries {
            self.ef_steps += 1;
            cx.report(Event::EfStepRequested);
            // The caller may ignore the request.
            self.start(cx);
        } else {
            cx.report(Event::Fallback);
            cx.timers.stop(Timer::TtEvseSlacInit);
        }
    }
}
