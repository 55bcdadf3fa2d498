//! One attempt, explained.

use std::collections::VecDeque;
use std::fmt::Write;
use std::time::{Duration, SystemTime};

use mme::{MacAddr, RunId};

use super::Outcome;
use super::diagnosis::diagnose;
use super::hosts::Hosts;
use super::modems::{Measurement, measurements};
use super::notes::notes;
use super::seen::{Key, Seen, Segment, Stage, What, is_station};
use super::sight::Sight;
use super::steps::{Step, steps};
use super::trace::Trace;
use crate::journal::Entry;

/// From this mean on, a car is taken for a neighbour's. In the public recordings, cars on their own cable
/// measure 49 dB at most, and a neighbour's 75 dB at least.
pub const NEIGHBOUR_DB: f64 = 60.0;

/// One try of one car to find its charger.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// The address of the car's host.
    pub pev_mac: MacAddr,
    /// The identifier that the car chose. Many cars keep it from one attempt to the next.
    pub run_id: RunId,
    /// The charger that the car chose or, failing that, the one that got furthest.
    pub evse_mac: Option<MacAddr>,
    /// The number of the attempt's first frame in the recording.
    pub first_frame: u64,
    /// When that frame was captured.
    pub time: SystemTime,
    /// How it ended.
    pub outcome: Outcome,
    /// Why, in sentences for people. What the capture missed comes first.
    pub reason: String,
    /// The mean attenuation in that charger's report, in dB.
    pub attenuation_db: Option<f64>,
    /// The mean of the profiles that its modem measured, in dB.
    pub measured_db: Option<f64>,
    /// Whether the run used Secure SLAC. Signatures are not checked.
    pub secure: bool,
    /// The name of the connector or interface, in a flight recording or one of several interfaces.
    pub connector: Option<String>,
    pub(crate) sight: Sight,
    /// Where in `reason` the gaps end.
    verdict_start: usize,
    /// Whether the car's signal is so weak that it is probably a neighbour's.
    pub(crate) is_faint: bool,
    /// The charger at which the recording was made, as far as that is known.
    pub(crate) local_charger: Option<MacAddr>,
    /// How far the recording is known to go on.
    pub(crate) watched_until: Duration,
    pub(crate) chargers: Vec<Charger>,
    pub(crate) measurements: Vec<Measurement>,
    pub(crate) steps: Vec<Step>,
    pub(crate) notes: Vec<String>,
    pub(crate) trace: Trace,
}

/// A charger that answered.
#[derive(Clone, Debug)]
pub(crate) struct Charger {
    pub(crate) mac: MacAddr,
    pub(crate) segment: Segment,
    pub(crate) report: Option<Report>,
}

/// A charger's first report.
#[derive(Clone, Debug)]
pub(crate) struct Report {
    pub(crate) frame: u64,
    /// Unknown if the capture cut the report before its groups.
    pub(crate) sounds: Option<u8>,
    /// Empty if the capture cut any of them.
    pub(crate) groups: Vec<u8>,
}

impl Attempt {
    /// Whether the recording shows that the attempt failed, and not for being a neighbour's car.
    pub fn is_failure(&self) -> bool {
        self.outcome.is_failure() && !self.is_faint
    }

    /// Whether a step took longer than the other side has to wait, or the link of a match never came.
    pub fn is_late(&self) -> bool {
        let is_matched = self.outcome == Outcome::Matched;
        (is_matched || self.is_failure())
            && self.steps.iter().any(|step| step.is_late() || (is_matched && step.end.is_none()))
    }

    /// What the capture missed, and the rest of `reason`.
    pub(crate) fn gaps_and_verdict(&self) -> (&str, &str) {
        let (gaps, verdict) = self.reason.split_at_checked(self.verdict_start).unwrap_or(("", &self.reason));
        (gaps.trim_end(), verdict)
    }

    /// The cipher suite for which certificates were offered.
    pub(crate) fn suite(&self) -> Option<String> {
        self.trace.frames.iter().find_map(|seen| match seen.what {
            What::Certificate { suite } => Some(super::security::suite_name(suite)),
            _ => None,
        })
    }

