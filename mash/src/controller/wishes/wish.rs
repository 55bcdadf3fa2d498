//! The things that an owner can want of an endpoint, and their operations on the wire.

use serde::{Deserialize, Serialize};

use crate::wire::ids::{charging_session, energy_control, feature, signals, tariff};
use crate::wire::{ChargingMode, ConstraintSlot, MAX_SLOTS, Map, Operation, PriceSlot, Signal};

/// Something that an owner wants of an endpoint until it wants otherwise. Power is in mW.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Wish {
    /// A limit on consumption.
    Limit {
        /// The most that may be drawn.
        milliwatts: i64,
        /// 0 grid emergency, 1 grid optimisation, 2 local protection, 3 local optimisation, 4 user preference.
        cause: u8,
        /// For how long, if not for good.
        duration_s: Option<u32>,
    },
    /// No limit from this zone.
    NoLimit,
    /// No consumption.
    Pause {
        /// For how long, if not for good.
        duration_s: Option<u32>,
    },
    /// No pause from this zone.
    Resume,
    /// Limits by the calendar.
    Constraints(Signal<ConstraintSlot>),
    /// No constraints from this zone.
    NoConstraints,
    /// Prices by the calendar.
    Prices(Signal<PriceSlot>),
    /// No prices from this zone.
    NoPrices,
    /// The prices' currency, by its code in ISO 4217.
    Currency(String),
    /// How a car is charged.
    Mode {
        /// The mode.
        mode: ChargingMode,
        /// How long a restart is put off, unless that is to stay as it is.
        start_delay_s: Option<u32>,
        /// How long a halt is put off, unless that is to stay as it is.
        stop_delay_s: Option<u32>,
    },
    /// The power that this zone would like to see.
    Setpoint(Option<i64>),
    /// The limit while this zone's controller is silent.
    FailsafeLimit(Option<i64>),
    /// For how many seconds this zone's limits hold while its controller is silent.
    FailsafeDuration(u32),
}

/// What a [`Wish`] is about. A wish replaces the earlier one on its subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the wishes of the same names say what they are")]
pub enum Subject {
    Pause,
    Limit,
    Constraints,
    Setpoint,
    FailsafeLimit,
    FailsafeDuration,
    Currency,
    Prices,
    Mode,
}

impl Subject {
    pub(super) const ALL: [Self; 9] = [
        Self::Pause,
        Self::Limit,
        Self::Constraints,
        Self::Setpoint,
        Self::FailsafeLimit,
        Self::FailsafeDuration,
        Self::Currency,
        Self::Prices,
        Self::Mode,
    ];

    /// Its name in JSON and in the names of records.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pause => "pause",
            Self::Limit => "limit",
            Self::Constraints => "constraints",
            Self::Setpoint => "setpoint",
            Self::FailsafeLimit => "failsafe_limit",
            Self::FailsafeDuration => "failsafe_duration",
            Self::Currency => "currency",
            Self::Prices => "prices",
            Self::Mode => "mode",
        }
    }

    /// The feature that an endpoint needs for it.
    pub fn feature(self) -> u8 {
        match self {
            Self::Constraints | Self::Prices => feature::SIGNALS,
            Self::Currency => feature::TARIFF,
            Self::Mode => feature::CHARGING_SESSION,
            _ => feature::ENERGY_CONTROL,
        }
    }
}

impl Wish {
    /// What it is about.
    pub fn subject(&self) -> Subject {
        match self {
            Self::Limit { .. } | Self::NoLimit => Subject::Limit,
            Self::Pause { .. } | Self::Resume => Subject::Pause,
            Self::Constraints(_) | Self::NoConstraints => Subject::Constraints,
            Self::Prices(_) | Self::NoPrices => Subject::Prices,
            Self::Currency(_) => Subject::Currency,
            Self::Mode { .. } => Subject::Mode,
            Self::Setpoint(_) => Subject::Setpoint,
            Self::FailsafeLimit(_) => Subject::FailsafeLimit,
            Self::FailsafeDuration(_) => Subject::FailsafeDuration,
        }
    }

    /// For how long it restricts the endpoint if it is made at `now`, unless that is for good.
    pub(super) fn length_s(&self, now: u64) -> Option<u32> {
        match self {
            Self::Limit { duration_s, .. } | Self::Pause { duration_s } => *duration_s,
            Self::Constraints(signal) => {
                Some(signal.end_time().saturating_sub(now).try_into().unwrap_or(u32::MAX))
            }
            _ => None,
        }
    }

