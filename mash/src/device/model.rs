//! The device as a member of a zone sees it: endpoints, features, attributes and events.

use super::config::MAX_TEXT_BYTES;
use super::state::{State, WARNING_DAYS};
use super::{Error, energy_control, modes, plan, signals, test_control};
use crate::clock::DAY;
use crate::pki::{ZoneId, ZoneType};
use crate::wire::ids::{charging_session, device_info, feature, global, tariff};
use crate::wire::{CertExpiring, DecodeError, Key, MAX_FRAME, Map, Status, Value};

pub(super) const SPEC_VERSION: &str = "1.0";

/// What is left of a frame for the attributes of a response or a notification.
const MAX_VALUES_BYTES: usize = MAX_FRAME - 24;
const PLANNING: [u8; 3] = [feature::TARIFF, feature::SIGNALS, feature::PLAN];

/// Why a request was not carried out.
#[derive(Debug)]
pub(super) struct Refusal(pub(super) Status, pub(super) String);

pub(super) type Answer<T = Map> = Result<T, Refusal>;

pub(super) fn refuse<T>(status: Status, text: impl Into<String>) -> Answer<T> {
    Err(Refusal(status, text.into()))
}

impl From<DecodeError> for Refusal {
    fn from(error: DecodeError) -> Self {
        Self(Status::INVALID_PARAMETER, error.to_string())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        log::error!("cannot store a MASH controller's change: {error}");
        Self(Status::RESOURCE_EXHAUSTED, "the device could not store the change".into())
    }
}

/// One feature of one endpoint, as one zone sees it.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub(super) zone: ZoneId,
    pub(super) endpoint: u8,
    pub(super) feature: u8,
}

/// The features of an endpoint, in order.
pub(super) fn features(state: &State, endpoint: u8) -> Option<Vec<u8>> {
    let (mut features, optional) = if endpoint == 0 {
        (vec![feature::DEVICE_INFO], state.config.enable_key.is_some().then_some(feature::TEST_CONTROL))
    } else {
        let endpoint = state.config.endpoint(endpoint)?;
        (
            endpoint.features.keys().copied().collect(),
            endpoint.limits.is_some().then_some(feature::ENERGY_CONTROL),
        )
    };
    features.extend(optional);
    features.extend(PLANNING.into_iter().filter(|_| state.plans.contains_key(&endpoint)));
    features.sort_unstable();
    features.dedup();
    Some(features)
}

impl View {
    pub(super) fn check(self, state: &State) -> Answer<()> {
        match features(state, self.endpoint) {
            None => refuse(Status::INVALID_ENDPOINT, "endpoint not found"),
            Some(known) if !known.contains(&self.feature) => {
                refuse(Status::INVALID_FEATURE, "feature not found")
            }
            Some(_) => Ok(()),
        }
    }

    pub(super) fn is_energy_control(self, state: &State) -> bool {
        self.feature == feature::ENERGY_CONTROL && state.config.limits(self.endpoint).is_some()
    }

    pub(super) fn is_runner(self, state: &State) -> bool {
        state.zone_type(self.zone) == Some(ZoneType::Test)
    }

    fn is_planning(self, state: &State) -> bool {
        state.plans.contains_key(&self.endpoint)
    }

    fn has_modes(self, state: &State) -> bool {
        self.feature == feature::CHARGING_SESSION && !state.config.modes(self.endpoint).is_empty()
    }

    /// One of the [`commands`](Self::commands) of an endpoint other than the root.
    pub(super) fn invoke(self, state: &mut State, command: u8, parameters: &Map) -> Answer {
        match self.feature {
            feature::CHARGING_SESSION => modes::set(state, self, parameters),
            feature::TARIFF => signals::set_tariff(state, self, parameters),
            feature::SIGNALS => signals::invoke(state, self, command, parameters),
            feature::PLAN => plan::invoke(state, self, command, parameters),
            _ => energy_control::invoke(state, self, command, parameters),
        }
    }

