//! What is known of a connector, and the attributes that follow from it.

use mash::wire::ids::{charging_session, feature, measurement, status};
use mash::wire::{Map, Value};

use crate::{Allowance, Car, IdKind, Settings, Source};

/// One connector at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Facts {
    /// Whether a car is plugged in, with the pilot's bounces filtered out.
    pub plugged: bool,
    /// What the control pilot says.
    pub pilot: Pilot,
    /// The MAC address of the car that has matched.
    pub car: Option<[u8; 6]>,
    /// What keeps the connector from working.
    pub fault: Option<Fault>,
    /// The latest reading.
    pub meter: Meter,
    /// The source of pilot states has not spoken since it or the charger started. The connector then keeps its
    /// share of the total for a minute, and while its meter shows power.
    pub pilot_unknown: bool,
    /// What the car or its driver has told. Empty it at the unplug.
    pub car_data: Car,
}

/// The control pilot, as far as it matters here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pilot {
    /// State A or B.
    #[default]
    Idle,
    /// State C or D.
    Charging,
    /// State E or F.
    Fault,
}

/// A fault, as Status shows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// `faultCode`.
    pub code: u32,
    /// `faultMessage`.
    pub message: String,
}

/// A meter's reading. What is not measured is `None` or empty, and is reported as null.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Meter {
    /// Positive towards the car.
    pub power_w: Option<f64>,
    /// The meter's total of energy delivered.
    pub energy_wh: Option<f64>,
    /// For each phase.
    pub current_a: Vec<f64>,
    /// For each phase.
    pub voltage_v: Vec<f64>,
    /// The grid's frequency.
    pub frequency_hz: Option<f64>,
}

/// ChargingSession's `state`.
enum SessionState {
    Unplugged = 0,
    NoDemand = 1,
    Demand = 2,
    Charging = 3,
    Complete = 5,
    Fault = 6,
}

/// Status's `operatingState`.
enum OperatingState {
    Standby = 2,
    Running = 4,
    Paused = 5,
    Fault = 7,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Connector {
    pub(crate) facts: Facts,
    /// The present session, or the last one.
    session: Session,
    /// Counts the times that the need was stated.
    statements: u32,
}

#[derive(Clone, Debug, Default)]
struct Session {
    started_at: Option<u64>,
    ended_at: Option<u64>,
    /// Outlasts the match, since the car is still there when its link has ended.
    car: Option<[u8; 6]>,
    has_charged: bool,
    last_total_wh: Option<f64>,
    charged_wh: Option<f64>,
    /// What had been charged when the need was stated, and when the state of charge was.
    charged_at_need_wh: f64,
    charged_at_soc_wh: f64,
}

impl Connector {
    pub(crate) fn update(&mut self, facts: Facts, now: u64) {
        if facts.plugged && !self.facts.plugged {
            let last_total_wh = self.facts.meter.energy_wh;
            self.session = Session { started_at: Some(now), last_total_wh, ..Session::default() };
        }
        let session = &mut self.session;
        if let Some(total) = facts.meter.energy_wh.filter(|_| facts.plugged || self.facts.plugged) {
            // A meter that starts again from zero takes nothing away.
            let added = (total - session.last_total_wh.replace(total).unwrap_or(total)).max(0.0);
            *session.charged_wh.get_or_insert(0.0) += added;
        }
        if facts.plugged {
            session.car = facts.car.or(session.car);
            session.has_charged |= facts.pilot == Pilot::Charging;
        } else if self.facts.plugged {
            (session.ended_at, session.car) = (Some(now), None);
        }
        let (old, new) = (&self.facts.car_data, &facts.car_data);
        if (old.need_wh(), old.restatements) != (new.need_wh(), new.restatements) {
            session.charged_at_need_wh = session.charged_wh.unwrap_or(0.0);
            self.statements = self.statements.wrapping_add(1);
        }
        if old.soc_percent != new.soc_percent {
            session.charged_at_soc_wh = session.charged_wh.unwrap_or(0.0);
        }
        self.facts = facts;
    }

    pub(crate) fn statements(&self) -> u32 {
        self.statements
    }

    /// What is left of the need.
    pub(crate) fn need_wh(&self) -> Option<f64> {
        Some(self.counted_down(self.facts.car_data.need_wh()?, self.session.charged_at_need_wh))
    }

    pub(crate) fn need_ws(&self) -> Option<u64> {
        self.need_wh().map(|energy| (energy * 3600.0).round() as u64)
    }

