//! Limits on how much cars may make a connector say and do.

use alloc::collections::VecDeque;
use core::time::Duration;

use mme::MacAddr;

use crate::Instant;

const REPORTED_REQUESTS_PER_SECOND: u8 = 10;
/// The car that tried longest ago is forgotten first.
const COUNTED_CARS: usize = 16;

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
pub(super) struct Attempts(VecDeque<(MacAddr, u8)>);

pub(super) enum Allowance {
    Left,
    /// This is the first request beyond the limit.
    JustUsedUp,
    UsedUp,
}

impl Attempts {
    pub(super) fn count(&mut self, car: MacAddr) {
        let earlier = self.0.iter().position(|&(mac, _)| mac == car).and_then(|index| self.0.remove(index));
        self.0.truncate(COUNTED_CARS - 1);
        self.0.push_front((car, earlier.map_or(1, |(_, count)| count.saturating_add(1))));
    }

    pub(super) fn allowance(&mut self, car: MacAddr, limit: Option<u8>) -> Allowance {
        let counted = self.0.iter_mut().find(|(mac, _)| *mac == car);
        match (counted, limit) {
            (Some((_, count)), Some(limit)) if *count == limit => {
                *count += 1;
                Allowance::JustUsedUp
            }
            (Some((_, count)), Some(limit)) if *count > limit => Allowance::UsedUp,
            _ => Allowance::Left,
        }
    }
}
