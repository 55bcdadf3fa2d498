//! From what is known of each connector to its course. Times are in Unix seconds.
//!
//! The driver comes first. A car that cannot wait keeps its equal share of the total at all times, and the cars
//! that can wait are planned into the rest.

use mash::clock::DAY;
use mash::wire::{PriceSlot, Signal};

use crate::course::{Course, Strategy, Stretch};
use crate::planner::{self, Demand, Period, Range};
use crate::share::{Wish, share};

/// A later departure is planned as if it were then.
const HORIZON_S: u64 = 14 * DAY;
/// Runs last whole seconds, so a plan may fall this many seconds short of the need.
const ROUNDING_S: u64 = 2;

/// Everything but the prices that a connector's plan rests on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Basis {
    pub(crate) strategy: Strategy,
    /// What it may be offered until each time. The last one never ends.
    pub(crate) ranges: Vec<(u64, Range)>,
    /// The least with which the car charges at all. With phase switching, it lies under the ranges.
    pub(crate) least_w: u64,
    /// Only one that lies ahead.
    pub(crate) departure: Option<u64>,
    /// Changes when the need is stated anew, and when it is met.
    pub(crate) statement: (u32, bool),
}

/// A connector with a car.
pub(crate) struct Visit<'a> {
    pub(crate) basis: &'a Basis,
    pub(crate) prices: Option<&'a Signal<PriceSlot>>,
    pub(crate) need_ws: Option<u64>,
    /// An accepted plan that has to stand.
    pub(crate) kept: Option<&'a Course>,
}

impl Visit<'_> {
    fn range(&self, time: u64) -> Range {
        let ranges = &self.basis.ranges;
        ranges
            .get(ranges.partition_point(|(end, _)| *end <= time))
            .map(|(_, range)| *range)
            .unwrap_or_default()
    }

    fn wish(&self, time: u64) -> Wish {
        let Range { least_w, most_w, .. } = self.range(time);
        Wish { least_w, most_w }
    }

    fn end(&self, now: u64) -> u64 {
        self.basis.departure.map_or(now + DAY, |time| time.min(now + HORIZON_S))
    }
}

/// A course for each visit. They are in the order in which the cars came.
pub(crate) fn courses(visits: &[Visit], total_w: Option<u64>, now: u64) -> Vec<Course> {
    if total_w.is_none() && visits.len() > 1 {
        return visits.chunks(1).flat_map(|alone| courses(alone, None, now)).collect();
    }
    let strategies = visits.iter().map(|visit| visit.basis.strategy).collect();
    let mut site = Site { visits, total_w, now, strategies, planned: Vec::new() };
    // Each car that turns out to be short of time takes a share from the others, who are planned again.
    while let Err(short) = site.plan_those_who_wait() {
        short.into_iter().for_each(|index| site.strategies[index] = Strategy::TooLittleTime);
    }
    let forecasts = site.forecast();
    site.planned.into_iter().zip(forecasts).map(|(planned, forecast)| planned.unwrap_or(forecast)).collect()
}

struct Site<'a> {
    visits: &'a [Visit<'a>],
    total_w: Option<u64>,
    now: u64,
    strategies: Vec<Strategy>,
    /// For each car that waits, once it is planned.
    planned: Vec<Option<Course>>,
}

