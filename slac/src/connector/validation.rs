//! CM_VALIDATE: a car that is unsure of its choice toggles the pilot, and we tell it what we counted.

use core::time::Duration;

use mme::{MacAddr, ValidateCnf, ValidateReq, ValidateResult};

use super::context::Context;
use super::timers::Timer;
use crate::timing::TIMEOUT_UNIT;
use crate::{Config, Validation};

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
    pub(super) fn of(request: &ValidateReq, pilot: PilotUse, config: &Config) -> Self {
        let can_count = config.validation == Validation::Toggles && config.has_pilot;
        if config.validation == Validation::Unsupported || request.signal_type != S2_TOGGLES {
            Self::Refused(ValidateResult::FAILURE)
        } else if !can_count {
            Self::Refused(ValidateResult::NOT_REQUIRED)
        } else if pilot == PilotUse::AnotherCar {
            Self::Refused(ValidateResult::NOT_READY)
        } else if request.result != ValidateResult::READY {
            Self::Cancelled
        } else if is_step_1(request) {
            Self::Step1
        } else {
            let asked = TIMEOUT_UNIT * (u32::from(request.timer) + 1);
            Self::Step2 { window: asked.min(Timer::TtEvseValdToggle.length(config)) }
        }
    }
}

pub(super) fn is_step_1(request: &ValidateReq) -> bool {
    request.timer == 0
}

pub(super) fn send_validate_cnf(cx: &mut Context, car: MacAddr, result: ValidateResult, toggles: u8) {
    cx.send(car, ValidateCnf { signal_type: S2_TOGGLES, toggles, result });
}
