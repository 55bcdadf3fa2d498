//! What a connector and its car can do together, and what that makes of a limit.

use mash::device::{Control, ControlState};
use mash::wire::Map;
use mash::wire::ids::electrical::*;

use crate::planner::Range;
use crate::settings::MIN_AMPERES;
use crate::{Allowance, Car, Source};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Supply {
    pub(crate) volts: u64,
    /// Those that the car draws from. For DC, those of the connection to the grid.
    pub(crate) phases: u8,
    pub(crate) can_switch: bool,
    pub(crate) rated_a: u32,
    /// Set for a DC connector alone.
    pub(crate) rated_dc_w: Option<u64>,
    pub(crate) min_a: u32,
    pub(crate) car_max_a: Option<u32>,
    pub(crate) car_max_w: Option<u64>,
}

/// The most that is allowed, whatever the number of phases.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ceiling {
    watts: u64,
    source: Source,
    current_ma: [Option<i64>; 3],
    /// What to name if a current limit decides, and if nothing does.
    zone: Source,
    unlimited: Source,
}

impl Ceiling {
    pub(crate) const NONE: Self = Self {
        watts: u64::MAX,
        source: Source::Rating,
        current_ma: [None; 3],
        zone: Source::Zone,
        unlimited: Source::Rating,
    };

    /// What stands in for limits that cannot be read, if no failsafe limit is set.
    pub(crate) fn at_least_current(self) -> Self {
        let least = i64::from(MIN_AMPERES) * 1000;
        let current_ma = self.current_ma.map(|limit| Some(limit.map_or(least, |limit| limit.min(least))));
        Self { current_ma, zone: Source::Failsafe, ..self }
    }

    #[must_use]
    pub(crate) fn lowered(self, watts: Option<u64>, source: Source) -> Self {
        watts.filter(|watts| *watts < self.watts).map_or(self, |watts| Self { watts, source, ..self })
    }
}

impl From<&Control> for Ceiling {
    fn from(control: &Control) -> Self {
        let unlimited =
            if control.state == ControlState::Override { Source::Override } else { Source::Rating };
        let is_failsafe = control.state == ControlState::Failsafe || control.is_blind;
        let zone = if is_failsafe { Source::Failsafe } else { Source::Zone };
        Self { current_ma: control.current_ma, zone, unlimited, ..Self::NONE }
            .lowered(control.stopped.then_some(0), Source::Stopped)
            .lowered(control.paused.then_some(0), zone)
            .lowered(control.limit_mw.map(whole), zone)
            .lowered(control.setpoint_mw.map(whole), Source::Setpoint)
    }
}

fn whole(milli: i64) -> u64 {
    u64::try_from(milli / 1000).unwrap_or(0)
}

impl Supply {
    /// A car's figures only ever narrow the range, and never to nothing.
    pub(crate) fn with(self, car: &Car) -> Self {
        let car_max_w = car.max_power_w.map(|watts| watts as u64);
        if self.rated_dc_w.is_some() {
            return Self { car_max_w: car_max_w.filter(|watts| *watts > 0), ..self };
        }
        let min_a =
            car.min_current_a.map_or(0, |amperes| amperes.ceil() as u32).clamp(self.min_a, self.rated_a);
        let phases = car.phases.unwrap_or(self.phases).clamp(1, self.phases);
        let car_max_a = car.max_current_a.map(|amperes| min_a.max(amperes as u32));
        let narrowed = Self { phases, can_switch: self.can_switch && phases > 1, min_a, car_max_a, ..self };
        Self { car_max_w: car_max_w.map(|watts| watts.max(narrowed.least_w())), ..narrowed }
    }

    /// The least with which the car charges at all.
    pub(crate) fn least_w(self) -> u64 {
        self.least_on(if self.can_switch { 1 } else { self.phases })
    }

    pub(crate) fn least_on(self, phases: u8) -> u64 {
        if self.rated_dc_w.is_some() { 1 } else { self.watts_at(self.min_a, phases) }
    }

    pub(crate) fn watts_at(self, amperes: u32, phases: u8) -> u64 {
        u64::from(amperes) * self.volts * u64::from(phases)
    }

    pub(crate) fn most_w(self) -> u64 {
        self.offer_on(self.phases, Ceiling::NONE).watts
    }

    /// On all phases, unless only one is possible.
    pub(crate) fn offer(self, ceiling: Ceiling) -> Allowance {
        let (all, one) = (self.offer_on(self.phases, ceiling), self.offer_on(1, ceiling));
        if self.can_switch && all.is_pause() && !one.is_pause() {
            Allowance { source: all.source, ..one }
        } else {
            all
        }
    }