    fn counted_down(&self, energy_wh: f64, charged_before_wh: f64) -> f64 {
        (energy_wh - (self.session.charged_wh.unwrap_or(0.0) - charged_before_wh)).max(0.0)
    }

    pub(crate) fn features(&self, settings: &Settings, allowance: Option<Allowance>) -> [(u8, Map); 3] {
        let paused = allowance.is_some_and(|allowance| allowance.is_pause());
        let mut session = self.charging_session(paused, settings);
        if self.facts.plugged && allowance.is_some_and(|allowance| allowance.source == Source::Stopped) {
            session.insert(charging_session::STATE, SessionState::Complete as u8);
        }
        [
            (feature::STATUS, self.status(paused)),
            (feature::MEASUREMENT, self.measurement()),
            (feature::CHARGING_SESSION, session),
        ]
    }

    /// `paused` says that the connector may offer no current.
    fn status(&self, paused: bool) -> Map {
        let Facts { plugged, pilot, fault, .. } = &self.facts;
        let state = match pilot {
            _ if fault.is_some() => OperatingState::Fault,
            _ if *plugged && paused => OperatingState::Paused,
            Pilot::Charging => OperatingState::Running,
            _ => OperatingState::Standby,
        };
        Map::new()
            .with(status::OPERATING_STATE, state as u8)
            .with(status::STATE_DETAIL, Value::Null)
            .with(status::FAULT_CODE, fault.as_ref().map(|fault| fault.code))
            .with(status::FAULT_MESSAGE, fault.as_ref().map(|fault| fault.message.as_str()))
    }

    fn measurement(&self) -> Map {
        let meter = &self.facts.meter;
        let by_phase = |values: &[f64]| {
            (!values.is_empty()).then(|| (0..3u8).zip(values.iter().copied().map(milli)).collect::<Map>())
        };
        let attributes = mash::wire::ids::attributes(feature::MEASUREMENT).filter(|(id, _)| *id < 0x100);
        let unmeasured: Map = attributes.map(|(id, _)| (id, Value::Null)).collect();
        let frequency = meter.frequency_hz.filter(|hertz| (45.0..=65.0).contains(hertz));
        unmeasured
            .with(measurement::AC_ACTIVE_POWER, meter.power_w.map(milli))
            .with(measurement::AC_CURRENT_PER_PHASE, by_phase(&meter.current_a))
            .with(measurement::AC_VOLTAGE_PER_PHASE, by_phase(&meter.voltage_v))
            .with(measurement::AC_FREQUENCY, frequency.map(milli))
            .with(measurement::AC_ENERGY_CONSUMED, meter.energy_wh.map(milli))
    }

    fn charging_session(&self, paused: bool, settings: &Settings) -> Map {
        use charging_session::*;
        let (session, car) = (&self.session, &self.facts.car_data);
        let state = match self.facts.pilot {
            Pilot::Fault => SessionState::Fault,
            _ if !self.facts.plugged => SessionState::Unplugged,
            Pilot::Charging if !paused => SessionState::Charging,
            _ if self.need_ws() == Some(0) => SessionState::Complete,
            Pilot::Charging => SessionState::Demand,
            // A car that has matched has come to charge. One that has stopped by itself wants no more.
            _ if session.has_charged && !paused => SessionState::NoDemand,
            _ if session.has_charged || session.car.is_some() || self.need_wh().is_some() => {
                SessionState::Demand
            }
            _ => SessionState::NoDemand,
        };
        let mac = session.car.map(|mac| (IdKind::Mac, mac.map(|byte| format!("{byte:02x}")).join(":")));
        let told = car
            .identifications
            .iter()
            .filter(|(kind, _)| settings.show_card_numbers || !kind.is_card_number());
        let entry = |(kind, value): &(IdKind, String)| {
            Map::new().with("type", *kind as u8).with("value", value.as_str())
        };
        let identifications: Vec<Map> = mac.iter().chain(told).map(entry).collect();
        let percent = |value: Option<f64>| value.map(|value| value.round() as u8);
        let to_full = car.energy_to(100.0).map(|energy| self.counted_down(energy, session.charged_at_soc_wh));
        let demand_mode: u8 = if car.departure.is_some() { 2 } else { self.need_wh().is_some().into() };
        Map::new()
            .with(STATE, state as u8)
            .with(SESSION_START_TIME, session.started_at)
            .with(SESSION_END_TIME, session.ended_at)
            .with(SESSION_ENERGY_CHARGED, session.charged_wh.map(milli))
            .with(SESSION_ENERGY_DISCHARGED, 0)
            .with(EV_IDENTIFICATIONS, (!identifications.is_empty()).then(|| Value::array(identifications)))
            .with(EV_STATE_OF_CHARGE, percent(car.soc_percent))
            .with(EV_BATTERY_CAPACITY, car.capacity_wh.map(milli))
            .with(EV_MIN_STATE_OF_CHARGE, Value::Null)
            .with(EV_TARGET_STATE_OF_CHARGE, percent(car.target_soc_percent))
            .with(EV_DEMAND_MODE, demand_mode)
            .with(EV_MIN_ENERGY_REQUEST, Value::Null)
            .with(EV_MAX_ENERGY_REQUEST, to_full.map(milli))
            .with(EV_TARGET_ENERGY_REQUEST, self.need_wh().map(milli))
            .with(EV_DEPARTURE_TIME, car.departure)
    }
}

fn milli(value: f64) -> i64 {
    (value * 1000.0).round() as i64
}

#[cfg(test)]
mod tests {
    use charging_session::*;

