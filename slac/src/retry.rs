//! How often an unanswered message is sent again.

use crate::timing::C_EV_MATCH_RETRY;

/// The repeats that a message has left, after it was sent once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retry(u8);

impl Retry {
    /// For every message of ISO 15118-3.
    pub(crate) const STANDARD: Self = Self(C_EV_MATCH_RETRY);

    pub(crate) const fn times(repeats: u8) -> Self {
        Self(repeats)
    }

    /// Call it when the answer is overdue. Returns whether to send again, or else to give up.
    #[must_use]
    pub(crate) fn again(&mut self) -> bool {
        let Some(left) = self.0.checked_sub(1) else { return false };
        self.0 = left;
        true
    }
}
