//! When to reset a modem that answers its host, but measures no car or forms no link.

use super::Connector;
use super::timers::Timer;
use crate::Reason;

/// Runs in a row without a measurement, or matches in a row without a link.
const FAILURES_BEFORE_RESET: u8 = 2;

impl Connector {
    pub(super) fn reset_modem_if_deaf(&mut self) {
        if self.is_linked() {
            self.failed_joins = 0;
        }
        // A modem that restarts after its key misses sounds, and is not deaf for that.
        if self.modem.is_settling(&self.cx) {
            self.matching.unmeasured_runs = 0;
        }
        let Some(reason) = self.reason_for_reset() else {
            return self.cx.timers.stop(Timer::ResetDelay);
        };
        // The modem may have recovered, so a car that has just asked may sound first. A further request does
        // not restart the delay, or a station that only ever asks could keep the modem deaf.
        if self.cx.timers.end_of(Timer::ResetDelay).is_none()
            && let Some(asked) = self.matching.latest_request()
        {
            self.cx.timers.set(Timer::ResetDelay, asked + Timer::ResetDelay.length(&self.cx));
        }
        if self.cx.timers.end_of(Timer::ResetDelay).is_none() || self.cx.has_expired(Timer::ResetDelay) {
            self.matching.unmeasured_runs = 0;
            self.failed_joins = 0;
            self.modem.try_reset(reason, &mut self.cx);
        }
    }

    /// The car has given up on its link before we did. Its next run is under way, and cannot be waited for.
    pub(super) fn note_restart_without_link(&mut self) {
        self.failed_joins = self.failed_joins.saturating_add(1);
        if self.failed_joins >= FAILURES_BEFORE_RESET {
            self.failed_joins = 0;
            self.modem.try_reset(Reason::LinkTimeout, &mut self.cx);
        }
    }

    fn reason_for_reset(&self) -> Option<Reason> {
        if self.session.is_some() || self.matching.has_run_under_way() {
            None
        } else if self.matching.unmeasured_runs >= FAILURES_BEFORE_RESET {
            Some(Reason::NoProfiles)
        } else if self.failed_joins >= FAILURES_BEFORE_RESET {
            Some(Reason::LinkTimeout)
        } else {
            None
        }
    }
}
