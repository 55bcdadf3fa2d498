//! ChargingSession's mode and delays. They go by priority, like setpoints.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::model::{Answer, View, refuse};
use super::records::Zone;
use super::state::State;
use crate::pki::ZoneId;
use crate::wire::ids::charging_session::*;
use crate::wire::{ChargingMode, DecodeError, Map, Status, Value};

const LONGEST_DELAY_S: u32 = 3600;

/// How a zone wants an endpoint to charge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mode {
    /// What to optimise for.
    pub mode: ChargingMode,
    /// How long charging must be possible again before it starts.
    pub start_delay_s: u32,
    /// How long it goes on at the least current when it should halt.
    pub stop_delay_s: u32,
    /// Greater for one that was set later.
    order: u64,
}

/// The mode of the zone with the highest priority; among equals, the latest.
pub(super) fn leading(state: &State, endpoint: u8) -> Option<(ZoneId, Mode)> {
    let set = |zone: &Zone| {
        let mode = state.settings.claim(zone.id, endpoint).mode?;
        Some(((zone.ca.zone_type().priority(), Reverse(mode.order)), zone.id, mode))
    };
    state.voting_zones().filter_map(set).min_by_key(|(rank, ..)| *rank).map(|(_, zone, mode)| (zone, mode))
}

fn shown(state: &State, view: View) -> Mode {
    let own = state.settings.claim(view.zone, view.endpoint).mode.filter(|_| view.is_runner(state));
    own.or(leading(state, view.endpoint).map(|(_, mode)| mode)).unwrap_or_default()
}

pub(super) fn add_attributes(state: &State, view: View, values: Map) -> Map {
    let mode = shown(state, view);
    let offered = state.config.modes(view.endpoint).iter().map(|mode| *mode as u8);
    values
        .with(CHARGING_MODE, mode.mode as u8)
        .with(SUPPORTED_CHARGING_MODES, Value::array(offered))
        .with(START_DELAY, mode.start_delay_s)
        .with(STOP_DELAY, mode.stop_delay_s)
}

/// What is left out stays.
pub(super) fn set(state: &mut State, view: View, parameters: &Map) -> Answer {
    let number = parameters.int("mode").ok_or(DecodeError::Field("mode"))?;
    let old = state.settings.claim(view.zone, view.endpoint).mode.unwrap_or_default();
    let delay = |name, old| Ok::<_, DecodeError>(parameters.optional_int(name, name)?.unwrap_or(old));
    let start_delay_s = delay("startDelay", old.start_delay_s)?;
    let stop_delay_s = delay("stopDelay", old.stop_delay_s)?;
    if start_delay_s.max(stop_delay_s) > LONGEST_DELAY_S {
        return refuse(Status::CONSTRAINT_ERROR, format!("a delay lasts at most {LONGEST_DELAY_S} seconds"));
    }
    let leads = |state: &State| leading(state, view.endpoint).is_some_and(|(zone, _)| zone == view.zone);
    let offered = state.config.modes(view.endpoint);
    let reason = match ChargingMode::from_number(number).filter(|mode| offered.contains(mode)) {
        None => Some("this device does not offer that mode"),
        Some(mode) => {
            if !leads(state) {
                state.settings.last_order += 1;
            }
            let order = if leads(state) { old.order } else { state.settings.last_order };
            let new = Mode { mode, start_delay_s, stop_delay_s, order };
            state.settings.claim_mut(view.zone, view.endpoint).mode = Some(new);
            let is_outranked = !leads(state) && !view.is_runner(state) && shown(state, view).mode != mode;
            is_outranked.then_some("a zone of higher priority has set another mode")
        }
    };
    let active = shown(state, view).mode as u8;
    Ok(Map::new().with("success", reason.is_none()).with("activeMode", active).with_some("reason", reason))
}
