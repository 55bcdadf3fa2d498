//! Our answers beside the recorded charger's.

use mme::{MacAddr, Message};
use slac::Reason;

use super::bench::Part;
use super::{Replayed, Verdict};
use crate::inspect::attempt::Report;
use crate::inspect::seen::{Seen, What};

/// One charger rounds each group down and another to the nearest, which explains up to this much.
pub(super) const ROUNDING_DB: f64 = 1.0;

pub(super) fn conclude(part: Part, host: MacAddr) -> Replayed {
    let (verdict, reason) = verdict(&part);
    let attenuation_db = part.attenuation.as_ref().map(|attenuation| f64::from(attenuation.mean_db()));
    let differences = if verdict == Verdict::CarNotRecorded { Vec::new() } else { differences(&part, host) };
    Replayed {
        recorded: part.attempt,
        verdict,
        reason: reason.to_owned(),
        attenuation_db,
        answers: part.answers,
        differences,
        place: host,
    }
}

fn verdict(part: &Part) -> (Verdict, &'static str) {
    let attempt = &part.attempt;
    if !attempt.sight.hears_car {
        return (Verdict::CarNotRecorded, "The recording holds none of the car's frames.");
    }
    // A connector does not report each run that ends after its request, since anyone can send those.
    let unreported = if part.attenuation.is_some() { Reason::NotChosen } else { Reason::NoSounding };
    match part.failure.unwrap_or(unreported) {
        _ if part.is_matched => {
            (Verdict::Matched, "The car was measured, chose this charger and got the key.")
        }
        _ if part.answers.is_empty() && part.found_occupied => {
            (Verdict::Unanswered, "A car was matched already.")
        }
        _ if part.answers.is_empty() && part.failure.is_none() => {
            (Verdict::Unanswered, "The recording holds no request of the car that could be answered.")
        }
        Reason::NoProfiles if attempt.measurements.is_empty() => {
            (Verdict::Failed(Reason::NoProfiles), "The recording holds no measurement of the car's sounds.")
        }
        reason => (Verdict::Failed(reason), reason.sentence()),
    }
}

fn differences(part: &Part, host: MacAddr) -> Vec<String> {
    let trace = &part.attempt.trace;
    let theirs =
        |test: fn(&What) -> bool| trace.frames.iter().find(|seen| seen.source == host && test(&seen.what));
    let ours = |test: fn(&Message) -> bool| part.answers.iter().any(|frame| test(&frame.message));
    let confirmation = theirs(|what| matches!(what, What::Confirmation { .. }));
    let report = theirs(|what| matches!(what, What::Report { .. }));
    let key = theirs(|what| matches!(what, What::MatchConfirmation { .. }));
    let answers = [
        ("a confirmation", ours(|message| matches!(message, Message::SlacParmCnf(_))), confirmation),
        ("a report", part.attenuation.is_some(), report),
        ("the key", part.is_matched, key),
    ];
    let sight = &part.attempt.sight;
    let is_seen_whole = !sight.is_lossy && !sight.misses_charger();
    let mut differences = Vec::new();
    for (answer, we_sent, recorded) in answers {
        differences.extend(match (we_sent, recorded) {
            (true, None) if is_seen_whole => Some(format!("We send {answer}; the recorded charger did not.")),
            (false, Some(_)) => Some(format!("The recorded charger sent {answer}; we do not.")),
            (true, Some(seen)) if trace.is_misnamed(seen) => {
                Some(format!("We send {answer} with the car's RunID; the recorded charger sent another."))
            }
            _ => None,
        });
    }
    let we_confirm = part.answers.iter().filter(|it| matches!(it.message, Message::SlacParmCnf(_))).count();
    let is_theirs = |seen: &&Seen| seen.source == host && matches!(seen.what, What::Confirmation { .. });
    let they_confirm = trace.frames.iter().filter(is_theirs).count();
    if is_seen_whole && (1..we_confirm).contains(&they_confirm) {
        differences.push(format!(
            "We confirm {we_confirm} requests; the recorded charger confirmed {they_confirm}."
        ));
    }
    if let Some(What::Confirmation { fault: Some(fault) }) = confirmation.map(|seen| &seen.what) {
        differences.push(format!("The recorded confirmation has {fault}; ours does not."));
    }
    let recorded =
        part.attempt.chargers.iter().find(|charger| charger.mac == host).and_then(|it| it.report.as_ref());
    let is_whole = |report: &&Report| !report.groups.is_empty() || report.sounds == Some(0);
    if let (Some(ours), Some(recorded)) = (&part.attenuation, recorded.filter(is_whole)) {
        let (our_db, recorded_db) = (f64::from(ours.mean_db()), recorded.mean_db().unwrap_or(0.0));
        if (our_db - recorded_db).abs() >= ROUNDING_DB {
            differences.push(format!(
                "We report {our_db:.1} dB; the recorded charger reported {recorded_db:.1} dB."
            ));
        }
        if let Some(sounds) = recorded.sounds.filter(|&sounds| sounds != ours.sounds && is_seen_whole) {
            differences.push(format!(
                "Our count of sounds is {}; the recorded charger's was {sounds}.",
                ours.sounds
            ));
        }
    }
    differences
}
