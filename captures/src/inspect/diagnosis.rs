//! Why an attempt ended as it did.

use std::time::Duration;

use super::attempt::Attempt;
use super::hosts::Hosts;
use super::limits::*;
use super::security::refusal_sentence;
use super::seen::{Seen, Stage, What};
use crate::words::{Counted, Span};

/// Above this mean, open-plc-utils' car takes a charger for a neighbour. Real cars differ.
const USUAL_LIMIT_DB: f64 = 40.0;

/// Sounds are due 50 ms apart at most, but one production car leaves 155 ms.
const LONGEST_SOUND_GAP: Duration = Duration::from_millis(200);

macro_rules! outcomes {
    ($($variant:ident = $code:literal, $meaning:literal;)*) => {
        /// How an attempt ended.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Outcome {
            $(#[doc = $meaning] $variant,)*
        }

        impl Outcome {
            /// A stable name in snake case.
            pub const fn code(self) -> &'static str {
                match self {
                    $(Self::$variant => $code,)*
                }
            }

            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$variant),*];
        }
    };
}

outcomes! {
    Matched = "matched", "A charger sent the key.";
    Unanswered = "unanswered", "No charger confirmed the car's request.";
    WrongRunId = "wrong_run_id", "The charger answered with a RunID that is not the car's.";
    BadConfirmation = "bad_confirmation", "The confirmation had a value that cars refuse, and the car did not go on.";
    LateAnswer = "late_answer", "The charger answered after the car had stopped waiting.";
    NoSounding = "no_sounding", "The car got a good confirmation but did not start sounding.";
    CertificateRefused = "certificate_refused", "The charger or the car refused the other's certificate.";
    NoSounds = "no_sounds", "The car announced sounds, but none arrived.";
    SoundsStopped = "sounds_stopped", "The car stopped in the middle of its sounds, and no report came.";
    NoProfiles = "no_profiles", "The charger's modem measured none of the sounds.";
    NoReport = "no_report", "The car sounded, but the charger sent no report.";
    EmptyReport = "empty_report", "The report held no measurement, and the car did not go on.";
    ReportUnanswered = "report_unanswered", "The car did not acknowledge the report.";
    ValidationFailed = "validation_failed", "The car asked for validation, which failed or got no answer.";
    NotChosen = "not_chosen", "The car was measured but did not ask for the key.";
    ChoseOtherCharger = "chose_other_charger", "The car asked a charger for the key that is not in the recording.";
    Overheard = "overheard", "The car sounded for a charger that is not in the recording.";
    BadMatchRequest = "bad_match_request", "The car asked for the key with a wrong address or RunID.";
    KeyWithheld = "key_withheld", "The car asked for the key and got no answer.";
    Incomplete = "incomplete", "The recording ends before the next step was due.";
}

type Verdict = (Outcome, String);

pub(super) fn diagnose(attempt: &Attempt, hosts: &Hosts, now: Duration) -> Verdict {
    let case = Case { attempt, hosts, now };
    (case.key())
        .or_else(|| case.other_charger())
        .or_else(|| case.match_request())
        .or_else(|| case.validation())
        .or_else(|| case.certificate())
        .or_else(|| case.report())
        .or_else(|| case.sounding())
        .unwrap_or_else(|| case.request())
}

/// Each method judges the attempts that got as far as its step and no further.
struct Case<'a> {
    attempt: &'a Attempt,
    hosts: &'a Hosts,
    now: Duration,
}

