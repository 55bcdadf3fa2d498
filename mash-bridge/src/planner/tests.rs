//! The planner against a search of every plan that holds whole amperes for whole periods.

use std::collections::BTreeMap;

use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

use super::*;

const PERIOD_S: u32 = 900;
/// One ampere on three phases.
const STEP_W: u64 = 690;
const UNIT_WS: u64 = STEP_W * PERIOD_S as u64;

struct Dice(ChaCha8Rng);

impl Dice {
    fn roll(&mut self, range: std::ops::RangeInclusive<u64>) -> u64 {
        range.start() + self.0.next_u64() % (range.end() - range.start() + 1)
    }

    /// Prices may be negative, limits may lie under the least current, and cars leave at different times.
    fn task(&mut self, cars: u64, periods: u64, most_a: u64) -> (Vec<Period>, Vec<Demand>) {
        let has_total = self.roll(0..=3) > 0;
        let period = |_| {
            // Few totals are a whole number of amperes.
            let total_w = has_total.then(|| self.roll(5 * STEP_W..=most_a * cars * STEP_W));
            Period::new(PERIOD_S, Some(self.roll(0..=40) as i32 - 8), total_w)
        };
        let all = (0..periods).map(period).collect();
        let demand = |_| {
            let (stay, least_w) = (self.roll(1..=periods), self.roll(6..=7) * STEP_W);
            let ranges: Vec<Range> =
                (0..stay).map(|_| Range::new(least_w, STEP_W, self.roll(5..=most_a) * STEP_W)).collect();
            // A need that the car could meet if it were alone, and now and then one that it could not.
            let amperes =
                ranges.iter().map(|range| range.within(self.roll(0..=most_a + 3) * STEP_W) / STEP_W);
            Demand::new((amperes.sum::<u64>() + self.roll(0..=9) / 9 * 7) * UNIT_WS, ranges)
        };
        (all, (0..cars).map(demand).collect())
    }
}

/// The least cost of all plans that deliver exactly the needs, if there is one. Partial plans that leave the same
/// needs are interchangeable, so only the cheapest of them is carried on.
fn brute_force(periods: &[Period], demands: &[Demand]) -> Option<i128> {
    let needs: Vec<u64> = demands.iter().map(|demand| demand.energy_ws / UNIT_WS).collect();
    let mut costs = BTreeMap::from([(needs, 0)]);
    for (index, period) in periods.iter().enumerate() {
        let mut choices: Vec<Vec<u64>> = vec![Vec::new()];
        for range in demands.iter().map(|demand| demand.range(index)) {
            let amperes = || [0].into_iter().chain((range.least_w / STEP_W).max(1)..=range.most_w / STEP_W);
            choices =
                choices.iter().flat_map(|rest| amperes().map(|own| [&rest[..], &[own]].concat())).collect();
        }
        choices
            .retain(|choice| period.total_w.is_none_or(|total| choice.iter().sum::<u64>() * STEP_W <= total));
        let mut next: BTreeMap<Vec<u64>, i128> = BTreeMap::new();
        for ((needs, cost), choice) in
            costs.iter().flat_map(|known| choices.iter().map(move |one| (known, one)))
        {
            let left = needs.iter().zip(choice).map(|(need, given)| need.checked_sub(*given));
            let Some(left) = left.collect() else { continue };
            let cost = cost + i128::from(period.cost()) * i128::from(choice.iter().sum::<u64>() * UNIT_WS);
            next.entry(left).and_modify(|known| *known = cost.min(*known)).or_insert(cost);
        }
        costs = next;
    }
    costs.remove(&vec![0; demands.len()])
}

/// Checks every limit wherever anything changes, and returns the cost and each car's energy.
fn audit(periods: &[Period], demands: &[Demand], plans: &[Vec<Run>], seed: u64) -> (i128, Vec<u64>) {
    let starts = (0..=periods.len() as u64).map(|index| index * u64::from(PERIOD_S));
    let mut edges: Vec<u64> =
        plans.iter().flatten().flat_map(|run| [run.start_s, run.end_s]).chain(starts).collect();
    edges.sort_unstable();
    edges.dedup();
    let (mut cost, mut energy) = (0, vec![0; demands.len()]);
    for pair in edges.windows(2) {
        let index = (pair[0] / u64::from(PERIOD_S)) as usize;
        let mut sum = 0;
        for (car, runs) in plans.iter().enumerate() {
            let running = runs.iter().filter(|run| (run.start_s..run.end_s).contains(&pair[0]));
            let (watts, range): (u64, _) = (running.map(|run| run.watts).sum(), demands[car].range(index));
            assert!(watts == 0 || (range.least_w..=range.most_w).contains(&watts), "seed {seed}: {watts} W");
            assert_eq!(watts % STEP_W, 0, "seed {seed}");
            energy[car] += watts * (pair[1] - pair[0]);
            sum += watts;
        }
        assert!(periods[index].total_w.is_none_or(|total| sum <= total), "seed {seed}: {sum} W");
        cost += i128::from(periods[index].cost()) * i128::from(sum * (pair[1] - pair[0]));
    }
    (cost, energy)
}

