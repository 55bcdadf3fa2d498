//! Turns each period's energy into times at powers that the cars can be offered.

use std::cmp::Reverse;

use super::spread::Place;
use super::{Energy, Range, Run, Task};

/// Who draws what at each moment.
pub(super) struct Timetable {
    cars: usize,
    periods: Vec<Pieces>,
}

/// One period, cut wherever a car's power changes.
struct Pieces(Vec<Piece>);

#[derive(Clone)]
struct Piece {
    duration_s: u64,
    /// What is left of the total.
    room_w: u64,
    /// For each car.
    watts: Vec<u64>,
}

#[derive(Clone, Copy)]
enum Pace {
    /// Each car at its highest power, for as short a time as possible.
    Fast,
    /// Each at the lowest power that delivers its energy within the period.
    Even,
}

/// Also returns a place where a car's least power kept its energy from fitting. Such energy is moved to the
/// cheapest room that is left.
pub(super) fn fit(task: &Task, energy: &Energy) -> (Timetable, Option<Place>) {
    let cars = task.demands.len();
    let mut timetable = Timetable { cars, periods: Vec::new() };
    let mut misfit = None;
    for (index, period) in task.periods.iter().enumerate() {
        let (mut pieces, missing) = fit_period(task, energy, index, Pace::Fast);
        if missing > 0 {
            let (even, still_missing) = fit_period(task, energy, index, Pace::Even);
            let least = |car: usize| task.demands[car].range(index).least_w * period.duration_s;
            let is_partial = |car: &usize| (1..least(*car)).contains(&energy[*car][index]);
            if still_missing > 0 {
                misfit = misfit.or((0..cars).find(is_partial).map(|car| (car, index)));
            }
            if still_missing < missing {
                pieces = even;
            }
        }
        timetable.periods.push(pieces);
    }
    for ((car, demand), given) in task.demands.iter().enumerate().zip(timetable.energy()) {
        let mut need =
            demand.energy_ws.saturating_sub(given.iter().fold(0, |sum, one| one.saturating_add(sum)));
        for &period in &task.by_price {
            need = timetable.periods[period].fill(car, demand.range(period), u64::MAX, need);
        }
    }
    (timetable, misfit)
}

/// Also returns the energy that found no room.
fn fit_period(task: &Task, energy: &Energy, index: usize, pace: Pace) -> (Pieces, u64) {
    let (period, cars) = (task.periods[index], task.demands.len());
    let whole = Piece {
        duration_s: period.duration_s,
        room_w: period.total_w.unwrap_or(u64::MAX),
        watts: vec![0; cars],
    };
    let mut pieces = Pieces(vec![whole]);
    let range = |car: usize| task.demands[car].range(index);
    let mut needs: Vec<(usize, u64)> = (0..cars).map(|car| (car, energy[car][index])).collect();
    needs.retain(|(_, need)| *need > 0);
    // Those who need most of the period choose first.
    needs.sort_by_cached_key(|(car, need)| Reverse(need / range(*car).most_w.max(1)));
    if let Pace::Even = pace {
        for (car, need) in &mut needs {
            let Range { least_w, step_w, .. } = range(*car);
            let even_w = need.div_ceil(period.duration_s).max(least_w).next_multiple_of(step_w.max(1));
            *need = pieces.fill(*car, range(*car), even_w, *need);
        }
    }
    let missing = needs.into_iter().map(|(car, need)| pieces.fill(car, range(car), u64::MAX, need));
    let missing = missing.fold(0, u64::saturating_add);
    (pieces, missing)
}

impl Pieces {
    /// Raises a car's power up to `most_w`, from the period's start until it has `need`. Returns what it lacks.
    fn fill(&mut self, car: usize, range: Range, most_w: u64, mut need: u64) -> u64 {
        let mut index = 0;
        while need > 0 && index < self.0.len() {
            let piece = &self.0[index];
            let own = piece.watts[car];
            let more = range.within(most_w.min(piece.room_w.saturating_add(own))).saturating_sub(own);
            if more > 0 {
                let duration_s = need.div_ceil(more).min(piece.duration_s);
                if duration_s < piece.duration_s {
                    let rest = Piece { duration_s: piece.duration_s - duration_s, ..piece.clone() };
                    self.0.insert(index + 1, rest);
                }
                let piece = &mut self.0[index];
                piece.duration_s = duration_s;
                piece.watts[car] += more;
                piece.room_w -= more;
                need = need.saturating_sub(more * duration_s);
            }
            index += 1;
        }
        need
    }
}

impl Timetable {
    pub(super) fn energy(&self) -> Energy {
        let given =
            |car: usize, pieces: &Pieces| pieces.0.iter().map(|one| one.watts[car] * one.duration_s).sum();
        (0..self.cars).map(|car| self.periods.iter().map(|pieces| given(car, pieces)).collect()).collect()
    }

    pub(super) fn runs(&self) -> Vec<Vec<Run>> {
        let mut runs: Vec<Vec<Run>> = vec![Vec::new(); self.cars];
        let mut start_s = 0;
        for piece in self.periods.iter().flat_map(|pieces| &pieces.0) {
            let end_s = start_s + piece.duration_s;
            for (runs, &watts) in runs.iter_mut().zip(&piece.watts).filter(|(_, watts)| **watts > 0) {
                match runs.last_mut() {
                    Some(last) if (last.end_s, last.watts) == (start_s, watts) => last.end_s = end_s,
                    _ => runs.push(Run { start_s, end_s, watts }),
                }
            }
            start_s = end_s;
        }
        runs
    }
}