    pub(super) fn commands(self, state: &State) -> &'static [u8] {
        match (self.endpoint, self.feature) {
            (0, feature::DEVICE_INFO) => &[device_info::REMOVE_ZONE],
            (0, feature::TEST_CONTROL) => test_control::COMMANDS,
            _ if self.is_energy_control(state) => energy_control::commands(state, self),
            _ if self.has_modes(state) => &[charging_session::SET_CHARGING_MODE],
            (_, feature::TARIFF) if self.is_planning(state) => &[tariff::SET_TARIFF],
            (_, feature::SIGNALS) if self.is_planning(state) => signals::COMMANDS,
            (_, feature::PLAN) if self.is_planning(state) => plan::COMMANDS,
            _ => &[],
        }
    }

    /// Every attribute, the global ones included.
    pub(super) fn all(self, state: &State) -> Map {
        let mut values = match (self.endpoint, self.feature) {
            (0, feature::DEVICE_INFO) => describe(state),
            (0, feature::TEST_CONTROL) => test_control::attributes(),
            _ if self.is_energy_control(state) => energy_control::attributes(state, self),
            (_, feature::TARIFF) if self.is_planning(state) => signals::tariff_attributes(state, self),
            (_, feature::SIGNALS) if self.is_planning(state) => signals::attributes(state, self),
            (_, feature::PLAN) if self.is_planning(state) => plan::attributes(state, self),
            place => state.attributes.get(&place).cloned().unwrap_or_default(),
        };
        if self.has_modes(state) {
            values = modes::add_attributes(state, self, values);
        }
        state.simulation.overlay(self.feature, &mut values);
        let serves = |(id, _): &(u8, _)| self.endpoint == 0 || *id == self.endpoint;
        let bits = state.config.numbered().filter(serves).fold(1, |bits, (_, one)| bits | one.feature_map);
        values.insert(global::FEATURE_MAP, bits);
        // The Go reference's device sends bytes, but its controller reads only an array.
        values.insert(global::COMMAND_LIST, Value::array(self.commands(state).iter().copied()));
        values.insert(global::ATTRIBUTE_LIST, Value::Null);
        let list = Value::array(values.iter().filter_map(|(key, _)| key.as_int::<u16>()));
        values.with(global::ATTRIBUTE_LIST, list)
    }

    /// Those of `wanted` that exist; all, if none is named.
    pub(super) fn some(self, state: &State, wanted: &[u16]) -> Map {
        let mut all = self.all(state);
        if !wanted.is_empty() {
            all = wanted.iter().filter_map(|id| Some((*id, all.remove(*id)?))).collect();
        }
        if self.feature == feature::SIGNALS { signals::cut_to(MAX_VALUES_BYTES, all) } else { all }
    }

    pub(super) fn read(self, state: &State, wanted: &[u16]) -> Answer {
        let values = self.some(state, wanted);
        match wanted.iter().find(|id| values.get(**id).is_none()) {
            Some(id) => refuse(Status::INVALID_ATTRIBUTE, format!("attribute {id} not found")),
            None => Ok(values),
        }
    }

    /// Writes all of `values` or none.
    pub(super) fn write(self, state: &mut State, values: &Map) -> Answer {
        let (known, mut settings) = (self.all(state), state.settings.clone());
        for (key, value) in values.iter() {
            let Some(id) = key.as_int::<u16>().filter(|id| known.get(*id).is_some()) else {
                return refuse(Status::INVALID_ATTRIBUTE, "attribute not found");
            };
            match (self.endpoint, self.feature, id) {
                (0, feature::DEVICE_INFO, device_info::LOCATION) => settings.location = short_text(value)?,
                (0, feature::DEVICE_INFO, device_info::LABEL) => settings.label = short_text(value)?,
                _ if self.is_energy_control(state) => energy_control::write(
                    state,
                    self,
                    settings.claim_mut(self.zone, self.endpoint),
                    id,
                    value,
                )?,
                _ => return read_only(id),
            }
        }
        state.settings = settings;
        let written: Vec<u16> = values.iter().filter_map(|(key, _)| Key::as_int(key)).collect();
        Ok(if written.is_empty() { Map::new() } else { self.some(state, &written) })
    }

    /// What subscribers should know beyond the attributes. It is sent whenever it changes.
    pub(super) fn event(self, state: &State) -> Option<Map> {
        if self.is_energy_control(state) {
            return energy_control::event(state, self);
        }
        let zone = state.identity.zone(self.zone).filter(|_| self.feature == feature::DEVICE_INFO)?;
        let days = zone.expires_at().saturating_sub(state.now()).div_ceil(DAY);
        let warning = CertExpiring {
            zone_id: zone.announced_id().to_string(),
            expires_at: zone.expires_at(),
            days_remaining: days as u32,
        };
        (days <= WARNING_DAYS).then(|| warning.to_values())
    }
}

pub(super) fn read_only<T>(id: u16) -> Answer<T> {
    refuse(Status::READ_ONLY, format!("attribute {id} is read-only"))
}

fn short_text(value: &Value) -> Answer<Option<String>> {
    match value {
        Value::Null => Ok(None),
        Value::Text(text) if text.len() <= MAX_TEXT_BYTES => Ok(Some(text.clone())),
        _ => refuse(Status::CONSTRAINT_ERROR, format!("expected a text of at most {MAX_TEXT_BYTES} bytes")),
    }
}

fn describe(state: &State) -> Map {
    use device_info::*;
    let (info, parts) = (&state.config.info, || state.config.numbered());
    let entry = |id: u8, kind: u8, label: Option<&str>| {
        let features = Value::array(features(state, id).unwrap_or_default());
        Map::new().with(1, id).with(2, kind).with_some(3, label).with(4, features)
    };
    let endpoints = parts().map(|(id, endpoint)| entry(id, endpoint.kind, endpoint.label.as_deref()));
    let use_cases = parts().flat_map(|(id, endpoint)| {
        let entry = move |(case, scenarios): &(u16, u32)| {
            Map::new().with(1, id).with(2, *case).with(3, 1).with(4, 0).with(5, *scenarios)
        };
        endpoint.use_cases.iter().map(entry)
    });
    Map::new()
        .with(DEVICE_ID, format!("n:{}:{}", info.vendor, state.serial()))
        .with(VENDOR_NAME, info.vendor.as_str())
        .with(PRODUCT_NAME, info.product.as_str())
        .with(SERIAL_NUMBER, state.serial())
        .with(VENDOR_ID, info.vendor_id)
        .with(PRODUCT_ID, info.product_id)
        .with(SOFTWARE_VERSION, info.software_version.as_str())
        .with(HARDWARE_VERSION, info.hardware_version.as_deref())
        .with(SPEC_VERSION, self::SPEC_VERSION)
        .with(ENDPOINTS, Value::array([entry(0, 0, None)].into_iter().chain(endpoints)))
        .with(USE_CASES, Value::array(use_cases))
        .with(LOCATION, state.settings.location.as_deref())
        .with(LABEL, state.settings.label.as_deref())
        .with(ZONE_COUNT, state.identity.zones.len() as u8)
}