#[test]
fn a_plan_is_as_cheap_as_a_brute_force_search_and_never_over_a_limit() {
    let mut compared = [0; 3];
    for seed in 0..3000 {
        let mut dice = Dice(ChaCha8Rng::seed_from_u64(seed));
        let (cars, count, most_a) = [(1, 6, 16), (2, 4, 10), (3, 3, 9)][seed as usize % 3];
        let (periods, demands) = dice.task(cars, count, most_a);
        let plans = plan(&periods, &demands);
        let (cost, energy) = audit(&periods, &demands, &plans, seed);
        // A run lasts whole seconds, so in each period a car may get one second's energy too much.
        let rounding_ws = count * most_a * STEP_W;
        for (demand, given) in demands.iter().zip(&energy) {
            assert!(*given <= demand.energy_ws + rounding_ws, "seed {seed}: too much energy");
        }
        let Some(least_cost) = brute_force(&periods, &demands) else { continue };
        assert!(demands.iter().zip(&energy).all(|(demand, given)| *given >= demand.energy_ws), "seed {seed}");
        assert!(
            cost <= least_cost + i128::from(cars * rounding_ws * 32),
            "seed {seed}: {cost} > {least_cost}"
        );
        compared[seed as usize % 3] += 1;
    }
    assert!(compared.iter().all(|count| *count > 300), "too few could be compared: {compared:?}");
}

#[test]
fn a_large_plan_keeps_every_limit() {
    for seed in 0..4 {
        let (periods, demands) = Dice(ChaCha8Rng::seed_from_u64(seed)).task(32, 96, 16);
        let (_, energy) = audit(&periods, &demands, &plan(&periods, &demands), seed);
        let needed: u64 = demands.iter().map(|demand| demand.energy_ws).sum();
        assert!(energy.iter().sum::<u64>() > needed / 2, "seed {seed}");
    }
}

#[test]
fn a_car_that_stays_gives_up_the_cheap_period_to_one_that_leaves() {
    let periods = [1, 9].map(|price| Period::new(3600, Some(price), Some(11_040)));
    let demand = |stay| Demand::new(11_040 * 3600, vec![Range::new(4140, 690, 11_040); stay]);
    let starts: Vec<_> = plan(&periods, &[demand(2), demand(1)]).iter().map(|runs| runs[0].start_s).collect();
    assert_eq!(starts, [3600, 0]);
}

#[test]
fn a_period_without_a_price_comes_last_and_nothing_to_plan_is_no_error() {
    let periods = [None, Some(i32::MAX)].map(|price| Period::new(60, price, None));
    let runs = plan(&periods, &[Demand::new(1000 * 90, vec![Range::new(1, 1, 1000); 2])]);
    assert_eq!(runs[0].iter().map(|run| (run.start_s, run.end_s)).collect::<Vec<_>>(), [(0, 30), (60, 120)]);
    assert_eq!(plan(&[], &[Demand::new(5, Vec::new())]), [Vec::new()]);
    assert!(plan(&periods, &[]).is_empty());
}

#[test]
fn periods_at_the_same_power_make_one_run() {
    let periods = [2, 1].map(|price| Period::new(60, Some(price), None));
    let runs = plan(&periods, &[Demand::new(1000 * 120, vec![Range::new(1, 1, 1000); 2])]);
    assert_eq!(runs, [[Run { start_s: 0, end_s: 120, watts: 1000 }]]);
}

#[test]
fn a_car_that_needs_the_whole_period_chooses_first_and_the_other_charges_as_fast_as_is_left() {
    let demand = |energy_ws, most_w| Demand::new(energy_ws, vec![Range::new(4140, STEP_W, most_w)]);
    let demands = [demand(6900 * 1800, 11_040), demand(4140 * 3600, 4140)];
    let runs = plan(&[Period::new(3600, Some(1), Some(11_040))], &demands);
    assert_eq!(runs, [(1800, 6900), (3600, 4140)].map(|(end_s, watts)| [Run { start_s: 0, end_s, watts }]));
}

#[test]
fn two_cars_share_a_cheap_hour_as_fully_as_whole_amperes_allow() {
    let (three_phases, one_phase) = (Range::new(4140, 690, 11_040), Range::new(1380, 230, 3680));
    // With unlike steps, only taking turns would use all of the 11,960 W.
    for (second, total_w, usable_w) in [(three_phases, 15_000, 14_490), (one_phase, 12_000, 11_730)] {
        let periods = [1, 5, 9].map(|price| Period::new(3600, Some(price), Some(total_w)));
        let demands = [three_phases, second].map(|range| Demand::new(range.most_w * 5400, vec![range; 3]));
        let runs = plan(&periods, &demands).concat();
        let first_hour_ws: u64 =
            runs.iter().map(|run| run.watts * run.end_s.min(3600).saturating_sub(run.start_s)).sum();
        assert!((usable_w * 3600..=total_w * 3600).contains(&first_hour_ws), "{runs:?}");
    }
}
