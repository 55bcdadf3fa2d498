//! The charger's rating and its rules for limits.

use mash::device::{Cause, Error, Limits};
use mash::wire::Map;
use mash::wire::ids::electrical::*;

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
}

impl Default for Settings {
    fn default() -> Self {
        let Limits { failsafe_s, override_lifts, .. } = Limits::new(0);
        Self {
            phases: 3,
            max_current_a: 16,
            voltage_v: 230,
            frequency_hz: 50,
            total_w: None,
            failsafe_w: None,
            failsafe_s,
            override_lifts,
        }
    }
}

impl Settings {
    /// Names the first setting that is out of range.
    pub fn check(&self) -> Result<(), Error> {
        let broken = if !(1..=3).contains(&self.phases) {
            "phases must be 1, 2 or 3"
        } else if !(MIN_AMPERES..=5000).contains(&self.max_current_a) {
            "max_current_a must be from 6 to 5000"
        } else if !(85..=600).contains(&self.voltage_v) {
            "voltage_v must be from 85 to 600"
        } else if !(45..=65).contains(&self.frequency_hz) {
            "frequency_hz must be from 45 to 65"
        } else if self.total_w.is_some_and(|total| u64::from(total) < self.watts_at(MIN_AMPERES)) {
            "total_w must allow one car 6 A on every phase"
        } else if !(7200..=86_400).contains(&self.failsafe_s) {
            "failsafe_s must be from 7200 to 86400"
        } else {
            return Ok(());
        };
        Err(Error::Setting(broken))
    }

    pub(crate) fn watts_at(&self, amperes: u32) -> u64 {
        u64::from(amperes) * u64::from(self.voltage_v) * u64::from(self.phases)
    }

    fn rating_mw(&self) -> i64 {
        self.watts_at(self.max_current_a).cast_signed() * 1000
    }

    pub(crate) fn limits(&self) -> Limits {
        let mut limits = Limits::new(self.rating_mw());
        limits.device_type = EVSE;
        limits.failsafe_mw = self.failsafe_w.map(|watts| i64::from(watts) * 1000);
        limits.failsafe_s = self.failsafe_s;
        limits.override_lifts.clone_from(&self.override_lifts);
        limits
    }

    pub(crate) fn electrical(&self) -> Map {
        Map::new()
            .with(PHASE_COUNT, self.phases)
            .with(PHASE_MAPPING, (0..self.phases).map(|phase| (phase, phase)).collect::<Map>())
            .with(NOMINAL_VOLTAGE, self.voltage_v)
            .with(NOMINAL_FREQUENCY, self.frequency_hz)
            .with(SUPPORTED_DIRECTIONS, 0)
            .with(NOMINAL_MAX_CONSUMPTION, self.rating_mw())
            .with(NOMINAL_MAX_PRODUCTION, 0)
            .with(NOMINAL_MIN_POWER, self.watts_at(MIN_AMPERES) * 1000)
            .with(MAX_CURRENT_PER_PHASE, self.max_current_a * 1000)
            .with(MIN_CURRENT_PER_PHASE, MIN_AMPERES * 1000)
            .with(SUPPORTS_ASYMMETRIC, 0)
            .with(ENERGY_CAPACITY, 0)
    }
}
