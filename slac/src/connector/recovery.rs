//! One more chance for a modem that measured nothing or formed no link, before it is restarted.

use core::time::Duration;

use super::context::Context;
use crate::Instant;

/// TT_match_sequence and a little: a car that has asked begins to sound within this time.
const LAST_CHANCE: Duration = Duration::from_millis(500);

/// Holds a restart back for a car that has just asked, since the modem may have recovered. It does so
/// once between runs, so that a station that only ever asks cannot keep the modem deaf.
#[derive(Default)]
pub(super) struct ResetDelay(Option<Instant>);

impl ResetDelay {
    /// Call it while a restart is wanted. Returns whether that must wait.
    pub(super) fn holds(&mut self, cx: &Context, latest_request: Option<Instant>) -> bool {
        if self.0.is_none() {
            self.0 = latest_request.map(|at| at + LAST_CHANCE);
        }
        self.0.take_if(|until| *until <= cx.now);
        self.0.is_some()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0
    }
}
