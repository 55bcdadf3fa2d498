//! Keeps the key from a faint car while a much louder one has yet to choose.
//!
//! A neighbour's car whose own charger is silent hears only us, and may ask for the key before the car on our
//! cable does. The louder car may be the neighbour's too, and leave unheard, so every wait is short.

use core::time::Duration;

use mme::MacAddr;

use super::context::Context;
use super::recent_cars::RecentCars;
use super::timers::Timer;
use crate::Instant;

/// One car waits no longer than this in a plug-in, however often a louder one sounds. Its third attempt,
/// which may be its last, comes later than that.
const LONGEST_WAIT: Duration = Duration::from_secs(3);

/// A measured car that has not said which charger it wants.
#[derive(Clone, Copy)]
pub(super) struct Undecided {
    pub(super) car: MacAddr,
    pub(super) mean_db: f32,
    /// When it stops counting.
    pub(super) until: Instant,
}

impl Undecided {
    /// A car whose report goes out now, or soon.
    pub(super) fn new(car: MacAddr, mean_db: f32, cx: &Context) -> Self {
        Self { car, mean_db, until: cx.now + Timer::LouderCar.length(cx) }
    }
}

/// Whether a car that has asked may have the key.
#[derive(Clone, Copy)]
pub(super) enum Turn {
    /// No much louder car is choosing.
    Now,
    After(Undecided),
    /// One is, but this car has waited for as long as any has to.
    Overdue,
}

#[derive(Default)]
pub(super) struct LouderCars {
    /// Kept apart from the runs, since a car whose run has failed is about to try again.
    reported: RecentCars<Undecided>,
    /// When each faint car was first kept waiting.
    waiting_since: RecentCars<Instant>,
}

impl LouderCars {
    /// In a full table a report that has run out gives way, or else the faintest, so that a crowd hides no loud car.
    pub(super) fn note_report(&mut self, report: Undecided, now: Instant) {
        self.reported.remove(report.car);
        if self.reported.is_full()
            && let Some(&least) = self.reported.values().max_by_key(|it| (it.until <= now, it.mean_db as u8))
        {
            self.reported.remove(least.car);
        }
        self.reported.insert(report.car, report);
    }

    pub(super) fn note_chose_elsewhere(&mut self, car: MacAddr) {
        self.reported.remove(car);
    }

    /// `car` waits for any other at `threshold_db` or less, reported or still `sounding`.
    pub(super) fn turn_of(
        &mut self,
        car: MacAddr,
        threshold_db: f32,
        sounding: impl Iterator<Item = Undecided>,
        now: Instant,
    ) -> Turn {
        let undecided = self.reported.values().copied().chain(sounding);
        let louder = undecided
            .filter(|other| other.car != car && other.mean_db <= threshold_db && now < other.until)
            .max_by_key(|other| other.until);
        let Some(louder) = louder else { return Turn::Now };
        let since = self.waiting_since.remove(car).unwrap_or(now);
        self.waiting_since.insert(car, since);
        let until = louder.until.min(since + LONGEST_WAIT);
        if now < until { Turn::After(Undecided { until, ..louder }) } else { Turn::Overdue }
    }
}
