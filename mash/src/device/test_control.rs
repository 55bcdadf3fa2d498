//! What a conformance runner needs of a device. Without an enable key none of it has any effect.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::energy_control::{ABORTED, PAUSED};
use super::model::{Answer, Refusal, refuse};
use super::records::{Identity, Zone};
use super::shared::Shared;
use super::state::State;
use super::subscriptions::Subscriptions;
use crate::pki::ZoneId;
use crate::wire::ids::test_control::*;
use crate::wire::ids::{charging_session, energy_control, feature, measurement, status};
use crate::wire::{DecodeError, Map, Status, Value};

pub(super) const COMMANDS: &[u8] = &[TRIGGER_TEST_EVENT, SET_COMMISSIONING_WINDOW_DURATION, GET_TEST_STATE];

/// A trigger's upper half names a feature. These are the groups that are more than a pretended value.
const DEVICE: u32 = 0x0001_0000;
const CLOCK_OFFSET: u32 = 0x0001_0001;
const OPEN_WINDOW: u32 = 1;
const CLOSE_WINDOW: u32 = 2;
const REMOVE_ZONES: u32 = 3;
const RESET: u32 = 4;
const PROCESS: (u8, u16) = (feature::ENERGY_CONTROL, energy_control::PROCESS_STATE);

/// What a runner has made the device pretend. It changes what controllers read, never what is in force.
#[derive(Default)]
pub(super) struct Simulation {
    pub(super) clock_offset_s: i32,
    pub(super) window_s: Option<u32>,
    /// By feature and attribute.
    values: BTreeMap<(u8, u16), Value>,
    /// The zone that has been commissioned and has not connected yet.
    newcomer: Option<ZoneId>,
}

impl Simulation {
    pub(super) fn overlay(&self, feature: u8, values: &mut Map) {
        for ((_, id), value) in self.values.range((feature, 0)..=(feature, u16::MAX)) {
            // A pretended process can really be paused or stopped.
            let is_held = (feature, *id) == PROCESS && matches!(values.int(*id), Some(PAUSED | ABORTED));
            if values.get(*id).is_some() && !is_held {
                values.insert(*id, value.clone());
            }
        }
    }

    /// Moves a pretended process as a command moves a real one, and returns whether there is one in such a state.
    pub(super) fn move_process(&mut self, from: &[u8], to: u8) -> bool {
        let process = self.values.get_mut(&PROCESS);
        let process = process.filter(|state| state.as_int().is_some_and(|state: u8| from.contains(&state)));
        process.map(|state| *state = to.into()).is_some()
    }
}

fn is_enabled(state: &State) -> bool {
    state.config.enable_key.is_some()
}

pub(super) fn attributes() -> Map {
    Map::new().with(TEST_EVENT_TRIGGERS_ENABLED, true)
}

/// Whether a zone that a runner has abandoned yields to one that has proved the setup code.
pub(super) fn gives_way(state: &State, zone: &Zone) -> bool {
    is_enabled(state) && !state.connections.has_controller(zone.id)
}

pub(super) fn can_make_room(state: &State) -> bool {
    state.current_zones().any(|zone| !zone.is_test() && gives_way(state, zone))
}

pub(super) fn on_commissioning(state: &mut State, zone: ZoneId) {
    state.simulation.newcomer = Some(zone).filter(|_| is_enabled(state));
}

pub(super) fn on_connection(state: &mut State, zone: ZoneId) {
    if state.simulation.newcomer.take_if(|newcomer| *newcomer == zone).is_some() {
        state.open_window_unasked();
    }
}

pub(super) fn on_disconnection(state: &mut State) {
    if is_enabled(state) && state.connections.seats().next().is_none() {
        state.window.open_unasked(state.steady(), state.window_seconds());
    }
}

pub(super) fn on_removal(state: &mut State) {
    if is_enabled(state) {
        state.open_window_unasked();
    }
}

pub(super) async fn invoke(
    shared: &Arc<Shared>,
    own: &mut Subscriptions,
    command: u8,
    parameters: &Map,
) -> Answer {
    let offered = parameters.text("enableKey").ok_or(DecodeError::Field("enableKey"))?;
    if !shared.config.enable_key.as_ref().is_some_and(|key| key.is(offered)) {
        return refuse(Status::INVALID_COMMAND, "invalid enable key");
    }
    let number = |name| parameters.int::<u64>(name).ok_or(DecodeError::Field(name));
    match command {
        GET_TEST_STATE => return Ok(diagnosis(&shared.state())),
        SET_COMMISSIONING_WINDOW_DURATION => {
            let seconds = number("durationSeconds")?.clamp(3, 10_800) as u32;
            shared.update(|state| {
                state.simulation.window_s = Some(seconds);
                if state.window.closes.take().is_some() {
                    state.window.open_unasked(state.steady(), seconds);
                }
            });
        }
        _ => {
            let trigger = number("eventTrigger")?;
            pull(shared, own, (trigger >> 32) as u32, trigger as u32).await?;
        }
    }
    Ok(Map::new().with("success", true))
}

