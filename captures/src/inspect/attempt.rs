//! One attempt, explained.

use std::time::{Duration, SystemTime};

use mme::{MacAddr, RunId};

use super::diagnosis::{Outcome, diagnose};
use super::hosts::Hosts;
use super::notes::notes;
use super::seen::{Key, Seen, Segment, What};
use super::steps::{Step, steps};
use super::trace::Trace;

/// Further modems that measure one car are left out.
const MAX_MODEMS: usize = 16;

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
    /// Why, in a sentence for people.
    pub reason: String,
    /// The mean attenuation in that charger's report, in dB.
    pub attenuation_db: Option<f64>,
    /// The mean of the profiles that its modem measured, in dB.
    pub measured_db: Option<f64>,
    /// Whether the run used Secure SLAC. Signatures are not checked.
    pub secure: bool,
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
    pub(crate) sounds: u8,
    pub(crate) groups: Vec<u8>,
}

/// The profiles of one modem, added up.
#[derive(Clone, Debug)]
pub(crate) struct Measurement {
    pub(crate) modem: MacAddr,
    pub(crate) segment: Segment,
    pub(crate) vendor: bool,
    pub(crate) profiles: u32,
    sums: Vec<u32>,
}

impl Attempt {
    /// The cipher suite for which certificates were offered.
    pub(crate) fn suite(&self) -> Option<String> {
        self.trace.frames.iter().find_map(|seen| match seen.what {
            What::Certificate { suite } => Some(super::security::suite_name(suite)),
            _ => None,
        })
    }

    /// Explains `trace`, in a recording that goes on at least until `now`.
    pub(super) fn new(trace: Trace, hosts: &Hosts, now: Duration) -> Self {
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
            chargers,
            measurements: measurements(&trace),
            steps: Vec::new(),
            notes: Vec::new(),
            trace,
        };
        attempt.attenuation_db = attempt.report().and_then(Report::mean_db);
        attempt.measured_db = attempt.measurement(attempt.charger()).map(Measurement::mean_db);
        (attempt.outcome, attempt.reason) = diagnose(&attempt, hosts, now);
        attempt.steps = steps(&attempt);
        attempt.notes = notes(&attempt);
        attempt
    }

    /// The charger that `evse_mac` names, unless the recording holds nothing of it.
    pub(crate) fn charger(&self) -> Option<&Charger> {
        self.chargers.iter().find(|charger| Some(charger.mac) == self.evse_mac)
    }

    pub(crate) fn report(&self) -> Option<&Report> {
        self.charger()?.report.as_ref()
    }

    /// The fullest measurement on the segment of `charger` or, if there is none, anywhere.
    pub(crate) fn measurement(&self, charger: Option<&Charger>) -> Option<&Measurement> {
        let is_local =
            |measurement: &Measurement| charger.is_some_and(|charger| charger.segment == measurement.segment);
        self.measurements
            .iter()
            .rev()
            .max_by_key(|&measurement| (is_local(measurement), measurement.profiles))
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
        let (mut heard, mut announced) = ([false; 256], None);
        for seen in self.trace.all(|_| true) {
            match seen.what {
                What::Sound { count } => heard[usize::from(count)] = true,
                What::Start { sounds, .. } => announced = announced.or(Some(sounds)),
                _ => {}
            }
        }
        (heard.iter().filter(|&&heard| heard).count(), announced)
    }

    /// From the first frame to the last that car or charger sent.
    pub(crate) fn duration(&self) -> Duration {
        let last = self.trace.frames.iter().rfind(|seen| !matches!(seen.what, What::Link { .. }));
        last.map_or(Duration::ZERO, |last| last.time - self.trace.first().time)
    }
}

impl Report {
    pub(crate) fn mean_db(&self) -> Option<f64> {
        let sum: u32 = self.groups.iter().copied().map(u32::from).sum();
        (!self.groups.is_empty()).then(|| f64::from(sum) / self.groups.len() as f64)
    }
}

impl Measurement {
    pub(crate) fn groups(&self) -> impl Iterator<Item = f64> {
        self.sums.iter().map(|&sum| f64::from(sum) / f64::from(self.profiles))
    }

    pub(crate) fn mean_db(&self) -> f64 {
        self.groups().sum::<f64>() / self.sums.len() as f64
    }
}

fn chargers(trace: &Trace) -> Vec<Charger> {
    let mut chargers: Vec<Charger> = Vec::new();
    for seen in trace.frames.iter().filter(|seen| seen.what.is_from_charger()) {
        let index = chargers.iter().position(|charger| charger.mac == seen.source).unwrap_or_else(|| {
            chargers.push(Charger { mac: seen.source, segment: seen.segment, report: None });
            chargers.len() - 1
        });
        if let What::Report { sounds, groups } = &seen.what {
            let report = || Report { frame: seen.frame, sounds: *sounds, groups: groups.clone() };
            chargers[index].report.get_or_insert_with(report);
        }
    }
    chargers
}

fn chosen(trace: &Trace, chargers: &[Charger]) -> Option<MacAddr> {
    let said = |pick: fn(&Seen) -> Option<MacAddr>| trace.frames.iter().rev().find_map(pick);
    let addressed = |seen: &Seen| super::seen::is_station(seen.destination).then_some(seen.destination);
    let matched = said(|seen| matches!(seen.what, What::MatchConfirmation { .. }).then_some(seen.source));
    let asked = trace.frames.iter().rev().find_map(|seen| match seen.what {
        What::MatchRequest { evse_mac, .. } => addressed(seen).or(Some(evse_mac)),
        _ => None,
    });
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

fn measurements(trace: &Trace) -> Vec<Measurement> {
    let mut all: Vec<Measurement> = Vec::new();
    for seen in &trace.frames {
        let What::Profile { ref groups, vendor } = seen.what else { continue };
        let is_its = |known: &Measurement| (known.modem, known.vendor) == (seen.source, vendor);
        if !groups.is_empty() && !all.iter().any(is_its) && all.len() < MAX_MODEMS {
            let sums = vec![0; groups.len()];
            all.push(Measurement { modem: seen.source, segment: seen.segment, vendor, profiles: 0, sums });
        }
        if let Some(known) = all.iter_mut().find(|known| is_its(known) && known.sums.len() == groups.len()) {
            known.profiles += 1;
            known.sums.iter_mut().zip(groups).for_each(|(sum, &db)| *sum += u32::from(db));
        }
    }
    let standard: Vec<MacAddr> = all.iter().filter(|known| !known.vendor).map(|known| known.modem).collect();
    all.retain(|known| !(known.vendor && standard.contains(&known.modem)));
    all
}