    pub(crate) fn offer_on(self, phases: u8, ceiling: Ceiling) -> Allowance {
        // The pilot signals one current for all phases, so the weakest phase decides.
        let current_ma = ceiling.current_ma.iter().take(phases.into()).flatten().copied().min();
        let per_ampere = self.watts_at(1, phases);
        let bounds = [
            (self.car_max_a.map(|amperes| self.watts_at(amperes, phases)), Source::Car),
            (self.car_max_w, Source::Car),
            (Some(ceiling.watts), ceiling.source),
            (current_ma.map(|current| whole(current.saturating_mul(per_ampere.cast_signed()))), ceiling.zone),
        ];
        let bounds = bounds.into_iter().filter_map(|(watts, source)| Some((watts?, source)));
        let rating = (self.rated_dc_w.unwrap_or(self.watts_at(self.rated_a, phases)), ceiling.unlimited);
        let (watts, source) =
            bounds.fold(rating, |least, bound| if bound.0 < least.0 { bound } else { least });
        if self.rated_dc_w.is_some() {
            return Allowance { watts, amperes: 0, max_amperes: 0, phases: 0, source };
        }
        let usable = |amperes: u64| if amperes < self.min_a.into() { 0 } else { amperes as u32 };
        let max_amperes = usable(current_ma.map_or(u64::MAX, whole).min(self.rated_a.into()));
        Allowance { watts, amperes: usable(watts / per_ampere), max_amperes, phases, source }
    }

    /// The powers that a plan may choose from.
    pub(crate) fn range(self, ceiling: Ceiling) -> Range {
        match self.offer(ceiling) {
            Allowance { watts, phases: 0, .. } => Range::new(1, 1, watts),
            Allowance { watts, phases, .. } => {
                Range::new(self.least_on(phases), self.watts_at(1, phases), watts)
            }
        }
    }

    /// The attributes of Electrical that follow the car.
    pub(crate) fn add_to(self, electrical: Map) -> Map {
        let is_dc = self.rated_dc_w.is_some();
        let on_fewest = self.offer_on(if self.can_switch { 1 } else { self.phases }, Ceiling::NONE);
        let most_a = if is_dc {
            self.most_w().div_ceil(self.watts_at(1, self.phases))
        } else {
            on_fewest.amperes.into()
        };
        electrical
            .with(NOMINAL_MAX_CONSUMPTION, self.most_w() * 1000)
            .with(NOMINAL_MIN_POWER, if is_dc { 0 } else { self.least_w() * 1000 })
            .with(MAX_CURRENT_PER_PHASE, most_a * 1000)
            .with(MIN_CURRENT_PER_PHASE, if is_dc { 0 } else { self.min_a * 1000 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    fn limited(watts: u64) -> Ceiling {
        Ceiling::NONE.lowered(Some(watts), Source::Zone)
    }

    fn currents(current_ma: [Option<i64>; 3]) -> Ceiling {
        Ceiling { current_ma, ..Ceiling::NONE }
    }

    #[test]
    fn amperes_round_down_and_under_the_least_mean_pause() {
        let supply = |settings: Settings| settings.supply("");
        let three = supply(Settings::default());
        let one = supply(Settings { phases: 1, ..Settings::default() });
        let switching = supply(Settings { phase_switching: true, ..Settings::default() });
        let dc = supply(Settings { dc_power_w: Some(150_000), ..Settings::default() });
        let one_phase_car = Car { phases: Some(1), ..Car::default() };
        let choosy_car = Car { min_current_a: Some(7.5), max_current_a: Some(10.9), ..Car::default() };
        for (supply, ceiling, expected) in [
            (three, Ceiling::NONE, (11_040, 3, 16, "rating")),
            (three, limited(6899), (6899, 3, 9, "zone")),
            (three, limited(4140), (4140, 3, 6, "zone")),
            (three, limited(4139), (4139, 3, 0, "zone")),
            (one, limited(2300), (2300, 1, 10, "zone")),
            (three, currents([Some(16_000), Some(7900), None]), (5451, 3, 7, "zone")),
            (one, currents([Some(10_000), Some(0), None]), (2300, 1, 10, "zone")),
            (three, currents([Some(i64::MAX); 3]), (11_040, 3, 16, "rating")),
            (three, limited(6000).lowered(Some(5000), Source::Setpoint), (5000, 3, 7, "setpoint")),
            (three, limited(6000).lowered(Some(9000), Source::Setpoint), (6000, 3, 8, "zone")),
            (switching, limited(4140), (4140, 3, 6, "zone")),
            (switching, limited(4139), (3680, 1, 16, "zone")),
            (switching, limited(1380), (1380, 1, 6, "zone")),
            (switching, limited(1379), (1379, 3, 0, "zone")),
            (three.with(&one_phase_car), limited(2000), (2000, 1, 8, "zone")),
            (three.with(&one_phase_car), Ceiling::NONE.at_least_current(), (1380, 1, 6, "failsafe")),
            (three.with(&choosy_car), Ceiling::NONE, (6900, 3, 10, "car")),
            (three.with(&choosy_car), limited(5519), (5519, 3, 0, "zone")),
            (dc, Ceiling::NONE, (150_000, 0, 0, "rating")),
            (dc.with(&choosy_car), limited(500), (500, 0, 0, "zone")),
        ] {
            let got = supply.offer(ceiling);
            assert_eq!((got.watts, got.phases, got.amperes, got.source.name()), expected);
        }
    }
}
