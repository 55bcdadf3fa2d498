//! The oracle's own account of who was reported how loud, and who has yet to choose.

use std::collections::BTreeMap;
use std::time::Duration;

use mme::{AttenCharInd, MacAddr, RunId};
use slac::{Instant, Status};

const MARGIN_DB: f32 = 10.0;
const CHOOSING: Duration = Duration::from_secs(2);
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Choices {
    reports: BTreeMap<MacAddr, Report>,
    first_asked: BTreeMap<MacAddr, Instant>,
    /// What each run was told, since a car may ask with an earlier run than its latest.
    means_db: BTreeMap<(MacAddr, RunId), f32>,
}

struct Report {
    mean_db: f32,
    /// When the car's time to choose ends, until it has chosen.
    undecided_until: Option<Instant>,
}

impl Choices {
    pub(super) fn note_first_report(&mut self, report: &AttenCharInd, now: Instant) {
        let entry = Report { mean_db: mean_db(report), undecided_until: Some(now + CHOOSING) };
        self.reports.insert(report.pev_mac, entry);
        self.means_db.insert((report.pev_mac, report.run_id), mean_db(report));
    }

    /// It is a copy, or the report of a new attempt with the same RunID.
    pub(super) fn note_further_report(&mut self, report: &AttenCharInd) {
        self.reports
            .entry(report.pev_mac)
            .and_modify(|known| known.mean_db = known.mean_db.max(mean_db(report)));
        self.means_db.insert((report.pev_mac, report.run_id), mean_db(report));
    }

    pub(super) fn note_match_request(&mut self, car: MacAddr, now: Instant) {
        self.first_asked.entry(car).or_insert(now);
        self.reports.entry(car).and_modify(|known| known.undecided_until = None);
    }

    /// The charger may have begun afresh, and then knows of no earlier report.
    pub(super) fn forget_reports(&mut self) {
        self.reports.clear();
    }

    pub(super) fn must_wait(&self, car: MacAddr, run_id: RunId, now: Instant) -> bool {
        let (Some(own_db), Some(&asked)) = (self.means_db.get(&(car, run_id)), self.first_asked.get(&car))
        else {
            return false;
        };
        let is_ahead = |other: &Report| {
            other.mean_db <= own_db - MARGIN_DB && other.undecided_until.is_some_and(|end| now < end)
        };
        // A charger need not remember more cars than it can measure at once.
        now - asked < LONGEST_WAIT
            && self.reports.len() <= Status::MAX_RUNS
            && self.reports.iter().any(|(&other, report)| other != car && is_ahead(report))
    }
}

fn mean_db(report: &AttenCharInd) -> f32 {
    report.groups.iter().copied().map(f32::from).sum::<f32>() / report.groups.len().max(1) as f32
}
