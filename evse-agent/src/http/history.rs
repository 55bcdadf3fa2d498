//! What snapshots do not hold: each connector's last attempts, and totals over all of them.

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use slac::{Attenuation, Event, Reason, Run};

use crate::hub::{Kind, Notice};

/// Per connector. Attempts without a measurement, which anyone can cause, give way first.
const MAX_ATTEMPTS: usize = 8;
/// A car that is this much weaker than the one that matched here is on another cable.
const CLEARLY_WEAKER_DB: f32 = 10.0;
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
    /// How many of `failures` were a neighbour's car's.
    pub(super) neighbours: u64,
    next_number: u64,
    /// The number of the last attempt before the present car was plugged in.
    last_before_plug: u64,
    /// The number of the attempt that failed last.
    last_failed: u64,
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
    was_matched: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Progress {
    Measured,
    Matched,
    Linked,
    /// The link came up and ended later.
    Ended(Reason),
    Failed(Reason),
    /// A neighbour's car did not match here, which is as it should be.
    Elsewhere(Reason),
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

impl Attempt {
    fn db(&self) -> Option<f32> {
        self.attenuation.as_ref().map(Attenuation::mean_db)
    }

    fn is_standing_match(&self) -> bool {
        matches!(self.progress, Progress::Matched | Progress::Linked)
    }

    /// Whether its failure is that of a neighbour's car, given the match that stands here.
    fn is_neighbours(&self, reason: Reason, own: Option<(Run, f32)>) -> bool {
        let is_beside_own = own.zip(self.run).is_some_and(|((own, own_db), run)| {
            run.pev_mac != own.pev_mac && self.db().is_none_or(|db| db >= own_db + CLEARLY_WEAKER_DB)
        });
        let is_faint = self.db().is_some_and(|db| f64::from(db) >= captures::NEIGHBOUR_DB);
        matches!(reason, Reason::ChoseOtherCharger | Reason::LouderCarFirst) || is_faint || is_beside_own
    }
}

impl Record {
    /// The match that stands, and then the other attempts from the newest on.
    pub(super) fn in_order(&self) -> impl Iterator<Item = &Attempt> {
        let own = self.own_match();
        own.into_iter()
            .chain(self.attempts.iter().filter(move |it| own.is_none_or(|own| own.number != it.number)))
    }

    /// Whether the latest failure was that of a neighbour's car.
    pub(super) fn last_failure_is_neighbours(&self) -> bool {
        let failed = self.attempts.iter().find(|it| it.number == self.last_failed);
        failed.is_some_and(|it| matches!(it.progress, Progress::Elsewhere(_)))
    }

    fn own_match(&self) -> Option<&Attempt> {
        self.attempts.iter().find(|it| it.number > self.last_before_plug && it.is_standing_match())
    }

    /// A match shows afterwards whose the other cars of this plug-in were.
    fn tell_neighbours_apart(&mut self) {
        let own = self.own_match().and_then(|own| own.run.zip(own.db()));
        for attempt in self.attempts.iter_mut().filter(|it| it.number > self.last_before_plug) {
            if let Progress::Failed(reason) = attempt.progress
                && !attempt.was_matched
                && attempt.is_neighbours(reason, own)
            {
                attempt.progress = Progress::Elsewhere(reason);
                self.neighbours += 1;
            }
        }
    }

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
                self.last_failed = self.advance(time, run, is_open, Progress::Failed(*reason)).number;
            }
            Event::Plugged => self.last_before_plug = self.next_number,
            _ => {}
        }
        self.tell_neighbours_apart();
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
                was_matched: false,
            });
            0
        });
        self.attempts[index].progress = progress;
        self.attempts[index].was_matched |= progress == Progress::Matched;
        &mut self.attempts[index]
    }

    fn make_room(&mut self) {
        if self.attempts.len() >= MAX_ATTEMPTS {
            let unmeasured = || (0..MAX_ATTEMPTS).filter(|&index| self.attempts[index].attenuation.is_none());
            let crowding = unmeasured().next_back().filter(|_| unmeasured().count() >= MAX_ATTEMPTS / 2);
            let own = self.own_match().map(|own| own.number);
            let oldest = self.attempts.iter().rposition(|attempt| Some(attempt.number) != own);
            self.attempts.remove(crowding.or(oldest).unwrap_or(0));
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