    use super::*;

    const CAR: [u8; 6] = [2, 0, 0, 0, 0xab, 1];

    fn facts(plugged: bool, pilot: Pilot, car: Option<[u8; 6]>, energy_wh: Option<f64>) -> Facts {
        Facts { plugged, pilot, car, meter: Meter { energy_wh, ..Meter::default() }, ..Facts::default() }
    }

    #[test]
    fn pilot_and_match_drive_the_session() {
        let mut connector = Connector::default();
        for (plugged, pilot, car, paused, session, operating, identified) in [
            (false, Pilot::Idle, None, false, 0, 2, false),
            (true, Pilot::Idle, None, false, 1, 2, false),
            (true, Pilot::Idle, Some(CAR), false, 2, 2, true),
            (true, Pilot::Charging, Some(CAR), false, 3, 4, true),
            (true, Pilot::Charging, Some(CAR), true, 2, 5, true),
            (true, Pilot::Idle, None, false, 1, 2, true),
            (true, Pilot::Fault, None, false, 6, 2, true),
            (false, Pilot::Idle, None, false, 0, 2, false),
            (true, Pilot::Idle, None, false, 1, 2, false),
        ] {
            connector.update(facts(plugged, pilot, car, None), 5);
            let values = connector.charging_session(paused, &Settings::default());
            let identification =
                Value::array([Map::new().with("type", 1).with("value", "02:00:00:00:ab:01")]);
            assert_eq!(values.int(STATE), Some(session), "{plugged} {pilot:?} {car:?} {paused}");
            assert_eq!(connector.status(paused).int(status::OPERATING_STATE), Some(operating));
            assert_eq!(values.get(EV_IDENTIFICATIONS), Some(&identified.then_some(identification).into()));
        }
    }

    #[test]
    fn a_session_counts_its_own_energy_even_if_the_meter_restarts() {
        let mut connector = Connector::default();
        let readings =
            [(false, 1000.0), (true, 1000.5), (true, 1500.0), (true, 0.0), (false, 20.0), (false, 99.0)];
        for (time, (plugged, total)) in (10..).zip(readings) {
            connector.update(facts(plugged, Pilot::Idle, None, Some(total)), time);
        }
        let values = connector.charging_session(false, &Settings::default());
        let summary = [SESSION_START_TIME, SESSION_END_TIME, SESSION_ENERGY_CHARGED].map(|id| values.int(id));
        assert_eq!(summary, [Some(11), Some(14), Some(520_000)]);
    }

    #[test]
    fn what_is_not_measured_is_null() {
        let mut connector = Connector::default();
        assert!(connector.measurement().iter().all(|(_, value)| value.is_null()));
        assert_eq!(
            connector.charging_session(false, &Settings::default()).get(SESSION_ENERGY_CHARGED),
            Some(&Value::Null)
        );
        connector.facts.meter = Meter { power_w: Some(0.0), current_a: vec![15.9], ..Meter::default() };
        let values = connector.measurement();
        let measured: Map = values
            .iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(a, b)| (a.clone(), b.clone()))
            .collect();
        assert_eq!(measured, Map::new().with(1, 0).with(20, Map::new().with(0, 15_900)));
    }
}
