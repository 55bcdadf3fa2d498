//! The time-outs of ISO 15118-3 Annex A: how long the other side waits for each step.

use std::time::Duration;

pub(crate) const TT_MATCH_RESPONSE: Duration = Duration::from_millis(200);
pub(crate) const TT_MATCH_SEQUENCE: Duration = Duration::from_millis(400);
pub(crate) const TT_EVSE_MATCH_MNBC: Duration = Duration::from_millis(600);
pub(crate) const TT_EV_ATTEN_RESULTS: Duration = Duration::from_millis(1200);
pub(crate) const TT_EVSE_MATCH_SESSION: Duration = Duration::from_secs(10);
pub(crate) const TT_MATCH_JOIN: Duration = Duration::from_secs(12);
