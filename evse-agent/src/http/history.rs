//! What snapshots do not hold: each connector's last attempts, and totals over all of them.

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use slac::{Attenuation, Event, Reason, Run};

use crate::hub::{Kind, Notice};

/// Per connector. Attempts without a measurement, which anyone can cause, give way first.
const MAX_ATTEMPTS: usize = 8;
pub(super) const ATTENUATION_BOUNDS_DB: [f32; 7] = [10.0, 20.0, 30.0, 35.0, 40.0, 50.0, 60.0];

pub(super) struct History {
    /// In the order of the hub's ports.
    pub(super) connectors: Vec<Record>,
    pub(super) missed_events: u64,
}

#[derive(Clone, Default)]
pub(super) struct Record {
    /// The newest first.
    pub(super) attempts: VecDeque<Attempt>,
    pub(super) failures: BTreeMap<Reason, u64>,
    pub(super) matches: Matches,
    next_number: u64,
}

/// A histogram of the attenuation of matched cars.
#[derive(Clone, Default)]
pub(super) struct Matches {
    /// For each of [`ATTENUATION_BOUNDS_DB`], the matches at or below it.
    pub(super) within: [u64; ATTENUATION_BOUNDS_DB.len()],
    pub(super) count: u64,
    pub(super) total_db: f64,
}

#[derive(Clone)]
pub(super) struct Attempt {
    pub(super) number: u64,
    pub(super) time: SystemTime,
    /// None if no car spoke.
    pub(super) run: Option<Run>,
    pub(super) attenuation: Option<Attenuation>,
    pub(super) progress: Progress,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Progress {
    Measured,
    Matched,
    Linked,
    /// The link came up and ended later.
    Ended(Reason),
    Failed(Reason),
}

impl History {
    pub(super) fn new(connectors: usize) -> Self {
        Self { connectors: vec![Record::default(); connectors], missed_events: 0 }
    }

    pub(super) fn note(&mut self, notice: &Notice) {
        if let (Some((index, _)), Kind::Slac(event)) = (&notice.connector, &notice.kind) {
            self.connectors[*index].note(notice.time, event);
        }
    }
}

impl Record {
    fn note(&mut self, time: SystemTime, event: &Event) {
        let run = event.run();
        match event {
            Event::Measured { attenuation, .. } => {
                let is_measured = |progress| progress == Progress::Measured;
                self.advance(time, run, is_measured, Progress::Measured).attenuation =
                    Some(attenuation.clone());
            }
            Event::Matched { attenuation, .. } => {
                self.matches.add(attenuation.mean_db());
                let is_measured = |progress| progress == Progress::Measured;
                self.advance(time, run, is_measured, Progress::Matched).attenuation =
                    Some(attenuation.clone());
            }
            Event::LinkUp(_) => {
                let is_matched =
                    |progress| matches!(progress, Progress::Matched | Progress::Linked | Progress::Ended(_));
                self.advance(time, run, is_matched, Progress::Linked);
            }
            Event::LinkDown { reason, .. } => {
                self.advance(time, run, |progress| progress == Progress::Linked, Progress::Ended(*reason));
            }
            Event::Failed { reason, .. } => {
                *self.failures.entry(*reason).or_default() += 1;
                let is_open = |progress| matches!(progress, Progress::Measured | Progress::Matched);
                self.advance(time, run, is_open, Progress::Failed(*reason));
            }
            _ => {}
        }
    }

    /// Moves the latest attempt of `run` on if it `fits`, and otherwise begins one: cars reuse their runs.
    fn advance(
        &mut self,
        time: SystemTime,
        run: Option<Run>,
        fits: fn(Progress) -> bool,
        progress: Progress,
    ) -> &mut Attempt {
        let latest = self.attempts.iter().position(|attempt| attempt.run == run);
        let index = latest.filter(|&index| fits(self.attempts[index].progress)).unwrap_or_else(|| {
            self.make_room();
            self.next_number += 1;
            self.attempts.push_front(Attempt {
                number: self.next_number,
                time,
                run,
                attenuation: None,
                progress,
            });
            0
        });
        self.attempts[index].progress = progress;
        &mut self.attempts[index]
    }

    fn make_room(&mut self) {
        if self.attempts.len() >= MAX_ATTEMPTS {
            let unmeasured = || (0..MAX_ATTEMPTS).filter(|&index| self.attempts[index].attenuation.is_none());
            let crowding = unmeasured().next_back().filter(|_| unmeasured().count() >= MAX_ATTEMPTS / 2);
            self.attempts.remove(crowding.unwrap_or(MAX_ATTEMPTS - 1));
        }
    }
}

impl Matches {
    fn add(&mut self, db: f32) {
        for (count, bound) in self.within.iter_mut().zip(ATTENUATION_BOUNDS_DB) {
            *count += u64::from(db <= bound);
        }
        self.count += 1;
        self.total_db += f64::from(db);
    }
}
