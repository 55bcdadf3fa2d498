//! The present state of a connector, and of an integration.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Car;

#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub(crate) slac: slac::Status,
    /// The source of pilot states has spoken since it, or the agent, last started. Until then the pilot shows as A.
    pub(crate) pilot_known: bool,
    /// The source of pilot states has ended, so this connector can see no car.
    pub(crate) pilot_fault: bool,
    pub(crate) meter: Meter,
    pub(crate) car: Car,
    /// None while nothing manages this charger.
    pub(crate) limit: Option<Limit>,
    pub(crate) reply_times: ReplyTimes,
}

/// The latest reading. What the charge controller does not measure is `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Meter {
    /// Positive towards the car.
    pub(crate) power_w: Option<f64>,
    /// The meter's total of energy delivered.
    pub(crate) energy_wh: Option<f64>,
    /// One value for each of up to three phases.
    pub(crate) current_a: Option<Vec<f64>>,
    pub(crate) voltage_v: Option<Vec<f64>>,
    pub(crate) frequency_hz: Option<f64>,
}

impl Meter {
    /// The bounds lie far above megawatt charging, and keep every value in range as milli-units.
    pub(super) fn check(&self) -> Result<(), String> {
        fn phases(values: &Option<Vec<f64>>) -> &[f64] {
            values.as_deref().unwrap_or_default()
        }
        let quantities = [
            ("power_w", self.power_w.as_slice(), -1e8..=1e8),
            ("energy_wh", self.energy_wh.as_slice(), 0.0..=1e13),
            ("current_a", phases(&self.current_a), -1e5..=1e5),
            ("voltage_v", phases(&self.voltage_v), 0.0..=1e5),
            ("frequency_hz", self.frequency_hz.as_slice(), 0.0..=1e3),
        ];
        for (name, values, range) in quantities {
            if values.len() > 3 {
                return Err(format!("{name} takes one value for each of at most three phases"));
            }
            if let Some(value) = values.iter().find(|&value| !range.contains(value)) {
                return Err(format!("{name} must be from {} to {}, not {value}", range.start(), range.end()));
            }
        }
        Ok(())
    }
}

/// What the charge controller may offer the car now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Limit {
    pub(crate) watts: u64,
    /// For each phase, rounded down. 0 means pause, unless there are no phases.
    pub(crate) amperes: u32,
    /// What one phase may carry, whatever the watts. For a controller that chooses the phases by itself.
    #[serde(skip)]
    pub(crate) max_amperes: u32,
    /// How many phases to use. A DC connector has none, and goes by the watts alone.
    pub(crate) phases: u8,
    /// What sets it, as a stable word. With `rating`, nothing limits the connector.
    pub(crate) source: &'static str,
}

impl Limit {
    pub(crate) fn is_pause(&self) -> bool {
        if self.phases == 0 { self.watts == 0 } else { self.amperes == 0 }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self { watts, phases: 0, source, .. } => write!(f, "{watts} W DC ({source})"),
            Self { watts, amperes, phases, source, .. } => {
                write!(f, "{watts} W, {phases} x {amperes} A ({source})")
            }
        }
    }
}

/// A histogram of the time from reading a frame to having sent the answer.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReplyTimes {
    /// For each of [`Self::BOUNDS`], the replies that took no longer.
    pub(crate) within: [u64; Self::BOUNDS.len()],
    pub(crate) count: u64,
    pub(crate) total: Duration,
}

impl ReplyTimes {
    pub(crate) const BOUNDS: [Duration; 6] = [
        Duration::from_micros(100),
        Duration::from_micros(500),
        Duration::from_millis(1),
        Duration::from_millis(5),
        Duration::from_millis(20),
        Duration::from_millis(100),
    ];

    pub(crate) fn record(&mut self, time: Duration) {
        for (count, bound) in self.within.iter_mut().zip(Self::BOUNDS) {
            *count += u64::from(time <= bound);
        }
        self.count += 1;
        self.total = self.total.saturating_add(time);
    }
}

/// An integration's state. The page shows it, so it holds no secret.
#[derive(Clone, Debug, Default)]
pub(crate) struct Section {
    /// Lines for people.
    pub(crate) summary: Vec<String>,
    /// Its part of `ctl status --json`.
    pub(crate) details: Value,
    pub(crate) gauges: Vec<Gauge>,
}

/// One Prometheus sample.
#[derive(Clone, Debug)]
pub(crate) struct Gauge {
    /// Without the `evse_agent_` prefix.
    pub(crate) name: &'static str,
    pub(crate) help: &'static str,
    pub(crate) labels: Vec<(&'static str, String)>,
    pub(crate) value: f64,
}
