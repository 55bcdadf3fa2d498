//! CM_VALIDATE: a car that is unsure of its choice toggles the pilot, and we tell it what we counted.

use core::time::Duration;

use mme::{MacAddr, ValidateCnf, ValidateReq, ValidateResult};

use super::context::{Context, require};
use super::timers::Timer;
use crate::timing::TIMEOUT_UNIT;
use crate::{Config, DropCause, Validation};

/// The only signal type: the car toggles its switch S2.
const S2_TOGGLES: u8 = 0;

/// What a CM_VALIDATE.REQ amounts to.
#[derive(Clone, Copy)]
pub(super) enum ValidateRequest {
    /// The car asks whether we can count.
    Step1,
    /// The car begins to toggle, and wants the count after `window`.
    Step2 { window: Duration },
    /// The car says that it is not ready after all.
    Cancelled,
    /// We will not count, and answer with this.
    Refused(ValidateResult),
}

/// There is one pilot, so one car validates at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PilotUse {
    Free,
    ThisCar,
    AnotherCar,
}

impl ValidateRequest {
    pub(super) fn of(request: &ValidateReq, pilot: PilotUse, cx: &Context) -> Result<Self, DropCause> {
        let config = &cx.config;
        if request.signal_type != S2_TOGGLES {
            // A car may offer another signal, but not change it halfway (CmValidate 004).
            require(is_step_1(request) && pilot != PilotUse::ThisCar, DropCause::BadField)?;
            return Ok(Self::Refused(ValidateResult::FAILURE));
        }
        Ok(match (config.validation, pilot) {
            (Validation::Unsupported, _) => Self::Refused(ValidateResult::FAILURE),
            _ if !config.has_pilot => Self::Refused(ValidateResult::NOT_REQUIRED),
            (Validation::NotRequired, PilotUse::AnotherCar) => Self::Refused(ValidateResult::NOT_REQUIRED),
            (_, PilotUse::AnotherCar) => Self::Refused(ValidateResult::NOT_READY),
            _ if request.result != ValidateResult::READY => Self::Cancelled,
            _ if is_step_1(request) => Self::Step1,
            _ => {
                let asked = TIMEOUT_UNIT * (u32::from(request.timer) + 1);
                Self::Step2 { window: asked.min(Timer::TtEvseValdToggle.length(cx)) }
            }
        })
    }
}

/// The answer to the first step, from a connector that will count.
pub(super) fn answer_to_step_1(config: &Config) -> ValidateResult {
    match config.validation {
        Validation::NotRequired => ValidateResult::NOT_REQUIRED,
        _ => ValidateResult::READY,
    }
}

/// The answer to the second step. "Not required" is what a board sets whose pilot source reports no C, and
/// a count of 0 from such a board would send its own car away.
pub(super) fn answer_to_step_2(toggles: u8, config: &Config) -> ValidateResult {
    match (config.validation, toggles) {
        (Validation::NotRequired, 0) => ValidateResult::NOT_REQUIRED,
        _ => ValidateResult::SUCCESS,
    }
}

pub(super) fn is_step_1(request: &ValidateReq) -> bool {
    request.timer == 0
}

pub(super) fn send_validate_cnf(cx: &mut Context, car: MacAddr, result: ValidateResult, toggles: u8) {
    cx.send(car, ValidateCnf { signal_type: S2_TOGGLES, toggles, result });
}
