//! When to charge: the cheapest times that meet each car's need, within its limits and a shared total.
//!
//! [`plan`] is a pure function. It spreads the energy over the periods as if any power could be offered, which
//! a flow solves exactly, and then fits each period's energy to powers that can be. Where the cars' least powers
//! keep that from fitting, it tries one car without the period and with all of it, and keeps the better plan.
//!
//! ```
//! use mash_bridge::planner::{Demand, Period, Range, plan};
//!
//! let periods = [30, 10, 20].map(|price| Period::new(3600, Some(price), None));
//! let demand = Demand::new(16_560 * 3600, vec![Range::new(4140, 690, 11_040); 3]);
//! let runs = &plan(&periods, &[demand])[0];
//! assert_eq!((runs[0].start_s, runs[0].end_s, runs[0].watts), (3600, 9000, 11_040));
//! ```

mod fit;
mod spread;
#[cfg(test)]
mod tests;

use fit::Timetable;
use spread::Bounds;

/// Bounds the search: it tries this many plans, divided by the number of cars and of periods.
const EFFORT: usize = 6000;

/// A stretch of time in which no price and no limit changes. Periods follow each other without gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    duration_s: u64,
    price: Option<i32>,
    total_w: Option<u64>,
}

impl Period {
    /// A period without a price counts as dearer than any with one. `total_w` is for all cars together.
    pub fn new(duration_s: u32, price: Option<i32>, total_w: Option<u64>) -> Self {
        Self { duration_s: duration_s.into(), price, total_w }
    }

    /// Whole amperes reach only a multiple of the step that these ranges have in common.
    fn room_ws(&self, ranges: impl Iterator<Item = Range>) -> u64 {
        let Some(total_w) = self.total_w else { return u64::MAX };
        let steps = ranges.filter(|range| range.most_w > 0).map(|range| range.step_w.max(1));
        let step_w = steps.reduce(greatest_common_divisor).unwrap_or(1);
        (total_w - total_w % step_w).saturating_mul(self.duration_s)
    }

    fn cost(&self) -> i64 {
        self.price.map_or(i64::from(i32::MAX) + 1, i64::from)
    }
}

fn greatest_common_divisor(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { greatest_common_divisor(other, one % other) }
}

/// The powers besides zero that a car can be offered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Range {
    pub(crate) least_w: u64,
    step_w: u64,
    pub(crate) most_w: u64,
}

impl Range {
    /// The multiples of `step_w` from `least_w` to `most_w`. The default has none, as after the departure.
    pub fn new(least_w: u64, step_w: u64, most_w: u64) -> Self {
        let range = Self { least_w, step_w, most_w: most_w.min(u32::MAX.into()) };
        Self { most_w: range.within(most_w), ..range }
    }

    /// The highest power up to `watts`.
    pub(crate) fn within(self, watts: u64) -> u64 {
        let watts = watts.min(self.most_w);
        let rounded = watts - watts % self.step_w.max(1);
        if rounded < self.least_w { 0 } else { rounded }
    }
}

/// What one car needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Demand {
    energy_ws: u64,
    ranges: Vec<Range>,
}

impl Demand {
    /// The energy is in watt-seconds. There is a range for each period until the car's departure.
    pub fn new(energy_ws: u64, ranges: Vec<Range>) -> Self {
        Self { energy_ws, ranges }
    }

    fn range(&self, period: usize) -> Range {
        self.ranges.get(period).copied().unwrap_or_default()
    }
}

/// A time at one power, in seconds from the start of the first period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// When it begins.
    pub start_s: u64,
    /// When it ends.
    pub end_s: u64,
    /// Never zero.
    pub watts: u64,
}

/// The runs of each car, in the order of time. Among equal prices the earlier period wins. If not every need can
/// be met, as much energy as possible is planned.
pub fn plan(periods: &[Period], demands: &[Demand]) -> Vec<Vec<Run>> {
    let mut by_price: Vec<usize> = (0..periods.len()).collect();
    by_price.sort_by_key(|period| periods[*period].cost());
    let room_ws = periods
        .iter()
        .enumerate()
        .map(|(index, period)| period.room_ws(demands.iter().map(|demand| demand.range(index))))
        .collect();
    let task = Task { periods, demands, by_price, room_ws };

    let mut best: Option<(Score, Timetable)> = None;
    let mut untried = vec![Bounds::default()];
    for _ in 0..(EFFORT / (demands.len() * periods.len()).max(1)).max(1) {
        let Some(bounds) = untried.pop() else { break };
        let Some(energy) = spread::spread(&task, &bounds) else { continue };
        if best.as_ref().is_some_and(|(score, _)| *score <= task.score(&energy)) {
            continue;
        }
        let (timetable, misfit) = fit::fit(&task, &energy);
        let score = task.score(&timetable.energy());
        if best.as_ref().is_none_or(|(known, _)| score < *known) {
            best = Some((score, timetable));
        }
        if let Some(place) = misfit {
            untried.extend(bounds.split_at(place));
        }
    }
    best.map_or_else(|| vec![Vec::new(); demands.len()], |(_, timetable)| timetable.runs())
}

struct Task<'a> {
    periods: &'a [Period],
    demands: &'a [Demand],
    /// The periods' indices, the cheapest first.
    by_price: Vec<usize>,
    /// The most energy that each period can give to all cars.
    room_ws: Vec<u64>,
}

/// Watt-seconds by car, then by period.
type Energy = Vec<Vec<u64>>;

/// Less is better, and missing energy weighs more than any cost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    missing_ws: u128,
    cost: i128,
}

impl Task<'_> {
    fn score(&self, energy: &Energy) -> Score {
        let mut score = Score { missing_ws: 0, cost: 0 };
        for (demand, given) in self.demands.iter().zip(energy) {
            let cost = |(period, energy): (&Period, &u64)| i128::from(period.cost()) * i128::from(*energy);
            let sum: u128 = given.iter().copied().map(u128::from).sum();
            score.missing_ws += u128::from(demand.energy_ws).saturating_sub(sum);
            score.cost += self.periods.iter().zip(given).map(cost).sum::<i128>();
        }
        score
    }
}
