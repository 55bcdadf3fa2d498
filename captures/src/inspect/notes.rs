//! Oddities of an attempt that need not have made it fail.

use std::collections::VecDeque;
use std::time::Duration;

use super::Outcome;
use super::attempt::Attempt;
use super::limits::TT_MATCH_JOIN;
use super::seen::{Seen, What};
use crate::journal::Entry;
use crate::words::{Counted, Span};

/// A modem that hears a car this much better than its charger's does is likely to be on its cable.
const CLEARLY_BETTER_DB: f64 = 6.0;
/// A shorter wait before the answered request is not worth a note.
const NOTABLE_WAIT: Duration = Duration::from_millis(100);
/// Further entries of the journal are told only in the summary.
const MAX_ENTRIES: usize = 8;
/// Rounding each group explains a difference below this between a report and its profiles.
const ROUNDING_DB: f64 = 1.0;

pub(super) fn notes(attempt: &Attempt, journal: &VecDeque<Entry>) -> Vec<String> {
    let finders = [
        faint,
        followed_by,
        wait,
        requests,
        confirmation,
        start,
        sounds,
        measurement,
        rivals,
        better_modem,
        misnamed,
        unloaded_key,
        reused_key,
        link,
    ];
    let entries = journal.iter().filter(|entry| concerns(entry, attempt)).take(MAX_ENTRIES);
    let entries = entries.map(|entry| format!("{}: {}", entry.connector, entry.sentence()));
    finders.iter().filter_map(|find| find(attempt)).chain(entries).collect()
}

/// Whether the agent noted this about the attempt's car, between the attempt's start and the time for its link.
fn concerns(entry: &Entry, attempt: &Attempt) -> bool {
    let Some(since) = entry.time.checked_sub(attempt.trace.began) else { return false };
    let is_open = since <= attempt.duration() + TT_MATCH_JOIN + NOTABLE_WAIT;
    let is_before_retry = attempt.trace.superseded_after.is_none_or(|after| since <= after + NOTABLE_WAIT);
    is_open && is_before_retry && entry.car == Some(attempt.pev_mac) && entry.detail.is_some()
}

fn faint(attempt: &Attempt) -> Option<String> {
    (attempt.is_faint && attempt.outcome.is_failure()).then(|| {
        "This car was measured so weak that it is probably a neighbour's, and no failure here.".to_owned()
    })
}

fn followed_by(attempt: &Attempt) -> Option<String> {
    attempt.trace.followed_by.map(|other| format!("Another car, {other}, took these answers for its own."))
}

fn wait(attempt: &Attempt) -> Option<String> {
    let wait = attempt.answered_request().time - attempt.trace.first().time;
    (wait >= NOTABLE_WAIT && attempt.outcome == Outcome::Matched)
        .then(|| format!("The car had been asking for {} before the request that was answered.", Span(wait)))
}

fn better_modem(attempt: &Attempt) -> Option<String> {
    let own = attempt.measured_db.filter(|_| attempt.outcome == Outcome::Matched)?;
    let best = attempt.measurements.iter().min_by(|one, other| one.mean_db().total_cmp(&other.mean_db()))?;
    let lead = Some(own - best.mean_db()).filter(|&lead| lead >= CLEARLY_BETTER_DB)?;
    Some(format!(
        "Another modem, {}, heard this car {lead:.0} dB better, so it is probably at the wrong outlet.",
        best.modem
    ))
}

fn requests(attempt: &Attempt) -> Option<String> {
    let sent = attempt.trace.requests.sent;
    let answers = attempt.frames(|what| matches!(what, What::Confirmation { .. })).count() as u64;
    (answers > 0 && sent > answers && !attempt.sight.is_lossy && attempt.outcome != Outcome::NoSounding)
        .then(|| format!("The charger answered {answers} of {sent} requests."))
}

fn confirmation(attempt: &Attempt) -> Option<String> {
    let fault = attempt.frames(What::is_from_charger).find_map(|seen| match seen.what {
        What::Confirmation { fault } => fault,
        _ => None,
    })?;
    (attempt.outcome != Outcome::BadConfirmation)
        .then(|| format!("The confirmation has {fault}; some cars refuse that."))
}

fn start(attempt: &Attempt) -> Option<String> {
    attempt.trace.all(|_| true).find_map(|seen| match seen.what {
        What::Start { sounds, timeout } if (sounds, timeout) != (10, 6) => {
            let (sounds, millis) = (Counted(sounds.into(), "sound"), u32::from(timeout) * 100);
            Some(format!("The car announced {sounds} in {millis} ms, not the usual 10 in 600 ms."))
        }
        _ => None,
    })
}

fn sounds(attempt: &Attempt) -> Option<String> {
    let (heard, announced) = attempt.sounds();
    let announced = announced.filter(|&announced| (1..usize::from(announced)).contains(&heard))?;
    (attempt.outcome != Outcome::NoReport)
        .then(|| format!("The recording holds {heard} of {announced} sounds."))
}

fn measurement(attempt: &Attempt) -> Option<String> {
    let reported = attempt.attenuation_db?;
    let Some(measured) = attempt.measured_db else {
        let mut profiles = attempt.trace.all(|what| matches!(what, What::Profile { .. })).peekable();
        let is_empty = |seen: &Seen| matches!(&seen.what, What::Profile { groups, .. } if groups.is_empty());
        return (profiles.peek().is_some() && profiles.all(is_empty))
            .then(|| "The modem's profiles are empty, so the report is not a measurement.".to_owned());
    };
    let offset = reported - measured;
    let side = if offset < 0.0 { "below" } else { "above" };
    (offset.abs() >= ROUNDING_DB)
        .then(|| format!("The report is {:.1} dB {side} what the modem measured.", offset.abs()))
}

fn rivals(attempt: &Attempt) -> Option<String> {
    let own = attempt.attenuation_db.filter(|_| attempt.outcome == Outcome::Matched)?;
    attempt.chargers.iter().find_map(|charger| {
        let db = charger.report.as_ref()?.mean_db().filter(|&db| db < own)?;
        Some(format!("The car passed over {}, which reported a stronger signal, {db:.1} dB.", charger.mac))
    })
}

fn misnamed(attempt: &Attempt) -> Option<String> {
    let seen = attempt.trace.frames.iter().find(|seen| attempt.trace.is_misnamed(seen))?;
    let run_id =
        seen.run_id.filter(|_| !matches!(attempt.outcome, Outcome::WrongRunId | Outcome::BadMatchRequest))?;
    Some(format!("{} in frame {} has the wrong RunID, {run_id}.", seen.what.name(), seen.frame))
}

fn unloaded_key(attempt: &Attempt) -> Option<String> {
    let note = "The key is not the one that the charger last loaded into its modem.";
    attempt.key()?.doubts.not_loaded.then(|| note.to_owned())
}

fn reused_key(attempt: &Attempt) -> Option<String> {
    attempt
        .key()?
        .doubts
        .given_before_to
        .map(|other| format!("The charger gave the same key to {other} before."))
}

fn link(attempt: &Attempt) -> Option<String> {
    let mut reports = attempt.trace.all(|what| matches!(what, What::Link { .. })).peekable();
    reports.peek()?;
    let Some(up) = reports.find(|seen| matches!(seen.what, What::Link { up: true })) else {
        let is_overdue = attempt.steps.last().is_some_and(|step| step.end.is_none());
        let when = if is_overdue { "never reported one" } else { "had reported none yet" };
        return Some(format!("The modem was asked for the link and {when}."));
    };
    reports.next().map(|down| format!("The modem lost the link after {}.", Span(down.time - up.time)))
}