impl Case<'_> {
    fn key(&self) -> Option<Verdict> {
        let is_key = |what: &What| matches!(what, What::MatchConfirmation { .. });
        let Some(key) = self.first(is_key) else { return self.wrong_run_id("sent the key", is_key) };
        let took = Span(key.time - self.attempt.trace.first().time);
        Some((Outcome::Matched, format!("The charger sent the key after {took}.")))
    }

    fn other_charger(&self) -> Option<Verdict> {
        let other = self.attempt.evse_mac.filter(|_| self.attempt.charger().is_none())?;
        let heard = match self.attempt.measured_db {
            Some(db) => format!("; it was measured here at {db:.1} dB"),
            None => String::new(),
        };
        if self.attempt.trace.stage >= Stage::Choosing {
            // Without a destination, a request that names nobody can only be read as meant for this charger.
            super::seen::is_station(other).then(|| {
                (Outcome::ChoseOtherCharger, format!("The car chose another charger, {other}{heard}."))
            })
        } else {
            Some((Outcome::Overheard, format!("The car was talking to another charger, {other}{heard}.")))
        }
    }

    fn match_request(&self) -> Option<Verdict> {
        let trace = &self.attempt.trace;
        let (request, pev_mac, evse_mac) = trace.frames.iter().rev().find_map(|seen| match seen.what {
            What::MatchRequest { pev_mac, evse_mac } => Some((seen, pev_mac, evse_mac)),
            _ => None,
        })?;
        let fault = match request.run_id {
            Some(run_id) if run_id != trace.run_id => {
                Some(format!("RunID {run_id} in place of {}", trace.run_id))
            }
            _ if pev_mac != trace.pev_mac => Some(format!("{pev_mac} as its own address")),
            _ if Some(evse_mac) != self.attempt.charger().map(|charger| charger.mac) => {
                Some(format!("{evse_mac} as the charger's address"))
            }
            _ => None,
        };
        if let Some(fault) = fault {
            return Some((
                Outcome::BadMatchRequest,
                format!("The car asked for the key with {fault}, and got none."),
            ));
        }
        let first = self.first(|what| matches!(what, What::MatchRequest { .. }))?;
        self.cut_short(first, TT_MATCH_RESPONSE).or_else(|| {
            let sentence = match self.attempt.attenuation_db {
                Some(db) => format!(
                    "The car asked for the key after a report of {db:.1} dB, but the charger did not send it."
                ),
                None => "The car asked for the key without having been measured, and got none.".to_owned(),
            };
            Some((Outcome::KeyWithheld, sentence))
        })
    }

    fn validation(&self) -> Option<Verdict> {
        let request = self.first(|what| matches!(what, What::ValidateRequest))?;
        let answer =
            self.attempt.frames(|what| matches!(what, What::ValidateConfirmation { .. })).next_back();
        let sentence = match answer.map(|answer| &answer.what) {
            Some(What::ValidateConfirmation { failed: true, .. }) => {
                "The car asked to validate by toggling the pilot, and the charger answered with failure."
                    .to_owned()
            }
            Some(What::ValidateConfirmation { toggles, .. }) => {
                if let Some(verdict) = self.cut_short(self.attempt.trace.last(), TT_EVSE_MATCH_SESSION) {
                    return Some(verdict);
                }
                let toggles = Counted(u64::from(*toggles), "toggle");
                format!("The charger counted {toggles} of the pilot, and the car did not ask for the key.")
            }
            _ => {
                if let Some(verdict) = self.cut_short(request, TT_MATCH_RESPONSE) {
                    return Some(verdict);
                }
                "The car asked to validate by toggling the pilot, and the charger did not answer.".to_owned()
            }
        };
        Some((Outcome::ValidationFailed, sentence))
    }

    /// A neighbour's refusal does not count, nor one that the acknowledged report shows to be overcome.
    fn certificate(&self) -> Option<Verdict> {
        let charger = self.attempt.charger()?.mac;
        if self.first(|what| matches!(what, What::Acknowledgement)).is_some() {
            return None;
        }
        self.attempt.trace.frames.iter().find_map(|seen| {
            let What::CertificateAnswer { status: status @ 1.. } = seen.what else { return None };
            let (judge, holder) = match (seen.source == charger, seen.destination == charger) {
                (true, _) => ("charger", "car"),
                (_, true) => ("car", "charger"),
                _ => return None,
            };
            let sentence =
                format!("The {judge} refused the {holder}'s certificate. {}", refusal_sentence(status));
            Some((Outcome::CertificateRefused, sentence))
        })
    }

    fn report(&self) -> Option<Verdict> {
        let is_report = |what: &What| matches!(what, What::Report { .. });
        let Some(seen) = self.first(is_report) else { return self.wrong_run_id("reported", is_report) };
        let report = self.attempt.report()?;
        let Some(db) = report.mean_db().filter(|&db| db > 0.0 && report.sounds > 0) else {
            return Some((
                Outcome::EmptyReport,
                "The charger's report held no measurement, and the car did not go on.".to_owned(),
            ));
        };
        let acknowledgement = self.first(|what| matches!(what, What::Acknowledgement));
        let start = self.first(|what| matches!(what, What::Start { .. }));
        let is_car_heard = self.attempt.trace.frames.iter().any(|seen| seen.source == self.attempt.pev_mac);
        if acknowledgement.is_some() || !is_car_heard {
            return self.cut_short(acknowledgement.unwrap_or(seen), TT_EVSE_MATCH_SESSION).or_else(|| {
                let hint = if db > USUAL_LIMIT_DB { ", which may be too weak a signal for it" } else { "" };
                let sentence = if is_car_heard {
                    format!("The car acknowledged a report of {db:.1} dB{hint}, but did not ask for the key.")
                } else {
                    format!("The charger reported {db:.1} dB and sent no key; the car's frames are not in the recording.")
                };
                Some((Outcome::NotChosen, sentence))
            });
        }
        if let Some(verdict) = start.and_then(|start| late("reported", start, seen, TT_EV_ATTEN_RESULTS)) {
            return Some(verdict);
        }
        self.cut_short(seen, TT_MATCH_RESPONSE).or_else(|| {
            let sounds = Counted(report.sounds.into(), "sound");
            let sentence =
                format!("The charger reported {db:.1} dB from {sounds}, but the car never acknowledged it.");
            Some((Outcome::ReportUnanswered, sentence))
        })
    }

    fn sounding(&self) -> Option<Verdict> {
        let start = self.first(|what| what.stage() == Stage::Sounding)?;
        let Some(charger) = self.attempt.charger() else {
            let heard = self
                .attempt
                .measured_db
                .map_or(String::new(), |db| format!("; it was measured here at {db:.1} dB"));
            return Some((
                Outcome::Overheard,
                format!("The car sounded for a charger that is not in the recording{heard}."),
            ));
        };
        let (heard, announced) = self.attempt.sounds();
        let has_profiles = self.first(|what| matches!(what, What::Profile { .. })).is_some();
        let is_unmeasured =
            self.attempt.measurements.is_empty() && (has_profiles || self.hosts.is_local(charger.mac));
        let sounds = Counted(heard as u64, "sound");
        let stopped = || self.sounds_stopped().filter(|_| !is_unmeasured);
        stopped().or_else(|| self.cut_short(start, TT_EV_ATTEN_RESULTS)).or_else(|| {
            Some(if heard == 0 && !has_profiles {
                (Outcome::NoSounds, "The car announced its sounds, but none arrived.".to_owned())
            } else if is_unmeasured {
                let fault = if has_profiles { "sent only empty profiles" } else { "measured none" };
                let sentence =
                    format!("The charger's modem {fault} of {sounds}; it may not be set up as a charger's.");
                (Outcome::NoProfiles, sentence)
            } else if let Some(announced) = announced.filter(|&announced| heard < usize::from(announced)) {
                (
                    Outcome::NoReport,
                    format!("Only {heard} of {announced} sounds arrived, and the charger sent no report."),
                )
            } else {
                (
                    Outcome::NoReport,
                    format!("The car sent {sounds}, but the charger sent no attenuation report."),
                )
            })
        })
    }

    fn sounds_stopped(&self) -> Option<Verdict> {
        let (heard, announced) = self.attempt.sounds();
        let announced = announced.filter(|&announced| heard < usize::from(announced))?;
        let last = self.attempt.frames(|what| matches!(what, What::Sound { .. })).next_back()?;
        // Whichever way the car counts, a last sound shows that the others were only lost.
        let is_end = |count| heard > 1 && (count == 0 || count >= announced - 1);
        let has_ended = matches!(last.what, What::Sound { count } if is_end(count));
        (!has_ended && self.cut_short(last, LONGEST_SOUND_GAP).is_none()).then(|| {
            (
                Outcome::SoundsStopped,
                format!("The car's sounds stop after {heard} of {announced}, and no report followed."),
            )
        })
    }

    fn request(&self) -> Verdict {
        let trace = &self.attempt.trace;
        let is_confirmation = |what: &What| matches!(what, What::Confirmation { .. });
        let Some(confirmation) = self.first(is_confirmation) else {
            return (self.wrong_run_id("answered", is_confirmation))
                .or_else(|| self.cut_short(trace.first(), TT_MATCH_RESPONSE))
                .unwrap_or_else(|| {
                    let requests = Counted(trace.requests.sent, "request");
                    (
                        Outcome::Unanswered,
                        format!("The car sent {requests}, and no charger in the recording answered."),
                    )
                });
        };
        if let What::Confirmation { fault: Some(fault) } = confirmation.what {
            let sentence = format!("The charger's confirmation has {fault}, and the car did not go on.");
            return (Outcome::BadConfirmation, sentence);
        }
        let requests = || trace.all(|what| matches!(what, What::Request));
        let asked = requests().rfind(|request| request.frame < confirmation.frame);
        (asked.and_then(|asked| late("confirmed", asked, confirmation, TT_MATCH_RESPONSE)))
            .or_else(|| self.cut_short(confirmation, TT_MATCH_SEQUENCE))
            .unwrap_or_else(|| {
                let sentence = match trace.requests.sent.saturating_sub(self.attempt.frames(is_confirmation).count() as u64) {
                    _ if trace.requests.sent == 0 => {
                        "The charger confirmed and sent no report; the car's frames are not in the recording.".to_owned()
                    }
                    0 => "The charger confirmed, but the car did not start sounding.".to_owned(),
                    ignored => format!(
                        "The car did not start sounding: it went on asking, and the charger left {ignored} of its {} requests unanswered.",
                        trace.requests.sent
                    ),
                };
                (Outcome::NoSounding, sentence)
            })
    }

    fn first(&self, test: fn(&What) -> bool) -> Option<&Seen> {
        self.attempt.frames(test).next()
    }

    fn wrong_run_id(&self, did: &str, test: fn(&What) -> bool) -> Option<Verdict> {
        let trace = &self.attempt.trace;
        let sent = trace.frames.iter().find(|seen| test(&seen.what) && trace.is_misnamed(seen))?.run_id?;
        let sentence =
            format!("The charger {did} with the wrong RunID, {sent} in place of the car's {}.", trace.run_id);
        Some((Outcome::WrongRunId, sentence))
    }

    /// The verdict if the recording ends less than `wait` after `since`, and so proves nothing.
    fn cut_short(&self, since: &Seen, wait: Duration) -> Option<Verdict> {
        let trace = &self.attempt.trace;
        (!trace.superseded && self.now - since.time < wait).then(|| {
            let sentence = format!(
                "The recording ends after {}, before the next step was due.",
                trace.last().what.name()
            );
            (Outcome::Incomplete, sentence)
        })
    }
}

fn late(did: &str, from: &Seen, answer: &Seen, limit: Duration) -> Option<Verdict> {
    let took = answer.time.checked_sub(from.time).filter(|&took| took > limit)?;
    Some((
        Outcome::LateAnswer,
        format!("The charger {did} after {}, but a car waits only {}.", Span(took), Span(limit)),
    ))
}

#[cfg(test)]
mod tests {
    use super::Outcome;

    #[test]
    fn the_manual_lists_every_outcome() {
        let manual = include_str!("../../../docs/recordings.md");
        for outcome in Outcome::ALL {
            assert!(manual.contains(&format!("| `{}` |", outcome.code())), "{outcome:?}");
        }
    }
}