impl Site<'_> {
    /// Cars with the same prices are planned together. Fails with the cars whose need cannot be met.
    fn plan_those_who_wait(&mut self) -> Result<(), Vec<usize>> {
        let visits = self.visits;
        self.planned = visits.iter().map(|visit| visit.kept.cloned()).collect();
        loop {
            let is_open = |index: &usize| self.waits(*index) && self.planned[*index].is_none();
            let Some(first) = (0..visits.len()).find(is_open) else { return Ok(()) };
            let is_alike = |index: &usize| is_open(index) && visits[*index].prices == visits[first].prices;
            let group: Vec<usize> = (0..visits.len()).filter(is_alike).collect();
            let mut short = Vec::new();
            for (&index, course) in group.iter().zip(self.plan_group(&group)) {
                let most_w = course.stretches.iter().map(|one| one.range.most_w).max().unwrap_or(0);
                if course.energy_ws(self.now, u64::MAX) + ROUNDING_S * most_w
                    < visits[index].need_ws.unwrap_or(0)
                {
                    short.push(index);
                }
                self.planned[index] = Some(course);
            }
            if !short.is_empty() {
                return Err(short);
            }
        }
    }

    fn waits(&self, index: usize) -> bool {
        self.strategies[index] == Strategy::Cheapest
    }

    fn plan_group(&self, group: &[usize]) -> Vec<Course> {
        let (now, members) = (self.now, || group.iter().map(|index| &self.visits[*index]));
        let prices: Vec<_> =
            members().take(1).flat_map(|visit| visit.prices).flat_map(Signal::spans).collect();
        let end = members().map(|visit| visit.end(now)).max().unwrap_or(now);
        let edges = self.edges(prices.iter().flat_map(|(start, end, _)| [*start, *end]), end);
        let period = |pair: &[u64]| {
            let slot = prices.get(prices.partition_point(|(_, end, _)| *end <= pair[0]));
            let price = slot.filter(|(start, ..)| *start <= pair[0]).map(|(_, _, slot)| slot.price);
            Period::new((pair[1] - pair[0]) as u32, price, self.left_to_plan(pair[0]))
        };
        let demand = |visit: &Visit| {
            let starts = edges.iter().take_while(|start| **start < visit.end(now));
            Demand::new(visit.need_ws.unwrap_or(0), starts.map(|start| visit.range(*start)).collect())
        };
        let periods: Vec<Period> = edges.windows(2).map(period).collect();
        let plans = planner::plan(&periods, &members().map(demand).collect::<Vec<_>>());

        let course = |(visit, runs): (&Visit, Vec<planner::Run>)| {
            let turns = runs.iter().flat_map(|run| [now + run.start_s, now + run.end_s]);
            let edges =
                sorted(turns.chain(visit.basis.ranges.iter().map(|(end, _)| *end)), now, visit.end(now));
            let stretch = |pair: &[u64]| {
                let run = runs.iter().find(|run| (run.start_s..run.end_s).contains(&(pair[0] - now)));
                let watts = run.map_or(0, |run| run.watts);
                Stretch { start: pair[0], end: pair[1], watts, range: visit.range(pair[0]) }
            };
            Course::new(Strategy::Cheapest, edges.windows(2).map(stretch).collect(), visit.need_ws, now)
        };
        members().zip(plans).map(course).collect()
    }

    /// The times until `end` at which a limit, a finished plan or one of `more` changes, or a car leaves.
    fn edges(&self, more: impl Iterator<Item = u64>, end: u64) -> Vec<u64> {
        let limits = self.visits.iter().flat_map(|visit| visit.basis.ranges.iter().map(|(end, _)| *end));
        let plans =
            self.planned.iter().flatten().flat_map(|course| course.stretches.iter().map(|one| one.end));
        let departures = self.visits.iter().map(|visit| visit.end(self.now));
        sorted(more.chain(limits).chain(plans).chain(departures), self.now, end)
    }

    fn unplanned_w(&self, time: u64) -> Option<u64> {
        let planned = self.planned.iter().flatten().filter_map(|course| course.limit_w(time));
        Some(self.total_w?.saturating_sub(planned.sum()))
    }

    fn left_to_plan(&self, time: u64) -> Option<u64> {
        let unplanned_w = self.unplanned_w(time)?;
        if (0..self.visits.len()).all(|index| self.waits(index)) {
            return Some(unplanned_w);
        }
        let is_there = |(index, visit): &(usize, &Visit)| {
            !self.waits(*index) || visit.need_ws != Some(0) && time < visit.end(self.now)
        };
        let there = || self.visits.iter().enumerate().filter(is_there);
        let wish = |(index, visit): (usize, &Visit)| {
            let wish = visit.wish(time);
            if self.waits(index) { wish } else { Wish { least_w: visit.basis.least_w, ..wish } }
        };
        let shares = share(self.total_w?, &there().map(wish).collect::<Vec<_>>());
        let reserved = there().zip(shares).filter(|((index, _), _)| !self.waits(*index));
        Some(unplanned_w.saturating_sub(reserved.map(|(_, share)| share).sum()))
    }

    /// What each car will get that charges as fast as it may, until its need is met.
    fn forecast(&self) -> Vec<Course> {
        let now = self.now;
        let hurried: Vec<usize> = (0..self.visits.len()).filter(|index| !self.waits(*index)).collect();
        let mut needs: Vec<Option<u64>> = self.visits.iter().map(|visit| visit.need_ws).collect();
        let mut stretches = vec![Vec::new(); self.visits.len()];
        let last = hurried.iter().map(|index| self.visits[*index].end(now)).max().unwrap_or(now);
        for pair in self.edges(std::iter::empty(), last).windows(2) {
            let (start, end) = (pair[0], pair[1]);
            let wishes: Vec<Wish> = hurried.iter().map(|index| self.visits[*index].wish(start)).collect();
            let shares = self.unplanned_w(start).map(|total_w| share(total_w, &wishes));
            for (place, &index) in hurried.iter().enumerate() {
                let range = self.visits[index].range(start);
                let watts = range.within(shares.as_ref().map_or(u64::MAX, |shares| shares[place]));
                let needed_s = needs[index].map_or(u64::MAX, |need| need.div_ceil(watts.max(1)));
                let done = end.min(start.saturating_add(needed_s));
                needs[index] = needs[index].map(|need| need.saturating_sub(watts * (done - start)));
                let both = [
                    Stretch { start, end: done, watts, range },
                    Stretch { start: done, end, watts: 0, range },
                ];
                let is_ahead = start < self.visits[index].end(now);
                stretches[index].extend(both.into_iter().filter(|one| is_ahead && one.start < one.end));
            }
        }
        let course = |(index, stretches): (usize, _)| {
            Course::new(self.strategies[index], stretches, self.visits[index].need_ws, now)
        };
        (0..self.visits.len()).zip(stretches).map(course).collect()
    }
}

/// `start`, `end`, and the times between them, each once.
fn sorted(times: impl Iterator<Item = u64>, start: u64, end: u64) -> Vec<u64> {
    let mut times: Vec<u64> = times.filter(|time| (start..end).contains(time)).chain([start, end]).collect();
    times.sort_unstable();
    times.dedup();
    times
}
