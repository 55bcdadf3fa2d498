//! Bounds how often a station does costly work for its peers.

use core::time::Duration;

use crate::Instant;

/// A token bucket, kept as the time at which it will be full again.
pub(super) struct Budget {
    per_unit: Duration,
    burst: u32,
    full_at: Instant,
}

impl Budget {
    pub(super) fn new(per_second: u32, burst: u32) -> Self {
        Self { per_unit: Duration::from_secs(1) / per_second, burst, full_at: Instant::ZERO }
    }

    /// Takes `units` if there are that many.
    pub(super) fn spend(&mut self, now: Instant, units: u32) -> bool {
        let full_at = self.full_at.max(now) + self.per_unit * units;
        let affordable = full_at - now <= self.per_unit * self.burst;
        if affordable {
            self.full_at = full_at;
        }
        affordable
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_the_burst_and_then_the_rate() {
        let mut budget = Budget::new(50, 48);
        let granted = (0..=10_000).filter(|&ms| budget.spend(Instant::from_millis(ms), 1)).count();
        assert_eq!(granted, 48 + 500);
    }

    #[test]
    fn idle_time_saves_no_more_than_the_burst() {
        let mut budget = Budget::new(50, 48);
        let late = Instant::from_millis(3_600_000);
        assert_eq!((0..100).filter(|_| budget.spend(late, 4)).count(), 12);
    }
}
