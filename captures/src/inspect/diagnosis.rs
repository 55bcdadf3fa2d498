//! Why an attempt ended as it did.

use std::time::Duration;

use super::Outcome;
use super::attempt::{Attempt, mean_db};
use super::hosts::Hosts;
use super::limits::*;
use super::security::refusal_sentence;
use super::seen::{Proof, Seen, Stage, What, is_station};
use crate::words::{Counted, Span};

/// Above this mean, open-plc-utils' car takes a charger for a neighbour. Real cars differ.
pub(crate) const USUAL_LIMIT_DB: f64 = 40.0;

/// A message and its two repeats, which a side sends only if it gets no answer.
const ALL_TRIES: usize = 3;

/// Sounds are due 50 ms apart at most, but one production car leaves 155 ms.
const LONGEST_SOUND_GAP: Duration = Duration::from_millis(200);

type Verdict = (Outcome, String);

pub(super) fn diagnose(attempt: &Attempt, hosts: &Hosts) -> Verdict {
    let case = Case { attempt, hosts };
    let verdict = (case.key())
        .or_else(|| case.other_car())
        .or_else(|| case.one_side())
        .or_else(|| case.other_charger())
        .or_else(|| case.match_request())
        .or_else(|| case.validation())
        .or_else(|| case.certificate())
        .or_else(|| case.report())
        .or_else(|| case.sounding())
        .unwrap_or_else(|| case.request());
    if attempt.sight.is_lossy && case.rests_on_silence(verdict.0) { case.untold() } else { verdict }
}

/// Each method judges the attempts that got as far as its step and no further.
struct Case<'a> {
    attempt: &'a Attempt,
    hosts: &'a Hosts,
}

