//! What a device knows of the time. The date may be unset, wrong or stepping; the steady clock only runs on.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::Clock;
use crate::pki::CLOCK_SKEW;

/// 1 January 2025. A clock that says less has not been set.
pub(super) const EARLIEST_DATE: u64 = 1_735_689_600;
/// The date has stepped when it has moved this far against the steady clock.
pub(super) const STEP_MS: i64 = 500;

/// One reading of both clocks, so that one look at the state sees one time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Time {
    /// In Unix seconds.
    pub(super) date: u64,
    pub(super) steady: Duration,
    /// The date at which the steady clock began. Only a step moves it.
    pub(super) epoch_ms: i64,
    /// False if the date lies before something that is known to have happened.
    pub(super) is_set: bool,
}

impl Time {
    /// `happened` is the latest date that is known to have passed.
    pub(super) fn read(clock: &Clock, happened: u64, before: Option<Self>) -> Self {
        let (date, steady) = (clock.date(), clock.steady());
        let epoch_ms = millis(date) - millis(steady);
        let unmoved = before.map(|time| time.epoch_ms).filter(|old| (old - epoch_ms).abs() < STEP_MS);
        Self {
            date: date.as_secs(),
            steady,
            epoch_ms: unmoved.unwrap_or(epoch_ms),
            is_set: date.as_secs().saturating_add(CLOCK_SKEW) >= happened.max(EARLIEST_DATE),
        }
    }

    pub(super) fn steady_ms(self) -> i64 {
        millis(self.steady)
    }

    /// The same clocks at a later reading of the steady one.
    pub(super) fn at(self, steady_ms: i64) -> Self {
        Self { date: self.date_of(steady_ms), steady: duration(steady_ms), ..self }
    }

    /// The Unix second nearest to a reading of the steady clock.
    pub(super) fn date_of(self, steady_ms: i64) -> u64 {
        u64::try_from((self.epoch_ms + steady_ms + 500) / 1000).unwrap_or(0)
    }

    pub(super) fn steady_ms_of(self, date: u64) -> i64 {
        millis(Duration::from_secs(date)) - self.epoch_ms
    }
}

/// Far beyond any date, and small enough that sums of a few cannot overflow.
pub(super) fn millis(time: Duration) -> i64 {
    time.as_millis().min(1 << 58) as i64
}

pub(super) fn duration(milliseconds: i64) -> Duration {
    Duration::from_millis(milliseconds.try_into().unwrap_or(0))
}

/// When a record was written. Its times are readings of that boot's steady clock.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Stamp {
    boot: Option<String>,
    steady_ms: i64,
    /// Null if the clock was not set.
    epoch_ms: Option<i64>,
}

/// How a record's times carry over to the present steady clock.
pub(super) struct Shift {
    pub(super) add_ms: i64,
    /// After a reboot, nobody knows how long the power was off.
    pub(super) is_exact: bool,
    pub(super) old_epoch_ms: Option<i64>,
}

impl Stamp {
    pub(super) fn of(clock: &Clock, time: Time) -> Self {
        Self {
            boot: clock.boot(),
            steady_ms: time.steady_ms(),
            epoch_ms: time.is_set.then_some(time.epoch_ms),
        }
    }

    /// Counts only the time that has surely passed. The date has no part in it, since a clock that was set
    /// after the last write looks just like a long outage.
    pub(super) fn shift_to(&self, now: &Self) -> Shift {
        let is_same_boot = self.boot.as_ref().zip(now.boot.as_ref()).map(|(old, new)| old == new);
        let passed_ms = match is_same_boot {
            Some(true) => (now.steady_ms - self.steady_ms).max(0),
            Some(false) => now.steady_ms,
            None => 0,
        };
        Shift {
            add_ms: now.steady_ms - self.steady_ms - passed_ms,
            is_exact: is_same_boot == Some(true),
            old_epoch_ms: self.epoch_ms,
        }
    }
}
