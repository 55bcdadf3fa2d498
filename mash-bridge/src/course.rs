//! One connector's plan, as it is followed and published. Times are in Unix seconds.

use mash::wire::{MAX_SLOTS, PlanSlot};

use crate::planner::Range;

/// A car that is this far off its plan gets a new one; one with a small need sooner.
const DEVIATION_WS: u64 = 250 * 3600;
/// How often a charging car is compared with its plan, if its meter says nothing.
const CHECK_S: u64 = 60;

/// Why a car charges when it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// There is no car.
    NoCar,
    /// In the cheapest slots. With every other strategy, a car charges as fast as it may.
    Cheapest,
    /// No zone has chosen a mode that waits.
    ModeOff,
    /// The button is pressed.
    Override,
    /// The car's need is not known.
    NoNeed,
    /// Its departure is not known, or has passed.
    NoDeparture,
    /// The clock is not set.
    NoClock,
    /// No price is known for the time until the departure.
    NoPrices,
    /// The need cannot be met by the departure.
    TooLittleTime,
}

impl Strategy {
    /// A stable name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoCar => "no_car",
            Self::Cheapest => "cheapest",
            Self::ModeOff => "mode_off",
            Self::Override => "override",
            Self::NoNeed => "no_need",
            Self::NoDeparture => "no_departure",
            Self::NoClock => "no_clock",
            Self::NoPrices => "no_prices",
            Self::TooLittleTime => "too_little_time",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stretch {
    pub(crate) start: u64,
    pub(crate) end: u64,
    pub(crate) watts: u64,
    pub(crate) range: Range,
}

#[derive(Clone, Debug)]
pub(crate) struct Course {
    pub(crate) strategy: Strategy,
    /// Without gaps.
    pub(crate) stretches: Vec<Stretch>,
    /// The need when the plan was made or last confirmed, and when that was.
    need: Option<(u64, u64)>,
}

impl Course {
    pub(crate) const NONE: Self = Self { strategy: Strategy::NoCar, stretches: Vec::new(), need: None };

    pub(crate) fn new(
        strategy: Strategy,
        mut stretches: Vec<Stretch>,
        need_ws: Option<u64>,
        now: u64,
    ) -> Self {
        join(&mut stretches, |one, next| (one.watts, one.range) == (next.watts, next.range));
        Self { strategy, stretches, need: need_ws.map(|need| (need, now)) }
    }

    /// Takes the place of `old`, but keeps its stretches if they say the same from now on, so that the plan's
    /// version rises only with a change.
    pub(crate) fn succeed(mut self, old: &Self, now: u64) -> Self {
        let rest = old.stretches.iter().filter(|one| one.end > now);
        let rest = rest.map(|one| Stretch { start: one.start.max(now), ..*one });
        if old.start() <= now && rest.eq(self.stretches.iter().copied()) {
            self.stretches.clone_from(&old.stretches);
        }
        self
    }

    pub(crate) fn start(&self) -> u64 {
        self.stretches.first().map_or(0, |first| first.start)
    }

    pub(crate) fn at(&self, time: u64) -> Option<&Stretch> {
        let index = self.stretches.partition_point(|one| one.end <= time);
        self.stretches.get(index).filter(|one| one.start <= time)
    }

    /// The most that the plan lets the car draw.
    pub(crate) fn limit_w(&self, now: u64) -> Option<u64> {
        self.at(now).filter(|_| self.strategy == Strategy::Cheapest).map(|one| one.watts)
    }

    pub(crate) fn energy_ws(&self, from: u64, to: u64) -> u64 {
        self.stretches.iter().map(|one| one.watts * one.end.min(to).saturating_sub(one.start.max(from))).sum()
    }

    /// Whether it has run out, or the car has left it. No pause begins while the car is behind.
    pub(crate) fn is_outdated(&self, need_ws: Option<u64>, last_look: u64, now: u64) -> bool {
        let Some(present) = self.at(now) else { return true };
        let Some(((planned_ws, since), need_ws)) = self.need.zip(need_ws) else { return false };
        let expected_ws = planned_ws.saturating_sub(self.energy_ws(since, now));
        let has_turned = self.strategy == Strategy::Cheapest && last_look < present.start;
        need_ws.abs_diff(expected_ws) > DEVIATION_WS.min(planned_ws / 20)
            || has_turned && need_ws > expected_ws
    }

    pub(crate) fn next_look(&self, now: u64) -> Option<u64> {
        let present = self.at(now)?;
        let is_watched = self.need.is_some() && present.watts > 0;
        Some(if is_watched { present.end.min((now + 1).next_multiple_of(CHECK_S)) } else { present.end })
    }

    pub(crate) fn slots(&self) -> Vec<PlanSlot> {
        let mut stretches = self.stretches.clone();
        if stretches.len() > MAX_SLOTS {
            join(&mut stretches, |one, next| one.watts == next.watts);
        }
        let milli = |watts: u64| watts.cast_signed() * 1000;
        let slot = |Stretch { start, end, watts, range }| {
            let least_w = range.least_w.min(range.most_w);
            PlanSlot::new((end - start) as u32, milli(watts), milli(least_w), milli(range.most_w))
        };
        stretches.into_iter().map(slot).collect()
    }
}

/// What is joined keeps the narrower range.
fn join(stretches: &mut Vec<Stretch>, belong_together: impl Fn(&Stretch, &Stretch) -> bool) {
    stretches.dedup_by(|next, one| {
        let is_joined = belong_together(one, next);
        if is_joined {
            one.end = next.end;
            one.range = std::cmp::min_by_key(one.range, next.range, |range| range.most_w);
        }
        is_joined
    });
}
