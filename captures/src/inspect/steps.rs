//! Each step of an attempt against its deadline.

use std::time::Duration;

use super::attempt::Attempt;
use super::diagnosis::Outcome;
use super::limits::*;
use super::seen::{Seen, What};

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) code: &'static str,
    pub(crate) label: &'static str,
    /// The frame that ends the step and the time that it took, unless it never came.
    pub(crate) end: Option<(u64, Duration)>,
    pub(crate) limit: Duration,
}

impl Step {
    pub(crate) fn is_late(&self) -> bool {
        self.end.is_some_and(|(_, took)| took > self.limit)
    }
}

pub(super) fn steps(attempt: &Attempt) -> Vec<Step> {
    let first = |test: fn(&What) -> bool| attempt.frames(test).next();
    // What `end` answers: the last such frame before it, or the last of all if it never came.
    let cause = |test: fn(&What) -> bool, end: Option<&Seen>| {
        attempt.frames(test).rfind(|seen| end.is_none_or(|end| seen.frame < end.frame))
    };
    let is_request = |what: &What| matches!(what, What::Request);
    let is_confirmation = |what: &What| matches!(what, What::Confirmation { .. });
    let is_report = |what: &What| matches!(what, What::Report { .. });
    let is_match_request = |what: &What| matches!(what, What::MatchRequest { .. });

    let confirmation = first(is_confirmation);
    // A charger that answers every request answers the first one first, however slow it is.
    let request = if attempt.frames(is_confirmation).count() >= attempt.frames(is_request).count() {
        first(is_request)
    } else {
        cause(is_request, confirmation)
    };
    let start = first(|what| matches!(what, What::Start { .. }));
    let last_sound = attempt.frames(|what| matches!(what, What::Sound { .. })).next_back();
    let report = first(is_report);
    let acknowledgement = first(|what| matches!(what, What::Acknowledgement));
    let match_request = first(is_match_request);
    let key = first(|what| matches!(what, What::MatchConfirmation { .. }));
    let link = first(|what| matches!(what, What::Link { up: true }));
    let is_link_polled = first(|what| matches!(what, What::Link { .. })).is_some();

    let rows = [
        ("confirmation", "charger confirms", request, confirmation, TT_MATCH_RESPONSE),
        ("start", "car starts sounding", cause(is_confirmation, start), start, TT_MATCH_SEQUENCE),
        ("sounding", "car's last sound", start, last_sound, TT_EVSE_MATCH_MNBC),
        ("report", "charger reports", start, report, TT_EV_ATTEN_RESULTS),
        (
            "acknowledgement",
            "car acknowledges",
            cause(is_report, acknowledgement),
            acknowledgement,
            TT_MATCH_RESPONSE,
        ),
        (
            "match_request",
            "car asks for the key",
            acknowledgement.or(report),
            match_request,
            TT_EVSE_MATCH_SESSION,
        ),
        ("key", "charger sends the key", cause(is_match_request, key), key, TT_MATCH_RESPONSE),
        ("link", "modem reports the link", key.filter(|_| is_link_polled), link, TT_MATCH_JOIN),
    ];
    // A step is missing only if the attempt stops there; earlier gaps are frames that were not captured.
    let stop = rows.iter().rposition(|(_, _, _, to, _)| to.is_some()).map_or(0, |reached| reached + 1);
    let is_seen_whole =
        !matches!(attempt.outcome, Outcome::Incomplete | Outcome::Overheard | Outcome::ChoseOtherCharger);
    let step = |(index, (code, label, from, to, limit)): (usize, (_, _, Option<&Seen>, Option<&Seen>, _))| {
        let from = from?;
        let end = to.map(|to| (to.frame, to.time.saturating_sub(from.time)));
        (end.is_some() || (index == stop && is_seen_whole)).then_some(Step { code, label, end, limit })
    };
    rows.into_iter().enumerate().filter_map(step).collect()
}
