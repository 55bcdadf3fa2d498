//! CM_VALIDATE: a car that is unsure of its choice toggles the pilot, and we tell it what we counted.

use core::time::Duration;

use mme::{MacAddr, ValidateCnf, ValidateReq, ValidateResult};

use crate::connector::context::{Context, Handled};
use crate::{DropCause, Event, Instant, Run, Validation};

/// Three times TT_match_sequence: the car may repeat its first step twice.
const OFFER_TIME: Duration = Duration::from_millis(1200);
/// TT_EVSE_vald_toggle.
const LONGEST_COUNT: Duration = Duration::from_millis(3500);
const TIMER_UNIT: Duration = Duration::from_millis(100);

/// There is one pilot, so one car validates at a time.
#[derive(Default)]
pub(super) struct Validator(Option<Count>);

struct Count {
    run: Run,
    toggles: u8,
    /// Whether the second step has come, so that the car expects the count at the deadline.
    is_awaited: bool,
    deadline: Instant,
}

impl Validator {
    /// Takes a request from a measured car. `addressed` is false for a broadcast.
    pub(super) fn handle_request(
        &mut self,
        cx: &mut Context,
        run: Run,
        request: &ValidateReq,
        addressed: bool,
    ) -> Handled {
        let is_first_step = request.timer == 0;
        let is_under_way = self.0.as_ref().is_some_and(|count| count.run == run);
        if !is_first_step && !is_under_way && !addressed {
            // The second step is broadcast, also when the first went to a neighbour.
            return Err(DropCause::NotForUs);
        }
        if let Some(refusal) = self.refusal(cx, request, is_under_way) {
            answer(cx, run.pev_mac, refusal, 0);
            return Ok(());
        }
        if request.result != ValidateResult::READY {
            self.0 = None;
            return Err(DropCause::BadField);
        }
        let deadline = cx.now + OFFER_TIME;
        let count = self.0.get_or_insert(Count { run, toggles: 0, is_awaited: false, deadline });
        if is_first_step {
            answer(cx, run.pev_mac, ValidateResult::READY, 0);
        }
        if !count.is_awaited {
            let window = (TIMER_UNIT * (u32::from(request.timer) + 1)).min(LONGEST_COUNT);
            count.is_awaited = !is_first_step;
            count.deadline = if is_first_step { deadline } else { cx.now + window };
        }
        Ok(())
    }

    /// The car sounds again, so it no longer waits for a count.
    pub(super) fn forget(&mut self, car: MacAddr) {
        self.0.take_if(|count| count.run.pev_mac == car);
    }

    /// Counts a change from B to C. The way back may fall just after the window, so it is not awaited.
    pub(super) fn count_toggle(&mut self) {
        if let Some(count) = &mut self.0 {
            count.toggles = count.toggles.saturating_add(1);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.as_ref().map(|count| count.deadline)
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if let Some(Count { run, toggles, is_awaited: true, .. }) =
            self.0.take_if(|count| count.deadline <= cx.now)
        {
            answer(cx, run.pev_mac, ValidateResult::SUCCESS, toggles);
            cx.report(Event::Validated { run, toggles });
        }
    }

    fn refusal(&self, cx: &Context, request: &ValidateReq, is_under_way: bool) -> Option<ValidateResult> {
        match cx.config.validation {
            Validation::Unsupported => Some(ValidateResult::FAILURE),
            _ if request.signal_type != 0 => Some(ValidateResult::FAILURE),
            Validation::Toggles if cx.config.has_pilot => {
                (self.0.is_some() && !is_under_way).then_some(ValidateResult::NOT_READY)
            }
            Validation::Toggles | Validation::NotRequired => Some(ValidateResult::NOT_REQUIRED),
        }
    }
}

pub(super) fn answer(cx: &mut Context, car: MacAddr, result: ValidateResult, toggles: u8) {
    cx.send(car, ValidateCnf { signal_type: 0, toggles, result });
}