    /// Explains `trace`, in a recording that goes on at least until `now`.
    pub(super) fn new(trace: Trace, hosts: &Hosts, journal: &VecDeque<Entry>, now: Duration) -> Self {
        let chargers = chargers(&trace);
        let mut attempt = Self {
            pev_mac: trace.pev_mac,
            run_id: trace.run_id,
            evse_mac: chosen(&trace, &chargers),
            first_frame: trace.first().frame,
            time: SystemTime::UNIX_EPOCH + trace.began,
            outcome: Outcome::Incomplete,
            reason: String::new(),
            attenuation_db: None,
            measured_db: None,
            secure: trace.frames.iter().any(|seen| seen.secure),
            connector: None,
            sight: Sight::default(),
            verdict_start: 0,
            is_faint: false,
            local_charger: None,
            watched_until: trace.watched_until.unwrap_or(now),
            measurements: measurements(&trace, &chargers, hosts),
            chargers,
            steps: Vec::new(),
            notes: Vec::new(),
            trace,
        };
        attempt.attenuation_db = attempt.report().and_then(Report::mean_db);
        attempt.measured_db = attempt.measurement().map(Measurement::mean_db);
        let has_chosen_this = match attempt.trace.stage {
            Stage::Choosing => attempt.charger().is_some(),
            stage => stage == Stage::Matched,
        };
        let db = attempt.measured_db.or_else(|| attempt.partly_measured_db());
        let only_asks = attempt.trace.stage == Stage::Asking;
        let was_faint = only_asks && hosts.was_faint(attempt.pev_mac, attempt.trace.first().time);
        attempt.is_faint = (db >= Some(NEIGHBOUR_DB) && !has_chosen_this) || was_faint;
        attempt.local_charger = attempt
            .evse_mac
            .filter(|&mac| hosts.is_local(mac))
            .or_else(|| hosts.local_charger(attempt.segment()));
        attempt.sight = Sight::new(&attempt, hosts);
        let (outcome, verdict) = diagnose(&attempt, hosts);
        attempt.outcome = outcome;
        for gap in &attempt.sight.gaps {
            // Writing to a string cannot fail.
            let _ = write!(attempt.reason, "{gap} ");
        }
        attempt.verdict_start = attempt.reason.len();
        attempt.reason += &verdict;
        attempt.steps = steps(&attempt);
        attempt.notes = notes(&attempt, journal);
        attempt
    }

    /// The charger that `evse_mac` names, unless the recording holds nothing of it.
    pub(crate) fn charger(&self) -> Option<&Charger> {
        self.chargers.iter().find(|charger| Some(charger.mac) == self.evse_mac)
    }

    pub(crate) fn report(&self) -> Option<&Report> {
        self.charger()?.report.as_ref()
    }

    /// Where the charger's answers were captured or, without any, the car's first frame.
    pub(crate) fn segment(&self) -> Segment {
        self.charger().map_or(self.trace.first().segment, |charger| charger.segment)
    }

    /// What the modem of the charger that `evse_mac` names measured. If the recording holds nothing of
    /// that charger, what was measured here.
    pub(crate) fn measurement(&self) -> Option<&Measurement> {
        match self.charger() {
            Some(charger) => self.measurement_of(charger.mac),
            None => self
                .measurements
                .iter()
                .rev()
                .max_by_key(|it| (it.charger.is_some(), !it.vendor, it.profiles)),
        }
    }

    pub(crate) fn measurement_of(&self, charger: MacAddr) -> Option<&Measurement> {
        self.measurements.iter().find(|measurement| measurement.charger == Some(charger))
    }

    /// The mean of the groups that are left of cut profiles, at the modem that heard the car best.
    fn partly_measured_db(&self) -> Option<f64> {
        let means = self.trace.frames.iter().filter_map(|seen| match &seen.what {
            What::Profile { groups, .. } if seen.cut.is_some() => mean_db(groups),
            _ => None,
        });
        means.min_by(f64::total_cmp)
    }

    /// The request that began the part which the charger answered. A car may ask long before it is plugged in.
    pub(crate) fn answered_request(&self) -> &Seen {
        let sounding = self.trace.frames.iter().position(|seen| seen.what.stage() > Stage::Asking);
        let asking = &self.trace.frames[..sounding.unwrap_or(self.trace.frames.len())];
        let Some(answer) = asking.iter().rposition(|seen| seen.what.is_from_charger()) else {
            return asking.last().unwrap_or(self.trace.first());
        };
        asking[..answer].iter().rfind(|seen| seen.what == What::Request).unwrap_or(&asking[answer])
    }

