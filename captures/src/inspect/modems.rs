//! What each modem measured, and which charger it belongs to.

use mme::MacAddr;

use super::attempt::Charger;
use super::hosts::Hosts;
use super::seen::{Segment, What};
use super::trace::Trace;

/// Further modems that measure one car are left out.
const MAX_MODEMS: usize = 16;
/// Chargers shift their reports by up to 20 dB, so a shift counts for much less than another shape.
const WEIGHT_OF_SHIFT: f64 = 0.1;

/// The profiles of one modem, added up.
#[derive(Clone, Debug)]
pub(crate) struct Measurement {
    pub(crate) modem: MacAddr,
    pub(crate) segment: Segment,
    pub(crate) vendor: bool,
    pub(crate) profiles: u32,
    /// The charger whose modem this is, if it answered the car.
    pub(crate) charger: Option<MacAddr>,
    sums: Vec<u32>,
}

impl Measurement {
    pub(crate) fn groups(&self) -> impl Iterator<Item = f64> {
        self.sums.iter().map(|&sum| f64::from(sum) / f64::from(self.profiles))
    }

    pub(crate) fn mean_db(&self) -> f64 {
        f64::from(self.sums.iter().sum::<u32>()) / f64::from(self.profiles) / self.sums.len() as f64
    }

    /// How badly `report` fits as the mean of these profiles, in dB.
    fn misfit(&self, report: &[u8]) -> Option<f64> {
        if report.len() != self.sums.len() {
            return None;
        }
        let differences = || self.groups().zip(report).map(|(measured, &db)| f64::from(db) - measured);
        let shift = differences().sum::<f64>() / report.len() as f64;
        let variance = differences().map(|it| (it - shift).powi(2)).sum::<f64>() / report.len() as f64;
        Some(variance.sqrt() + WEIGHT_OF_SHIFT * shift.abs())
    }
}

/// The measurements of `trace`, each given to at most one of `chargers`, and to each at most one.
pub(super) fn measurements(trace: &Trace, chargers: &[Charger], hosts: &Hosts) -> Vec<Measurement> {
    let mut all = add_up(trace);
    let has_choice = all.len() > 1 || chargers.len() > 1;
    let mut pairs = Vec::new();
    for (index, measurement) in all.iter().enumerate() {
        let owners = || hosts.owners(measurement.modem);
        let is_taken = owners().any(|owner| owner == trace.pev_mac || hosts.is_charger(owner));
        for charger in chargers {
            let is_own = owners().any(|owner| owner == charger.mac);
            if is_own || !is_taken {
                let report = charger.report.as_ref().filter(|_| has_choice);
                let misfit = report.and_then(|report| measurement.misfit(&report.groups));
                // Only its own modem sends a host the standard's profiles. A vendor's cross the powerline.
                let is_beside = hosts.is_local(charger.mac) && !measurement.vendor;
                let evidence = (is_own, charger.segment == measurement.segment, is_beside, misfit.is_some());
                // Without a report to go by, the modem that heard the car best is the likeliest.
                pairs.push((evidence, misfit.unwrap_or_else(|| measurement.mean_db()), index, charger.mac));
            }
        }
    }
    pairs.sort_by(|one, other| other.0.cmp(&one.0).then(one.1.total_cmp(&other.1)));
    for (_, _, index, charger) in pairs {
        if all.iter().all(|measurement| measurement.charger != Some(charger)) {
            all[index].charger.get_or_insert(charger);
        }
    }
    all
}

/// Profiles that the capture cut are left out, since their mean would be that of the low carriers.
fn add_up(trace: &Trace) -> Vec<Measurement> {
    let mut all: Vec<Measurement> = Vec::new();
    for seen in trace.frames.iter().filter(|seen| seen.cut.is_none()) {
        let What::Profile { ref groups, vendor } = seen.what else { continue };
        let is_its = |known: &Measurement| (known.modem, known.vendor) == (seen.source, vendor);
        if !groups.is_empty() && !all.iter().any(is_its) && all.len() < MAX_MODEMS {
            let (modem, segment, sums) = (seen.source, seen.segment, vec![0; groups.len()]);
            all.push(Measurement { modem, segment, vendor, profiles: 0, charger: None, sums });
        }
        if let Some(known) = all.iter_mut().find(|known| is_its(known) && known.sums.len() == groups.len()) {
            known.profiles += 1;
            known.sums.iter_mut().zip(groups).for_each(|(sum, &db)| *sum += u32::from(db));
        }
    }
    if all.len() > 1 {
        let standard: Vec<MacAddr> =
            all.iter().filter(|known| !known.vendor).map(|known| known.modem).collect();
        all.retain(|known| !(known.vendor && standard.contains(&known.modem)));
    }
    all
}
