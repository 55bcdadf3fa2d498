//! Validation: the car toggles the pilot, and only the charger on its cable can count the toggles.

use core::time::Duration;

use mme::{BROADCAST, MacAddr, ValidateCnf, ValidateReq, ValidateResult};

use super::Event;
use super::context::Context;
use crate::retry::Retry;
use crate::timing::{C_EV_MATCH_RETRY, TIMEOUT_UNIT, TT_EVSE_VALD_TOGGLE};
use crate::{Instant, Pilot};

pub(super) struct Validation {
    pub(super) charger: MacAddr,
    step: Step,
    /// Until when the car waits for a charger that is counting for another.
    queues_until: Instant,
}

enum Step {
    Offering(Retry),
    /// With an odd number of edges left, the pilot is in C. With none, the count is awaited.
    Toggling {
        toggles: u8,
        edges_left: u8,
    },
}

pub(super) enum ValidationOutcome {
    Open,
    Ours,
    NotOurs,
}

impl Validation {
    pub(super) fn begin(cx: &mut Context, charger: MacAddr) -> Self {
        cx.ask(charger, request(0));
        Self { charger, step: Step::Offering(Retry::STANDARD), queues_until: cx.now + TT_EVSE_VALD_TOGGLE }
    }

    pub(super) fn handle_answer(&mut self, cx: &mut Context, answer: &ValidateCnf) -> ValidationOutcome {
        match (&self.step, answer.result) {
            (Step::Offering(_), ValidateResult::READY) => {
                self.begin_toggling(cx);
                ValidationOutcome::Open
            }
            (Step::Offering(_), ValidateResult::NOT_READY) if cx.now < self.queues_until => {
                // The request was answered, so the next one is no repeat.
                self.step = Step::Offering(Retry::times(1 + C_EV_MATCH_RETRY));
                ValidationOutcome::Open
            }
            (Step::Offering(_), ValidateResult::NOT_REQUIRED) => ValidationOutcome::Ours,
            (Step::Toggling { toggles, edges_left: 0 }, ValidateResult::SUCCESS) => {
                if *toggles == answer.toggles { ValidationOutcome::Ours } else { ValidationOutcome::NotOurs }
            }
            (Step::Offering(_) | Step::Toggling { edges_left: 0, .. }, ValidateResult::FAILURE) => {
                ValidationOutcome::NotOurs
            }
            _ => ValidationOutcome::Open,
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) -> ValidationOutcome {
        let timing = cx.config.timing;
        match &mut self.step {
            Step::Toggling { edges_left: 0, .. } => {
                return ValidationOutcome::NotOurs;
            }
            Step::Offering(retry) => {
                if !retry.again() {
                    return ValidationOutcome::NotOurs;
                }
                cx.ask(self.charger, request(0));
            }
            Step::Toggling { edges_left, .. } => {
                *edges_left -= 1;
                cx.report(Event::Pilot(if *edges_left % 2 == 1 { Pilot::C } else { Pilot::B }));
                let answer_time = if *edges_left == 0 { timing.match_response } else { Duration::ZERO };
                cx.wait(timing.toggle_state.saturating_add(answer_time));
            }
        }
        ValidationOutcome::Open
    }

    pub(super) fn abandon(self, cx: &mut Context) {
        if matches!(self.step, Step::Toggling { edges_left, .. } if edges_left % 2 == 1) {
            cx.report(Event::Pilot(Pilot::B));
        }
    }

    fn begin_toggling(&mut self, cx: &mut Context) {
        let state = cx.config.timing.toggle_state;
        let toggles = 1 + cx.random::<1>()[0] % 3;
        // The window opens and closes in state B, and lasts (timer + 1) units.
        let window = state.saturating_mul(u32::from(2 * toggles + 1));
        let timer = window.as_millis().div_ceil(TIMEOUT_UNIT.as_millis()).clamp(2, 256) - 1;
        cx.send(BROADCAST, request(timer as u8));
        cx.wait(state);
        self.step = Step::Toggling { toggles, edges_left: 2 * toggles };
    }
}

fn request(timer: u8) -> ValidateReq {
    ValidateReq { signal_type: 0, timer, result: ValidateResult::READY }
}
