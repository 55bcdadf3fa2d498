//! Oddities of an attempt that need not have made it fail.

use super::attempt::Attempt;
use super::diagnosis::Outcome;
use super::seen::What;
use crate::words::{Counted, Span};

/// Rounding each group explains a difference below this between a report and its profiles.
const ROUNDING_DB: f64 = 1.0;

pub(super) fn notes(attempt: &Attempt) -> Vec<String> {
    let finders = [
        requests,
        confirmation,
        start,
        sounds,
        measurement,
        rivals,
        misnamed,
        unloaded_key,
        reused_key,
        link,
    ];
    finders.iter().filter_map(|find| find(attempt)).collect()
}

fn requests(attempt: &Attempt) -> Option<String> {
    let sent = attempt.trace.requests.sent;
    let answers = attempt.frames(|what| matches!(what, What::Confirmation { .. })).count() as u64;
    (answers > 0 && sent > answers && attempt.outcome != Outcome::NoSounding)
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
        let has_profiles = attempt.trace.all(|what| matches!(what, What::Profile { .. })).next().is_some();
        return has_profiles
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
        return Some("The modem was asked for the link and never reported one.".to_owned());
    };
    reports.next().map(|down| format!("The modem lost the link after {}.", Span(down.time - up.time)))
}
