//! Topics and payloads of version 1 of EVerest's external API.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::config::ModuleId;
use crate::hub::{Limit, Meter};

/// Published once, when EVerest has started.
pub(super) const READY_BEACON: &str = "everest_api/ready_beacon";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Api {
    Slac,
    EnergyLimits,
    EvseManager,
    BoardSupport,
}

impl Api {
    /// What all topics of one module start with.
    pub(super) fn prefix(self, id: &ModuleId) -> String {
        let name = match self {
            Self::Slac => "slac",
            Self::EnergyLimits => "external_energy_limits_consumer",
            Self::EvseManager => "evse_manager_consumer",
            Self::BoardSupport => "evse_board_support",
        };
        format!("everest_api/1/{name}/{id}/")
    }

    pub(super) fn subscriptions(self) -> &'static [&'static str] {
        match self {
            Self::Slac => &["e2m/+"],
            Self::EnergyLimits => &["e2m/heartbeat"],
            Self::EvseManager => &[
                "e2m/heartbeat",
                "e2m/powermeter",
                "e2m/session_info",
                "e2m/session_event",
                "e2m/ev_info",
                "evse-agent/+",
            ],
            // We overhear what the board tells EVerest.
            Self::BoardSupport => &["m2e/event"],
        }
    }
}

/// A request to the EVSE manager. The answer comes on `evse-agent/NAME` among that module's topics.
pub(super) fn request(prefix: &str, name: &str) -> Value {
    json!({ "headers": { "replyTo": format!("{prefix}evse-agent/{name}") } })
}

/// A variable of the EVSE manager, or None if it has no value yet. For that EVerest means to say `null`, and says `true`.
pub(super) fn variable<T: DeserializeOwned>(payload: &[u8]) -> serde_json::Result<Option<T>> {
    if payload == b"true" { Ok(None) } else { serde_json::from_slice(payload) }
}

/// One entry that holds until the next. Empty schedules leave export to the energy node's own settings.
pub(super) fn external_limits(limit: Limit, car_phases: Option<u8>, now: SystemTime) -> Value {
    let source = format!("evse-agent/{}", limit.source);
    let (watts, amperes) = (("total_power_W", limit.watts), ("ac_max_current_A", limit.amperes.into()));
    let values = match limit.phases {
        0 => vec![watts],
        // Too little for three phases. EVerest then switches to one if the board can, and otherwise pauses.
        _ if limit.amperes == 0 && limit.watts > 0 => vec![watts, (amperes.0, limit.max_amperes.into())],
        3.. => vec![watts, amperes],
        // EVerest would divide the watts among all phases of the cable, whichever the car draws from.
        phases if car_phases == Some(phases) && limit.amperes > 0 => vec![amperes],
        phases => vec![watts, amperes, ("ac_max_phase_count", phases.into())],
    };
    let limits: Value =
        values.into_iter().map(|(name, value)| (name, json!({ "value": value, "source": source }))).collect();
    let timestamp = humantime::format_rfc3339_millis(now.max(UNIX_EPOCH)).to_string();
    json!({
        "schedule_import": [{ "timestamp": timestamp, "limits_to_root": limits, "limits_to_leaves": limits }],
        "schedule_export": [],
        "schedule_setpoints": [],
    })
}

/// The pilot state in a board's event, if it is about the pilot.
pub(super) fn board_event(payload: &[u8]) -> serde_json::Result<Option<slac::Pilot>> {
    #[derive(Deserialize)]
    struct BoardEvent {
        event: String,
    }
    let BoardEvent { event } = serde_json::from_slice(payload)?;
    Ok(event.parse().ok())
}

pub(super) fn meter(payload: &[u8]) -> serde_json::Result<Meter> {
    let reading: Reading = serde_json::from_slice(payload)?;
    Ok(Meter {
        power_w: reading.power.map(|power| power.total),
        energy_wh: Some(reading.energy.total),
        current_a: reading.current.and_then(Phases::values),
        voltage_v: reading.voltage.and_then(Phases::values),
        frequency_hz: reading.frequency.and_then(|frequency| frequency.l1),
    })
}

#[derive(Deserialize)]
struct Reading {
    #[serde(rename = "energy_Wh_import")]
    energy: Total,
    #[serde(rename = "power_W")]
    power: Option<Total>,
    #[serde(rename = "current_A")]
    current: Option<Phases>,
    #[serde(rename = "voltage_V")]
    voltage: Option<Phases>,
    #[serde(rename = "frequency_Hz")]
    frequency: Option<Phases>,
}

#[derive(Deserialize)]
struct Total {
    total: f64,
}

#[derive(Deserialize)]
#[serde(rename_all = "UPPERCASE")]
struct Phases {
    l1: Option<f64>,
    l2: Option<f64>,
    l3: Option<f64>,
    dc: Option<f64>,
}

impl Phases {
    /// Each phase keeps its place, so one that is missing before another reads as zero.
    fn values(self) -> Option<Vec<f64>> {
        let phases = [self.l1, self.l2, self.l3];
        match phases.iter().rposition(Option::is_some) {
            Some(last) => Some(phases[..=last].iter().map(|value| value.unwrap_or(0.0)).collect()),
            None => self.dc.map(|value| vec![value]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_says_no_more_than_everest_needs_to_keep_it() {
        let sent = |watts, amperes, phases, car_phases| {
            let limit = Limit { watts, amperes, max_amperes: 16, phases, source: "zone" };
            let entry = external_limits(limit, car_phases, UNIX_EPOCH)["schedule_import"][0].take();
            assert_eq!(entry["limits_to_root"], entry["limits_to_leaves"]);
            ["total_power_W", "ac_max_current_A", "ac_max_phase_count"]
                .map(|name| entry["limits_to_root"][name]["value"].as_u64())
        };
        assert_eq!(sent(6900, 10, 3, None), [Some(6900), Some(10), None]);
        assert_eq!(sent(0, 0, 3, None), [Some(0), Some(0), None]);
        assert_eq!(sent(3000, 0, 3, None), [Some(3000), Some(16), None]);
        assert_eq!(sent(3000, 13, 1, None), [Some(3000), Some(13), Some(1)]);
        assert_eq!(sent(3000, 13, 1, Some(1)), [None, Some(13), None]);
        assert_eq!(sent(2000, 0, 0, None), [Some(2000), None, None]);
    }

    #[test]
    fn a_lone_phase_keeps_its_place_and_direct_current_is_one_value() {
        let payload =
            br#"{"energy_Wh_import":{"total":1},"current_A":{"L2":16,"N":16},"voltage_V":{"DC":400}}"#;
        let Meter { current_a, voltage_v, power_w, .. } = meter(payload).unwrap();
        assert_eq!((current_a, voltage_v, power_w), (Some(vec![0.0, 16.0]), Some(vec![400.0]), None));
    }
}