    /// Whether it keeps the endpoint from drawing power.
    pub(super) fn restricts(&self) -> bool {
        matches!(self, Self::Limit { .. } | Self::Pause { .. } | Self::Constraints(_))
    }

    /// What is wanted when `seconds` of its duration are left.
    pub(super) fn with_time_left(&self, seconds: u32) -> Self {
        match (self, seconds) {
            (Self::Limit { .. }, 0) => Self::NoLimit,
            (Self::Pause { .. }, 0) => Self::Resume,
            (Self::Constraints(_), 0) => Self::NoConstraints,
            (Self::Constraints(signal), _) => Self::Constraints(rest_of(signal, seconds)),
            (&Self::Limit { milliwatts, cause, .. }, _) => {
                Self::Limit { milliwatts, cause, duration_s: Some(seconds) }
            }
            (Self::Pause { .. }, _) => Self::Pause { duration_s: Some(seconds) },
            _ => self.clone(),
        }
    }

    /// Whether `held` is what a device keeps of these constraints, or of the rest of them.
    pub(super) fn ends_with(&self, held: &[ConstraintSlot]) -> bool {
        let Self::Constraints(signal) = self else { return false };
        let Some((first, later)) = held.split_first() else { return false };
        let Some(before) = signal.slots.strip_suffix(later) else { return false };
        // The first slot is a shortened one, or the wait for the signal's start.
        first.consumption_max_mw == before.last().and_then(|slot| slot.consumption_max_mw)
    }

    pub(super) fn operation(&self) -> Operation {
        let invoke = |command, parameters| Operation::Invoke { command, parameters };
        let write = |attribute: u16, value: Option<i64>| Operation::Write(Map::new().with(attribute, value));
        let clear_signals = |kind: &str| invoke(signals::CLEAR_SIGNALS, Map::new().with("signalType", kind));
        match self {
            Self::Limit { milliwatts, cause, duration_s } => {
                let limit = Map::new().with("consumptionLimit", *milliwatts).with("cause", *cause);
                invoke(energy_control::SET_LIMIT, limit.with_some("duration", *duration_s))
            }
            Self::NoLimit => invoke(energy_control::CLEAR_LIMIT, Map::new()),
            Self::Pause { duration_s } => {
                invoke(energy_control::PAUSE, Map::new().with_some("duration", *duration_s))
            }
            Self::Resume => invoke(energy_control::RESUME, Map::new()),
            Self::Constraints(signal) => signal.operation(),
            Self::NoConstraints => clear_signals("constraint"),
            Self::Prices(signal) => signal.operation(),
            Self::NoPrices => clear_signals("price"),
            Self::Currency(code) => {
                invoke(tariff::SET_TARIFF, Map::new().with("tariffId", 1).with("currency", code.as_str()))
            }
            Self::Mode { mode, start_delay_s, stop_delay_s } => {
                let parameters = Map::new()
                    .with("mode", *mode as u8)
                    .with_some("startDelay", *start_delay_s)
                    .with_some("stopDelay", *stop_delay_s);
                invoke(charging_session::SET_CHARGING_MODE, parameters)
            }
            Self::Setpoint(power) => write(energy_control::MY_CONSUMPTION_SETPOINT, *power),
            Self::FailsafeLimit(power) => write(energy_control::FAILSAFE_CONSUMPTION_LIMIT, *power),
            Self::FailsafeDuration(seconds) => {
                write(energy_control::FAILSAFE_DURATION, Some((*seconds).into()))
            }
        }
    }
}

/// The last `seconds` of a signal, to start on arrival. Then it binds at the right time on a device whose clock
/// is wrong, as those without a clock battery often are.
fn rest_of(signal: &Signal<ConstraintSlot>, seconds: u32) -> Signal<ConstraintSlot> {
    let now = signal.end_time().saturating_sub(seconds.into());
    let wait = signal.start_time.saturating_sub(now);
    let waiting = (wait > 0).then(|| ConstraintSlot::new(wait as u32));
    let coming = signal.spans().filter(|(_, end, _)| *end > now).map(|(start, end, slot)| {
        let mut slot = *slot;
        slot.duration_s = (end - start.max(now)) as u32;
        slot
    });
    let slots: Vec<_> = waiting.into_iter().chain(coming).collect();
    if slots.len() > MAX_SLOTS { signal.clone() } else { Signal::new(signal.source, 0, slots) }
}
