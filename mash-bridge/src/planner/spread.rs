//! Spreads each car's energy over the periods at the least cost, as if any power could be offered.
//!
//! The periods are filled from the cheapest on. Each takes all the energy that it can, also by letting a car that
//! is served already move there and leave its place to one that is not. That is a flow of the least cost.

use std::collections::VecDeque;

use super::{Energy, Task};

/// A car and a period.
pub(super) type Place = (usize, usize);

/// What the search has decided so far.
#[derive(Clone, Default)]
pub(super) struct Bounds {
    /// The car does not charge in the period.
    off: Vec<Place>,
    /// It gets at least its least power throughout.
    on: Vec<Place>,
}

impl Bounds {
    pub(super) fn split_at(self, place: Place) -> [Self; 2] {
        let (mut on, mut off) = (self.clone(), self);
        on.on.push(place);
        off.off.push(place);
        [on, off]
    }
}

/// All in watt-seconds.
struct Flow {
    given: Energy,
    /// What each car could take in each period, beyond what it is given.
    spare: Energy,
    /// What each car still needs.
    need: Vec<u64>,
    /// The cars from which no chain leads to a car in need. That never changes back.
    is_settled: Vec<bool>,
}

/// `None` if the bounds cannot be kept.
pub(super) fn spread(task: &Task, bounds: &Bounds) -> Option<Energy> {
    let (cars, periods) = (task.demands.len(), task.periods);
    let most = |car: usize, period: usize| {
        let (range, period) = (task.demands[car].range(period), periods[period]);
        range.within(period.total_w.unwrap_or(u64::MAX)) * period.duration_s
    };
    let mut room = task.room_ws.clone();
    let mut flow = Flow {
        given: vec![vec![0; periods.len()]; cars],
        spare: (0..cars).map(|car| (0..periods.len()).map(|period| most(car, period)).collect()).collect(),
        need: task.demands.iter().map(|demand| demand.energy_ws).collect(),
        is_settled: vec![false; cars],
    };
    let least = |(car, period): Place| task.demands[car].range(period).least_w * periods[period].duration_s;
    for &(car, period) in &bounds.off {
        flow.spare[car][period] = 0;
    }
    for &(car, period) in &bounds.on {
        for left in [&mut flow.spare[car][period], &mut flow.need[car], &mut room[period]] {
            *left = left.checked_sub(least((car, period)))?;
        }
    }

    for &period in &task.by_price {
        while room[period] > 0 {
            let Some(chain) = flow.chain_from(period) else { break };
            room[period] -= flow.push(&chain, room[period]);
        }
    }
    for &(car, period) in &bounds.on {
        flow.given[car][period] += least((car, period));
    }
    Some(flow.given)
}

impl Flow {
    /// The shortest chain of moves that brings energy in `first` to a car in need. That car comes first, and each
    /// car takes its energy in a period that the next one leaves.
    fn chain_from(&mut self, first: usize) -> Option<Vec<Place>> {
        let in_need: Vec<usize> = (0..self.need.len()).filter(|car| self.need[*car] > 0).collect();
        let taker = |period: usize| in_need.iter().find(|car| self.spare[**car][period] > 0).copied();
        if let Some(car) = taker(first) {
            return Some(vec![(car, first)]);
        }
        let mut takes_in: Vec<Option<usize>> = vec![None; self.need.len()];
        let mut left_by: Vec<Option<usize>> = vec![None; self.given.first()?.len()];
        let mut queue = VecDeque::from([first]);
        while let Some(period) = queue.pop_front() {
            for car in 0..self.need.len() {
                if self.is_settled[car] || takes_in[car].is_some() || self.spare[car][period] == 0 {
                    continue;
                }
                takes_in[car] = Some(period);
                for (other, given) in self.given[car].iter().enumerate() {
                    if *given == 0 || other == first || left_by[other].is_some() {
                        continue;
                    }
                    left_by[other] = Some(car);
                    if let Some(last) = taker(other) {
                        let earlier = |(_, period): &Place| {
                            left_by[*period].and_then(|car| Some((car, takes_in[car]?)))
                        };
                        return Some(std::iter::successors(Some((last, other)), earlier).collect());
                    }
                    queue.push_back(other);
                }
            }
        }
        for (is_settled, searched) in self.is_settled.iter_mut().zip(takes_in) {
            *is_settled |= searched.is_some();
        }
        None
    }

    /// Moves as much as the chain allows, up to `most`, and returns how much that is.
    fn push(&mut self, chain: &[Place], most: u64) -> u64 {
        let (in_need, _) = chain[0];
        let left = || chain.windows(2).map(|pair| (pair[1].0, pair[0].1));
        let spare = chain.iter().map(|&(car, period)| self.spare[car][period]);
        let given = left().map(|(car, period)| self.given[car][period]);
        let amount = spare.chain(given).fold(most.min(self.need[in_need]), u64::min);
        self.need[in_need] -= amount;
        for &(car, period) in chain {
            self.given[car][period] += amount;
            self.spare[car][period] -= amount;
        }
        for (car, period) in left() {
            self.given[car][period] -= amount;
            self.spare[car][period] += amount;
        }
        amount
    }
}
