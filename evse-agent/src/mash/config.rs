//! The `[mash]` section.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use mash::device::{self, Cause, EnableKey, Info};
use mash::discovery::Discovery;
use mash_bridge::{Rating, Settings};
use serde::Deserialize;

use crate::Failure;

/// What is left out takes the default of the `mash` and `mash-bridge` crates.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(super) listen: Option<SocketAddr>,
    vendor: Option<String>,
    product: Option<String>,
    serial: Option<String>,
    vendor_id: Option<u32>,
    product_id: Option<u16>,
    hardware_version: Option<String>,
    phases: Option<u8>,
    max_current_a: Option<u32>,
    voltage_v: Option<u16>,
    frequency_hz: Option<u8>,
    total_w: Option<u32>,
    failsafe_w: Option<u32>,
    failsafe_s: Option<u32>,
    override_lifts: Option<Vec<Cause>>,
    override_lifts_grid: Option<bool>,
    phase_switching: Option<bool>,
    phase_switch_s: Option<u32>,
    dc_power_w: Option<u32>,
    show_card_numbers: Option<bool>,
    max_zones: Option<u8>,
    one_zone_per_type: Option<bool>,
    window_s: Option<u32>,
    allow_unbound: Option<bool>,
    allow_pairing_requests: Option<bool>,
    grace_days: Option<u8>,
    enable_key: Option<String>,
    /// By the connector's name.
    connector: BTreeMap<String, OwnRating>,
}

/// A `[mash.connector.NAME]` section.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct OwnRating {
    phases: Option<u8>,
    max_current_a: Option<u32>,
    phase_switching: Option<bool>,
    dc_power_w: Option<u32>,
}

/// Copies those of the named keys that the file sets.
macro_rules! overlay {
    ($from:ident onto $target:ident: $($key:ident),*) => {
        $(if let Some(value) = &$from.$key {
            $target.$key = value.clone().into();
        })*
    };
}

impl Config {
    pub(crate) fn has_test_control(&self) -> bool {
        self.enable_key.is_some()
    }

    pub(crate) fn check(&self, connectors: &[&str]) -> Result<(), Failure> {
        if let Some(name) = self.connector.keys().find(|name| !connectors.contains(&name.as_str())) {
            let known = connectors.join(", ");
            return Err(Failure::usage(format_args!(
                "in [mash.connector], no connector is called {name:?}; this charger has {known}"
            )));
        }
        let mut device = self.device(Discovery::in_memory())?;
        device.endpoints = vec![device::Endpoint::new(0); connectors.len()];
        device.check().and(self.settings().check()).map_err(out_of_range)
    }

    pub(crate) fn info(&self) -> Info {
        let mut info = Info::new("evse-agent", "EV charger", "");
        overlay!(self onto info: vendor, product, serial, vendor_id, product_id, hardware_version);
        info
    }

    pub(super) fn device(&self, discovery: Discovery) -> Result<device::Config, Failure> {
        let mut device = device::Config::new(self.info(), discovery);
        overlay!(self onto device: max_zones, one_zone_per_type, window_s, grace_days);
        overlay!(self onto device: allow_unbound, allow_pairing_requests);
        device.enable_key =
            self.enable_key.as_deref().map(str::parse::<EnableKey>).transpose().map_err(out_of_range)?;
        Ok(device)
    }

    pub(super) fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        overlay!(self onto settings: phases, max_current_a, voltage_v, frequency_hz);
        overlay!(self onto settings: total_w, failsafe_w, failsafe_s, override_lifts, override_lifts_grid);
        overlay!(self onto settings: phase_switching, phase_switch_s, dc_power_w, show_card_numbers);
        for (name, own) in &self.connector {
            let mut rating = Rating::default();
            overlay!(own onto rating: phases, max_current_a, phase_switching, dc_power_w);
            settings.ratings.insert(name.clone(), rating);
        }
        settings
    }
}

fn out_of_range(error: device::Error) -> Failure {
    Failure::usage(format_args!("in [mash], {error}"))
}
