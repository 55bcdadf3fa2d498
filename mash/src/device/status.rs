//! A device's state for its user. It holds no secret.

use serde::Serialize;

use super::limits::Kind;
use super::records::Zone;
use super::state::{State, WARNING_DAYS};
use crate::clock::DAY;
use crate::pki::{DeviceId, ZoneId, ZoneType};

/// What [`Device::status`](super::Device::status) returns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The serial number.
    pub serial: String,
    /// The seconds for which the commissioning window stays open, if it is.
    pub window_s: Option<u64>,
    /// Attempts at the setup code since the last one that succeeded.
    pub failed_attempts: u32,
    /// The zones, the newest last.
    pub zones: Vec<Membership>,
    /// What is wrong with the device's clock.
    pub clock_fault: Option<ClockFault>,
    /// Why the store cannot be read or written. The device keeps trying.
    pub store_fault: Option<String>,
}

/// How a device knows that its clock is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ClockFault {
    /// The date lies before 2025, or before one of the device's certificates was issued. Members are admitted
    /// unless their certificate had expired by then.
    NotSet,
    /// A member was refused because its certificate is not valid yet.
    Behind,
}

/// A device's place in one zone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Membership {
    /// The zone's id, as the device announces it.
    pub id: ZoneId,
    /// The common name of its CA. A controller chose it, so it is not fit to print as it is.
    pub name: String,
    /// Who runs it.
    #[serde(rename = "type")]
    pub zone_type: ZoneType,
    /// The device's id in it.
    pub device_id: DeviceId,
    /// Whether it was joined with the bound exchange.
    pub bound: bool,
    /// Whether its controller is connected.
    pub connected: bool,
    /// When it was joined, in Unix seconds.
    pub commissioned_at: u64,
    /// When the certificate expires, in Unix seconds.
    pub expires_at: u64,
    /// Whether that is at most seven days away.
    pub expiring: bool,
    /// Whether that has passed.
    pub expired: bool,
    /// Its own power limit on each endpoint from 1, in force or not.
    pub limits_mw: Vec<Option<i64>>,
}

impl Status {
    pub(super) fn of(state: &State) -> Self {
        let membership = |zone: &Zone| Membership {
            id: zone.announced_id(),
            name: zone.ca.common_name().into(),
            zone_type: zone.ca.zone_type(),
            device_id: zone.device_id,
            bound: zone.alias.is_none(),
            connected: state.connections.has_controller(zone.id),
            commissioned_at: zone.commissioned_at,
            expires_at: zone.expires_at(),
            expiring: zone.expires_at() <= state.now() + WARNING_DAYS * DAY,
            expired: zone.has_expired(state.now()),
            limits_mw: (state.config.numbered())
                .map(|(endpoint, _)| state.settings.claim(zone.id, endpoint).value(Kind::Power))
                .collect(),
        };
        Self {
            serial: state.serial().into(),
            window_s: state
                .window
                .closes
                .map(|closes| closes.saturating_sub(state.steady()).as_secs_f64().ceil() as u64),
            failed_attempts: state.window.attempts,
            zones: state.identity.zones.iter().map(membership).collect(),
            clock_fault: if state.time.is_set {
                state.is_clock_behind.then_some(ClockFault::Behind)
            } else {
                Some(ClockFault::NotSet)
            },
            store_fault: state.disk.fault().cloned(),
        }
    }
}
