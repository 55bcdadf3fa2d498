//! Each step of an attempt against its deadline.

use std::time::Duration;

use super::Outcome;
use super::attempt::Attempt;
use super::limits::*;
use super::seen::{Seen, What, name};

/// A car sends this many CM_START_ATTEN_CHAR.IND, at most this far apart.
const STARTS: u32 = 3;
const START_GAP: Duration = Duration::from_millis(50);

#[derive(Clone, Debug)]
pub(crate) struct Step {
    /// Its place in [`KINDS`].
    pub(crate) index: usize,
    /// The frame from which the time counts.
    pub(crate) from: u64,
    /// The frame that ends the step and the time that it took, unless it never came.
    pub(crate) end: Option<(u64, Duration)>,
    /// Whether that frame names another run.
    pub(crate) has_wrong_run_id: bool,
}

#[derive(Debug)]
pub(crate) struct Kind {
    pub(crate) code: &'static str,
    pub(crate) label: &'static str,
    /// The message that ends the step.
    pub(crate) message: &'static str,
    pub(crate) limit: Duration,
    pub(crate) is_the_cars: bool,
}

const fn kind(code: &'static str, label: &'static str, message: &'static str, limit: Duration) -> Kind {
    Kind { code, label, message, limit, is_the_cars: false }
}

const fn cars(code: &'static str, label: &'static str, message: &'static str, limit: Duration) -> Kind {
    Kind { code, label, message, limit, is_the_cars: true }
}

pub(crate) static KINDS: [Kind; 8] = [
    kind("confirmation", "charger confirms", name::CONFIRMATION, TT_MATCH_RESPONSE),
    cars("start", "car starts sounding", name::START, TT_MATCH_SEQUENCE),
    cars("sounding", "car's last sound", name::SOUND, TT_EVSE_MATCH_MNBC),
    kind("report", "charger reports", name::REPORT, TT_EV_ATTEN_RESULTS),
    cars("acknowledgement", "car acknowledges", name::ACKNOWLEDGEMENT, TT_MATCH_RESPONSE),
    cars("match_request", "car asks for the key", name::MATCH_REQUEST, TT_EVSE_MATCH_SESSION),
    kind("key", "charger sends the key", name::KEY, TT_MATCH_RESPONSE),
    kind("link", "modem reports the link", "link status", TT_MATCH_JOIN),
];

impl Step {
    pub(crate) fn kind(&self) -> &'static Kind {
        &KINDS[self.index]
    }
    pub(crate) fn is_late(&self) -> bool {
        self.end.is_some_and(|(_, took)| took > self.kind().limit)
    }
}

type Test = fn(&What) -> bool;

pub(super) fn steps(attempt: &Attempt) -> Vec<Step> {
    let trace = &attempt.trace;
    // An answer with a wrong RunID did come, if no better one did.
    let first = |test: Test| {
        let misnamed = || trace.frames.iter().find(|seen| trace.is_misnamed(seen) && test(&seen.what));
        attempt.frames(test).next().or_else(misnamed)
    };
    // What `end` answers: the last such frame before it, or the last of all if it never came.
    let cause = |test: Test, end: Option<&Seen>| {
        attempt.frames(test).rfind(|seen| end.is_none_or(|end| seen.time <= end.time))
    };
    let is_request: Test = |what| matches!(what, What::Request);
    let is_confirmation: Test = |what| matches!(what, What::Confirmation { .. });
    let is_report: Test = |what| matches!(what, What::Report { .. });
    let is_match_request: Test = |what| matches!(what, What::MatchRequest { .. });

    let confirmation = first(is_confirmation);
    // A charger that answers every request answers the first one first, however slow it is.
    let answers_all = trace.confirmations.sent >= trace.requests.sent
        && attempt.frames(is_confirmation).count() as u64 >= trace.requests.sent;
    let request = if answers_all { first(is_request) } else { cause(is_request, confirmation) };
    let start = first(|what| matches!(what, What::Start { .. }));
    let last_sound = attempt.frames(|what| matches!(what, What::Sound { .. })).next_back();
    let report = first(is_report);
    let acknowledgement = first(|what| matches!(what, What::Acknowledgement));
    let match_request = first(is_match_request);
    let key = first(|what| matches!(what, What::MatchConfirmation { .. }));
    let link = attempt.frames(|what| matches!(what, What::Link { up: true })).next();
    let is_link_polled = attempt.frames(|what| matches!(what, What::Link { .. })).next().is_some();
    let is_link_due = |key: &&Seen| {
        link.is_some()
            || (!trace.superseded && attempt.watched_until.saturating_sub(key.time) > TT_MATCH_JOIN)
    };

    let ends = [
        (request, confirmation),
        (cause(is_confirmation, start), start),
        (start, last_sound),
        (start, report),
        (cause(is_report, acknowledgement), acknowledgement),
        (acknowledgement.or(report), match_request),
        (cause(is_match_request, key), key),
        (key.filter(|_| is_link_polled).filter(is_link_due), link),
    ];
    // A step is missing only if the attempt stops there; earlier gaps are frames that were not captured.
    let stop = ends.iter().rposition(|(_, to)| to.is_some()).map_or(0, |reached| reached + 1);
    let is_refused = ends[..stop].last().and_then(|(_, to)| *to).is_some_and(|last| trace.is_misnamed(last));
    let is_seen_whole = match attempt.outcome {
        Outcome::Matched => stop == KINDS.len() - 1,
        outcome => outcome.is_failure() && !is_refused,
    };
    let step = |(index, (from, to)): (usize, (Option<&Seen>, Option<&Seen>))| {
        let from = from.filter(|from| to.is_none_or(|to| from.time <= to.time))?;
        let end = to.map(|to| (to.frame, to.time - from.time));
        let has_wrong_run_id = to.is_some_and(|to| trace.is_misnamed(to));
        let step = Step { index, from: from.frame, end, has_wrong_run_id };
        let is_told =
            if end.is_some() { !may_only_seem_late(&step, attempt) } else { index == stop && is_seen_whole };
        is_told.then_some(step)
    };
    ends.into_iter().enumerate().filter_map(step).collect()
}

/// Whether a frame that the capture lost, such as a repeat of the question, would explain a late step.
fn may_only_seem_late(step: &Step, attempt: &Attempt) -> bool {
    let Some((_, took)) = step.end.filter(|_| step.is_late()) else { return false };
    let count = |test: Test| attempt.frames(test).count() as u32;
    match step.kind().message {
        name::CONFIRMATION => attempt.sight.is_lossy || was_due_to_ask_again(attempt, step.from, took),
        name::START => {
            let lost = STARTS.saturating_sub(count(|what| matches!(what, What::Start { .. })));
            attempt.sight.is_lossy || took <= step.kind().limit + START_GAP * lost
        }
        name::ACKNOWLEDGEMENT | name::KEY => attempt.sight.is_lossy,
        _ => false,
    }
}

/// Whether a car that asks at a steady pace would have asked again within `took` of its request in `frame`.
fn was_due_to_ask_again(attempt: &Attempt, frame: u64, took: Duration) -> bool {
    let mut requests =
        attempt.frames(|what| matches!(what, What::Request)).rev().skip_while(|it| it.frame != frame);
    let (Some(last), Some(before)) = (requests.next(), requests.next()) else { return false };
    (TT_MATCH_RESPONSE..took).contains(&(last.time - before.time))
}