    pub(crate) fn key(&self) -> Option<&Key> {
        self.trace.frames.iter().find_map(|seen| match &seen.what {
            What::MatchConfirmation { key } => key.as_deref(),
            _ => None,
        })
    }

    /// The frames that `test` picks, without those from or to other chargers.
    pub(crate) fn frames(
        &self,
        test: impl Fn(&What) -> bool + Copy,
    ) -> impl DoubleEndedIterator<Item = &Seen> {
        self.trace.all(test).filter(|seen| match seen.what {
            What::Acknowledgement => seen.destination.is_zero() || Some(seen.destination) == self.evse_mac,
            _ => !seen.what.is_from_charger() || Some(seen.source) == self.evse_mac,
        })
    }

    /// How many different sounds were heard, and how many the car announced.
    pub(crate) fn sounds(&self) -> (usize, Option<u8>) {
        let (mut heard, mut unnumbered, mut announced) = ([0_u64; 4], 0, None);
        for seen in self.trace.all(|_| true) {
            match seen.what {
                What::Sound { .. } if seen.run_id.is_none() => unnumbered += 1,
                What::Sound { count } => heard[usize::from(count / 64)] |= 1 << (count % 64),
                What::Start { sounds, .. } => announced = announced.or(Some(sounds)),
                _ => {}
            }
        }
        (heard.iter().map(|bits| bits.count_ones() as usize).sum::<usize>() + unnumbered, announced)
    }

    /// From the first frame to the last that car or charger sent.
    pub(crate) fn duration(&self) -> Duration {
        let last = self
            .trace
            .frames
            .iter()
            .rfind(|seen| !matches!(seen.what, What::Link { .. } | What::Joined { .. }));
        last.map_or(Duration::ZERO, |last| last.time - self.trace.first().time)
    }
}

impl Report {
    pub(crate) fn mean_db(&self) -> Option<f64> {
        mean_db(&self.groups)
    }
}

pub(super) fn mean_db(groups: &[u8]) -> Option<f64> {
    let sum: u32 = groups.iter().copied().map(u32::from).sum();
    (!groups.is_empty()).then(|| f64::from(sum) / groups.len() as f64)
}

fn chargers(trace: &Trace) -> Vec<Charger> {
    let mut chargers: Vec<Charger> = Vec::new();
    for seen in trace.frames.iter().filter(|seen| seen.what.is_from_charger()) {
        let index = chargers.iter().position(|charger| charger.mac == seen.source).unwrap_or_else(|| {
            chargers.push(Charger { mac: seen.source, segment: seen.segment, report: None });
            chargers.len() - 1
        });
        if let What::Report { sounds, groups } = &seen.what {
            let is_whole = seen.cut.is_none();
            let sounds = Some(*sounds).filter(|_| is_whole || !groups.is_empty());
            let report = || Report {
                frame: seen.frame,
                sounds,
                groups: if is_whole { groups.clone() } else { Vec::new() },
            };
            chargers[index].report.get_or_insert_with(report);
        }
    }
    chargers
}

fn chosen(trace: &Trace, chargers: &[Charger]) -> Option<MacAddr> {
    let said = |pick: fn(&Seen) -> Option<MacAddr>| trace.frames.iter().rev().find_map(pick);
    let addressed = |seen: &Seen| is_station(seen.destination).then_some(seen.destination);
    let matched = said(|seen| matches!(seen.what, What::MatchConfirmation { .. }).then_some(seen.source));
    let is_named = |(request, charger): &(&Seen, MacAddr)| request.cut.is_none() || is_station(*charger);
    let asked = trace.match_request().filter(is_named).map(|(_, charger)| charger);
    let nearest = || {
        let reports = chargers.iter().filter_map(|charger| Some((charger.mac, charger.report.as_ref()?)));
        let loss = |report: &Report| report.mean_db().unwrap_or(f64::MAX);
        reports.min_by(|(_, one), (_, other)| loss(one).total_cmp(&loss(other))).map(|(mac, _)| mac)
    };
    let acknowledged = || trace.all(|what| matches!(what, What::Acknowledgement)).find_map(addressed);
    let confirmed = || trace.all(What::is_from_charger).next().map(|seen| seen.source);
    (matched.or(asked).or_else(nearest).or_else(acknowledged).or_else(confirmed))
        .or(chargers.first().map(|charger| charger.mac))
}