async fn pull(shared: &Arc<Shared>, own: &mut Subscriptions, group: u32, detail: u32) -> Answer<()> {
    let open = |state: &mut State| state.window.open(state.steady(), state.window_seconds(), None);
    match (group, detail) {
        (DEVICE, OPEN_WINDOW) => shared.update(open),
        (DEVICE, CLOSE_WINDOW) => shared.update(|state| state.window.close()),
        (DEVICE, REMOVE_ZONES) => {
            let remove = |_: &State, identity: &mut Identity| {
                identity.zones.clear();
                Ok::<_, Refusal>(())
            };
            shared.change_identity(remove, open).await?;
        }
        (DEVICE, RESET) => {
            own.clear();
            let tidy = |state: &State, identity: &mut Identity| {
                identity.zones.retain(|zone| zone.is_test() || !gives_way(state, zone));
                Ok::<_, Refusal>(())
            };
            let reset = move |state: &mut State| {
                state.simulation = Simulation::default();
                state.settings.claims.clear();
                state.connections.close_visitors();
                state.window.close();
                open(state);
            };
            shared.change_identity(tidy, reset).await?;
        }
        (CLOCK_OFFSET, seconds) => {
            shared.update(|state| state.simulation.clock_offset_s = seconds.cast_signed())
        }
        _ => {
            let Some(values) = pretended(group, detail, shared.config.clock.now()) else {
                return refuse(Status::INVALID_COMMAND, "unknown trigger");
            };
            let feature = (group >> 16) as u8;
            let values = values.into_iter().map(|(id, value)| ((feature, id), value));
            shared.update(|state| state.simulation.values.extend(values));
        }
    }
    Ok(())
}

fn pretended(group: u32, detail: u32, now: u64) -> Option<Vec<(u16, Value)>> {
    let one = |id, value: i64| vec![(id, value.into())];
    let two = |first, value: u8, second, other: u64| vec![(first, value.into()), (second, other.into())];
    Some(match (u8::try_from(group >> 16).ok()?, group & 0xffff, detail) {
        (feature::STATUS, 0, 1) => two(status::OPERATING_STATE, 7, status::FAULT_CODE, 1),
        (feature::STATUS, 0, 2) => two(status::OPERATING_STATE, 4, status::FAULT_CODE, 0),
        (feature::STATUS, 0, 3) => one(status::OPERATING_STATE, 2),
        (feature::STATUS, 0, 4) => one(status::OPERATING_STATE, 4),
        (feature::MEASUREMENT, 0, 1) => one(measurement::AC_ACTIVE_POWER, 100_000),
        (feature::MEASUREMENT, 0, 2) => one(measurement::AC_ACTIVE_POWER, 1_000_000),
        (feature::MEASUREMENT, 0, 3) => one(measurement::AC_ACTIVE_POWER, 0),
        (feature::MEASUREMENT, 0, 0x10) => one(measurement::STATE_OF_CHARGE, 50),
        (feature::MEASUREMENT, 0, 0x11) => one(measurement::STATE_OF_CHARGE, 100),
        (feature::MEASUREMENT, 1, power) => one(measurement::AC_ACTIVE_POWER, power.cast_signed().into()),
        (feature::ENERGY_CONTROL, 0, 1..=5) => one(energy_control::CONTROL_STATE, (detail - 1).into()),
        (feature::ENERGY_CONTROL, 0, 0x10..=0x16) => {
            one(energy_control::PROCESS_STATE, (detail - 0x10).into())
        }
        (feature::CHARGING_SESSION, 0, 1) => {
            two(charging_session::STATE, 1, charging_session::SESSION_START_TIME, now)
        }
        (feature::CHARGING_SESSION, 0, 2) => {
            two(charging_session::STATE, 0, charging_session::SESSION_END_TIME, now)
        }
        (feature::CHARGING_SESSION, 0, 3) => one(charging_session::STATE, 2),
        _ => return None,
    })
}

fn diagnosis(state: &State) -> Map {
    let zones = state.identity.zones.iter().map(|zone| {
        let (priority, connected) =
            (zone.ca.zone_type().priority(), state.connections.has_controller(zone.id));
        let entry = Map::new().with("id", zone.announced_id().to_string()).with("type", priority);
        entry.with("priority", priority).with("connected", connected).with("has_session", connected)
    });
    Map::new()
        .with("zone_count", state.identity.zones.len() as u8)
        .with("zones", Value::array(zones))
        .with("commissioning_open", state.window.is_open())
        .with("active_conns", state.connections.visitors() as u8)
        .with("conn_tracker_count", state.connections.visitors() as u8)
        .with("clock_offset_s", state.simulation.clock_offset_s)
        .with("pase_failed_attempts", state.window.attempts)
}
