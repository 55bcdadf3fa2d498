//! The charger's rating and its rules for limits.

use std::collections::BTreeMap;

use mash::device::{Cause, Control, Error, Limits};
use mash::wire::Map;
use mash::wire::ids::electrical::*;

use crate::share::{Wish, share};
use crate::supply::{Ceiling, Supply};
use crate::{Allowance, Source};

/// The control pilot cannot signal less.
pub(crate) const MIN_AMPERES: u32 = 6;
const EVSE: u8 = 0;

/// What holds for every connector of a charger. The default is 3 x 16 A at 230 V.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// 1 to 3.
    pub phases: u8,
    /// The rating of each connector on each phase: 6 to 5000.
    pub max_current_a: u32,
    /// From phase to neutral: 85 to 600.
    pub voltage_v: u16,
    /// 45 to 65.
    pub frequency_hz: u8,
    /// The most that all connectors may draw together.
    pub total_w: Option<u32>,
    /// Each connector's limit while a controller is silent, unless its zone has written another.
    pub failsafe_w: Option<u32>,
    /// How long a silent zone's limits hold, unless it has written another time: 7200 to 86400.
    pub failsafe_s: u32,
    /// The limits that the button lifts. By default all but grid emergencies and local protection.
    pub override_lifts: Vec<Cause>,
    /// Whether the button lifts anything that a grid zone has asked for. On by default.
    pub override_lifts_grid: bool,
    /// The charge controller can switch to one phase, so that cars charge under the least power on all.
    pub phase_switching: bool,
    /// How long one phase must have been unnecessary before all are used again: up to 3600, by default 120.
    pub phase_switch_s: u32,
    /// Makes the connectors DC, with this rating: 1000 to 10,000,000.
    pub dc_power_w: Option<u32>,
    /// Shows the zones the numbers of cards and contracts. Off by default.
    pub show_card_numbers: bool,
    /// The connectors that differ from the rest, by name.
    pub ratings: BTreeMap<String, Rating>,
}

/// One connector's own values for the [`Settings`] of the same names.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Rating {
    /// 1 to 3.
    pub phases: Option<u8>,
    /// 6 to 5000.
    pub max_current_a: Option<u32>,
    /// Whether it can switch to one phase.
    pub phase_switching: Option<bool>,
    /// 0 makes it AC.
    pub dc_power_w: Option<u32>,
}

impl Default for Settings {
    fn default() -> Self {
        let Limits { failsafe_s, override_lifts, override_lifts_grid, .. } = Limits::new(0);
        Self {
            phases: 3,
            max_current_a: 16,
            voltage_v: 230,
            frequency_hz: 50,
            total_w: None,
            failsafe_w: None,
            failsafe_s,
            override_lifts,
            override_lifts_grid,
            phase_switching: false,
            phase_switch_s: 120,
            dc_power_w: None,
            show_card_numbers: false,
            ratings: BTreeMap::new(),
        }
    }
}

impl Settings {
    /// Names the first setting that is out of range.
    pub fn check(&self) -> Result<(), Error> {
        let names = self.ratings.keys().map(String::as_str).chain([""]);
        let supplies: Vec<Supply> = names.map(|name| self.supply(name)).collect();
        let all = |holds: &dyn Fn(&Supply) -> bool| supplies.iter().all(holds);
        let broken = if !all(&|one| (1..=3).contains(&one.phases)) {
            "phases must be 1, 2 or 3"
        } else if !all(&|one| (MIN_AMPERES..=5000).contains(&one.rated_a)) {
            "max_current_a must be from 6 to 5000"
        } else if !all(&|one| one.rated_dc_w.is_none_or(|watts| (1000..=10_000_000).contains(&watts))) {
            "dc_power_w must be from 1000 to 10000000"
        } else if !(85..=600).contains(&self.voltage_v) {
            "voltage_v must be from 85 to 600"
        } else if !(45..=65).contains(&self.frequency_hz) {
            "frequency_hz must be from 45 to 65"
        } else if !all(&|one| self.total_w.is_none_or(|total| u64::from(total) >= one.least_w())) {
            "total_w must allow one car 6 A on every phase"
        } else if !(7200..=86_400).contains(&self.failsafe_s) {
            "failsafe_s must be from 7200 to 86400"
        } else if self.phase_switch_s > 3600 {
            "phase_switch_s must be at most 3600"
        } else {
            return Ok(());
        };
        Err(Error::Setting(broken))
    }

