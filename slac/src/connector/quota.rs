//! Limits on how much cars may make a connector say and do.

use core::time::Duration;

use mme::MacAddr;

use super::recent_cars::RecentCars;
use crate::Instant;

const REPORTED_REQUESTS_PER_SECOND: u8 = 10;

/// Keeps a flood of requests out of the events.
#[derive(Default)]
pub(super) struct EventQuota {
    renewed_at: Instant,
    left: u8,
}

impl EventQuota {
    pub(super) fn take(&mut self, now: Instant) -> bool {
        if now >= self.renewed_at {
            *self = Self { renewed_at: now + Duration::from_secs(1), left: REPORTED_REQUESTS_PER_SECOND };
        }
        let Some(left) = self.left.checked_sub(1) else { return false };
        self.left = left;
        true
    }
}

/// How often each car has sounded during this plug-in.
#[derive(Default)]
pub(super) struct Attempts(RecentCars<u8>);

pub(super) enum Allowance {
    Left,
    /// This is the first request beyond the limit.
    JustUsedUp,
    UsedUp,
}

impl Attempts {
    pub(super) fn count(&mut self, car: MacAddr) {
        let earlier = self.0.remove(car).unwrap_or(0);
        self.0.insert(car, earlier.saturating_add(1));
    }

    pub(super) fn allowance(&mut self, car: MacAddr, limit: Option<u8>) -> Allowance {
        match (self.0.get_mut(car), limit) {
            (Some(count), Some(limit)) if *count == limit => {
                *count += 1;
                Allowance::JustUsedUp
            }
            (Some(count), Some(limit)) if *count > limit => Allowance::UsedUp,
            _ => Allowance::Left,
        }
    }
}