impl Case<'_> {
    fn key(&self) -> Option<Verdict> {
        let is_key = |what: &What| matches!(what, What::MatchConfirmation { .. });
        if let Some(key) = self.first(is_key) {
            let took = Span(key.time.saturating_sub(self.attempt.answered_request().time));
            return Some((Outcome::Matched, format!("The charger sent the key after {took}.")));
        }
        let joined = self.attempt.trace.frames.iter().find_map(|seen| {
            let What::Joined { proof } = seen.what else { return None };
            let proof = match proof {
                Proof::CarLoadedKey => "it loaded a key into its modem at once",
                Proof::LinkUp => "the link came up",
                Proof::Traffic => "it exchanged IPv6 packets with the charger",
            };
            Some((Outcome::Matched, format!("The car got the key, since {proof} (frame {}).", seen.frame)))
        });
        joined.or_else(|| self.wrong_run_id("sent the key", is_key).filter(|_| self.attempt.sight.hears_car))
    }

    fn other_car(&self) -> Option<Verdict> {
        let other = self.attempt.trace.followed.filter(|_| self.attempt.charger().is_none())?;
        let charger = self.attempt.evse_mac?;
        let sentence = format!(
            "The charger {charger} never confirmed this car, which followed answers meant for another, {other}."
        );
        Some((Outcome::AnsweredOtherCar, sentence))
    }

    /// Half of a conversation does not tell who ended it.
    fn one_side(&self) -> Option<Verdict> {
        let (attempt, sight) = (self.attempt, &self.attempt.sight);
        let sentence = match (attempt.trace.stage, attempt.evse_mac) {
            (Stage::Asking | Stage::Sounding, _) if !sight.hears_car => {
                "The charger confirmed, and the recording holds no report.".to_owned()
            }
            _ if !sight.hears_car => "The charger reported, and the recording holds no key.".to_owned(),
            _ if !sight.misses_charger() => return None,
            (Stage::Choosing, Some(charger)) if attempt.trace.match_request().is_some() => {
                format!("The car got as far as asking {charger} for the key.")
            }
            (Stage::Reported | Stage::Choosing, Some(charger)) => {
                format!("The car got a report from {charger}.")
            }
            (Stage::Asking, _) => {
                format!("The car sent {}.", Counted(attempt.trace.requests.sent, "request"))
            }
            _ => "The car sounded, so a charger had confirmed.".to_owned(),
        };
        Some((Outcome::NotRecorded, sentence))
    }

    /// Whether `outcome` is concluded from frames that are not there, with no repeats to bear that out.
    fn rests_on_silence(&self, outcome: Outcome) -> bool {
        let is_repeated = |test: fn(&What) -> bool| self.attempt.frames(test).count() >= ALL_TRIES;
        match outcome {
            Outcome::Unanswered | Outcome::NoSounding => {
                self.attempt.trace.saw_link_come_up || !is_repeated(|what| matches!(what, What::Request))
            }
            Outcome::ReportUnanswered => {
                self.attempt.trace.saw_link_come_up
                    || !is_repeated(|what| matches!(what, What::Report { .. }))
            }
            Outcome::KeyWithheld => !is_repeated(|what| matches!(what, What::MatchRequest { .. })),
            // The charger's own report says that it heard nothing.
            Outcome::NoSounds => self.attempt.report().is_none(),
            Outcome::LateAnswer
            | Outcome::SoundsStopped
            | Outcome::NoProfiles
            | Outcome::NoReport
            | Outcome::NotChosen
            | Outcome::ValidationFailed => true,
            _ => false,
        }
    }

    fn untold(&self) -> Verdict {
        let last = self.attempt.trace.last().what.name();
        (Outcome::NotRecorded, format!("So it does not tell how the attempt went on after {last}."))
    }

    fn other_charger(&self) -> Option<Verdict> {
        let other = self.attempt.evse_mac.filter(|_| self.attempt.charger().is_none())?;
        let heard = match self.attempt.measured_db {
            Some(db) => format!("; it was measured here at {db:.1} dB"),
            None => String::new(),
        };
        if self.attempt.trace.stage >= Stage::Choosing {
            // Without a destination, a request that names nobody can only be read as meant for this charger.
            is_station(other).then(|| {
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
            _ if request.cut.is_some() && evse_mac.is_zero() => None,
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
            // The charger may have had good reason, in the fields that were cut.
            if request.run_id.is_none() {
                return Some(self.untold());
            }
            let asked = match (self.attempt.attenuation_db, self.attempt.report()) {
                (Some(db), _) => format!("after a report of {db:.1} dB"),
                (None, None) if self.first(|what| what.stage() == Stage::Sounding).is_none() => {
                    "without having been measured".to_owned()
                }
                (None, _) => "after its sounds".to_owned(),
            };
            let doubt = if first.frame == request.frame && !trace.superseded {
                ", unless the capture lost it: the car did not ask again"
            } else {
                ""
            };
            Some((
                Outcome::KeyWithheld,
                format!("The car asked for the key {asked}, but the charger did not send it{doubt}."),
            ))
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
        let What::Report { sounds, groups } = &seen.what else { return None };
        if seen.cut.is_some() && groups.is_empty() {
            return Some(self.untold());
        }
        let Some(db) = mean_db(groups).filter(|&db| db > 0.0 && *sounds > 0) else {
            return Some(self.empty_report(seen));
        };
        let level = if seen.cut.is_some() { format!("about {db:.0} dB") } else { format!("{db:.1} dB") };
        if let Some(acknowledgement) = self.first(|what| matches!(what, What::Acknowledgement)) {
            return self.cut_short(acknowledgement, TT_EVSE_MATCH_SESSION).or_else(|| {
                let hint = if db > USUAL_LIMIT_DB { ", which may be too weak a signal for it" } else { "" };
                let is_unexplained = hint.is_empty() && !self.attempt.trace.superseded;
                let doubt = if is_unexplained { ", unless the capture lost that" } else { "" };
                let sentence = format!(
                    "The car acknowledged a report of {level}{hint}, but did not ask for the key{doubt}."
                );
                Some((Outcome::NotChosen, sentence))
            });
        }
        let start = self.first(|what| matches!(what, What::Start { .. }));
        if let Some(verdict) = start.and_then(|start| late("reported", start, seen, TT_EV_ATTEN_RESULTS)) {
            return Some(verdict);
        }
        self.cut_short(seen, TT_MATCH_RESPONSE).or_else(|| {
            let sounds = Counted((*sounds).into(), "sound");
            let sentence =
                format!("The charger reported {level} from {sounds}, but the car never acknowledged it.");
            Some((Outcome::ReportUnanswered, sentence))
        })
    }

    fn empty_report(&self, report: &Seen) -> Verdict {
        if self.first(|what| matches!(what, What::Sound { .. } | What::Profile { .. })).is_some() {
            return (
                Outcome::EmptyReport,
                "The charger's report held no measurement, and the car did not go on.".to_owned(),
            );
        }
        let sentence = format!(
            "The car announced its sounds, but none arrived, and the charger {} sent an empty report (frame {}).",
            report.source, report.frame
        );
        (Outcome::NoSounds, sentence)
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
        let has_values =
            self.first(|what| matches!(what, What::Profile { groups, .. } if !groups.is_empty())).is_some();
        let is_unmeasured = !has_values && (has_profiles || self.hosts.is_local(charger.mac));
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
        let has_ended = last.run_id.is_none() || matches!(last.what, What::Sound { count } if is_end(count));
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
        let asked = trace
            .all(|what| matches!(what, What::Request))
            .rfind(|request| request.time <= confirmation.time);
        (asked.and_then(|asked| late("confirmed", asked, confirmation, TT_MATCH_RESPONSE)))
            .or_else(|| self.cut_short(confirmation, TT_MATCH_SEQUENCE))
            .unwrap_or_else(|| {
                let sentence = match trace.requests.sent.saturating_sub(self.attempt.frames(is_confirmation).count() as u64) {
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
        let has_moved_on = trace.superseded && trace.watched_until.is_none();
        (!has_moved_on && self.attempt.watched_until.saturating_sub(since.time) < wait).then(|| {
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