    /// What the connectors with these `names` may offer while a [`Charger`](crate::Charger) cannot start and its
    /// store may hold limits: the failsafe limit, or else 6 A. The total goes to those `in_use`, in that order.
    pub fn fallback(&self, names: &[&str], in_use: &[usize]) -> Vec<Allowance> {
        let ceiling = match self.failsafe_w {
            Some(watts) => Ceiling::NONE.lowered(Some(watts.into()), Source::Failsafe),
            None => Ceiling::NONE.at_least_current(),
        };
        self.without_zones(ceiling, names, in_use)
    }

    /// The same where nothing was ever stored, or the failsafe time has run out.
    pub fn unmanaged(&self, names: &[&str], in_use: &[usize]) -> Vec<Allowance> {
        self.without_zones(Ceiling::NONE, names, in_use)
    }

    fn without_zones(&self, ceiling: Ceiling, names: &[&str], in_use: &[usize]) -> Vec<Allowance> {
        let wish = |index: &usize| {
            let supply = self.supply(names.get(*index).unwrap_or(&""));
            Wish { least_w: supply.least_w(), most_w: supply.offer(ceiling).watts }
        };
        let shares =
            self.total_w.map(|total| share(total.into(), &in_use.iter().map(wish).collect::<Vec<_>>()));
        let allowance = |(index, name): (usize, &&str)| {
            let place = in_use.iter().position(|other| *other == index);
            let share = shares.as_ref().map(|shares| place.map_or(0, |place| shares[place]));
            let binding = share.filter(|share| *share < wish(&index).most_w);
            self.supply(name).offer(ceiling.lowered(binding, Source::Total))
        };
        names.iter().enumerate().map(allowance).collect()
    }

    /// What the connector of this name can do, whatever the car.
    pub(crate) fn supply(&self, name: &str) -> Supply {
        let own = self.ratings.get(name).cloned().unwrap_or_default();
        let phases = own.phases.unwrap_or(self.phases);
        let rated_dc_w = own.dc_power_w.or(self.dc_power_w).filter(|watts| *watts != 0).map(u64::from);
        Supply {
            volts: self.voltage_v.into(),
            phases,
            can_switch: own.phase_switching.unwrap_or(self.phase_switching)
                && phases > 1
                && rated_dc_w.is_none(),
            rated_a: own.max_current_a.unwrap_or(self.max_current_a),
            rated_dc_w,
            min_a: MIN_AMPERES,
            car_max_a: None,
            car_max_w: None,
        }
    }

    pub(crate) fn ceiling(&self, control: &Control) -> Ceiling {
        let ceiling = Ceiling::from(control);
        if control.is_blind && self.failsafe_w.is_none() { ceiling.at_least_current() } else { ceiling }
    }

    pub(crate) fn limits(&self, rating: Supply) -> Limits {
        let mut limits = Limits::new(rating.most_w().cast_signed() * 1000);
        limits.least_mw = rating.watts_at(MIN_AMPERES, rating.phases).cast_signed() * 1000;
        limits.device_type = EVSE;
        limits.failsafe_mw = self.failsafe_w.map(|watts| i64::from(watts) * 1000);
        limits.failsafe_s = self.failsafe_s;
        limits.override_lifts.clone_from(&self.override_lifts);
        limits.override_lifts_grid = self.override_lifts_grid;
        limits.is_stoppable = true;
        limits
    }

    /// The attributes of Electrical that no car changes.
    pub(crate) fn electrical(&self, rating: Supply) -> Map {
        Map::new()
            .with(PHASE_COUNT, rating.phases)
            .with(PHASE_MAPPING, (0..rating.phases).map(|phase| (phase, phase)).collect::<Map>())
            .with(NOMINAL_VOLTAGE, self.voltage_v)
            .with(NOMINAL_FREQUENCY, self.frequency_hz)
            .with(SUPPORTED_DIRECTIONS, 0)
            .with(NOMINAL_MAX_PRODUCTION, 0)
            .with(SUPPORTS_ASYMMETRIC, 0)
            .with(ENERGY_CAPACITY, 0)
    }
}
