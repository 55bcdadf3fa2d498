//! What a device is, and how it behaves.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::Error;
use crate::clock::Clock;
use crate::discovery::Discovery;
use crate::pki::ZoneType;
use crate::wire::{ChargingMode, Map};

pub(super) const WINDOW_SECONDS: RangeInclusive<u32> = 180..=10_800;
pub(super) const FAILSAFE_SECONDS: RangeInclusive<u32> = 7200..=86_400;
/// With these two, DeviceInfo always fits one frame.
pub(super) const MAX_TEXT_BYTES: usize = 128;
const MAX_ENDPOINTS: usize = 32;

/// A device's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Who made it.
    pub info: Info,
    /// Its endpoints, numbered from 1. At most 32.
    pub endpoints: Vec<Endpoint>,
    /// Where it announces itself.
    pub discovery: Discovery,
    /// The time for certificates, limits and the commissioning window.
    pub clock: Clock,
    /// How many zones it joins: 1 to 5, by default 5.
    pub max_zones: u8,
    /// Refuses a second zone of the same type. Off by default.
    pub one_zone_per_type: bool,
    /// How long the commissioning window stays open: 180 to 10800 s, by default 900.
    pub window_s: u32,
    /// Also offers the Go reference's exchange, which someone on the path can relay. On by default.
    pub allow_unbound: bool,
    /// Lets anyone on the network open the window with a pairing request. Off by default.
    pub allow_pairing_requests: bool,
    /// How long a connection outlives the device's certificate: 0 (the default) to 7 days.
    pub grace_days: u8,
    /// Switches on TestControl and admits a conformance runner's zone. Never set it in the field.
    pub enable_key: Option<EnableKey>,
}

impl Config {
    /// The defaults, with no endpoint but the root.
    pub fn new(info: Info, discovery: Discovery) -> Self {
        Self {
            info,
            endpoints: Vec::new(),
            discovery,
            clock: Clock::system(),
            max_zones: 5,
            one_zone_per_type: false,
            window_s: 900,
            allow_unbound: true,
            allow_pairing_requests: false,
            grace_days: 0,
            enable_key: None,
        }
    }

    /// Names the first setting that is out of range.
    pub fn check(&self) -> Result<(), Error> {
        let Info { vendor, product, serial, software_version, hardware_version, .. } = &self.info;
        let labels = self.endpoints.iter().filter_map(|endpoint| endpoint.label.as_ref());
        let mut texts =
            [vendor, product, serial, software_version].into_iter().chain(hardware_version).chain(labels);
        let mut limits = self.endpoints.iter().filter_map(|endpoint| endpoint.limits.as_ref());
        let rules = [
            ((1..=5).contains(&self.max_zones), "a device joins 1 to 5 zones"),
            (WINDOW_SECONDS.contains(&self.window_s), WINDOW_RULE),
            (self.grace_days <= 7, "the grace period lasts at most 7 days"),
            (self.endpoints.len() <= MAX_ENDPOINTS, "a device has at most 32 endpoints"),
            (
                texts.all(|text| text.len() <= MAX_TEXT_BYTES),
                "a name, serial or version has at most 128 bytes",
            ),
            (
                limits.all(|limits| FAILSAFE_SECONDS.contains(&limits.failsafe_s)),
                "the failsafe time is 7200 to 86400 seconds",
            ),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err(Error::Setting(rule)))
    }

    /// The endpoints with their numbers.
    pub(super) fn numbered(&self) -> impl Iterator<Item = (u8, &Endpoint)> {
        (1..=u8::MAX).zip(&self.endpoints)
    }

    pub(super) fn endpoint(&self, id: u8) -> Option<&Endpoint> {
        self.endpoints.get(usize::from(id).checked_sub(1)?)
    }

    pub(super) fn modes(&self, id: u8) -> &[ChargingMode] {
        self.endpoint(id).map_or(&[], |endpoint| &endpoint.modes)
    }

    pub(super) fn limits(&self, id: u8) -> Option<&Limits> {
        self.endpoint(id)?.limits.as_ref()
    }
}

pub(super) const WINDOW_RULE: &str = "the commissioning window lasts 180 to 10800 seconds";

/// What DeviceInfo and mDNS say of a device.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The maker's name.
    pub vendor: String,
    /// The model's name.
    pub product: String,
    /// The serial number. If empty, a random one is made with the store and kept for good.
    pub serial: String,
    /// The maker's number.
    pub vendor_id: Option<u32>,
    /// The model's number.
    pub product_id: Option<u16>,
    /// By default, this crate's version.
    pub software_version: String,
    /// The board's revision.
    pub hardware_version: Option<String>,
    /// Kinds of device, for discovery: 3 is e-mobility, and 6, the default, an appliance.
    pub categories: Vec<u8>,
}

impl Info {
    /// With nothing optional.
    pub fn new(vendor: &str, product: &str, serial: &str) -> Self {
        Self {
            vendor: vendor.into(),
            product: product.into(),
            serial: serial.into(),
            vendor_id: None,
            product_id: None,
            software_version: env!("CARGO_PKG_VERSION").into(),
            hardware_version: None,
            categories: vec![6],
        }
    }
}

/// A part of a device, such as one connector.
#[derive(Clone, Debug)]
#[must_use]
pub struct Endpoint {
    pub(super) kind: u8,
    pub(super) label: Option<String>,
    pub(super) features: BTreeMap<u8, Map>,
    pub(super) limits: Option<Limits>,
    pub(super) has_signals: bool,
    pub(super) modes: Vec<ChargingMode>,
    /// Each with its scenario bits.
    pub(super) use_cases: Vec<(u16, u32)>,
    pub(super) feature_map: u32,
}

impl Endpoint {
    /// An endpoint of this type, with no features yet. 5 is an EV charger.
    pub fn new(kind: u8) -> Self {
        Self {
            kind,
            label: None,
            features: BTreeMap::new(),
            limits: None,
            has_signals: false,
            modes: Vec::new(),
            use_cases: Vec::new(),
            feature_map: 1,
        }
    }

    /// Gives it a name for people.
    pub fn with_label(mut self, label: &str) -> Self {
        self.label = Some(label.into());
        self
    }

    /// Adds a read-only feature with these attributes, which [`Device::set`](super::Device::set) changes.
    pub fn with_feature(mut self, feature: u8, attributes: Map) -> Self {
        self.features.insert(feature, attributes);
        self
    }

    /// Adds EnergyControl, whose outcome [`Device::control`](super::Device::control) gives.
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = Some(limits);
        self.with_capabilities(0x2)
    }

    /// Adds Signals, Tariff and Plan to an endpoint with limits. Constraints bind like limits. The application
    /// reads the rest from [`Device::outlook`](super::Device::outlook), and answers with
    /// [`Device::set_plan`](super::Device::set_plan).
    pub fn with_signals(mut self) -> Self {
        self.has_signals = true;
        self.with_capabilities(0x10 | 0x20 | 0x40)
    }

    /// Lets the zones choose among these modes, in the endpoint's ChargingSession.
    pub fn with_modes(mut self, modes: &[ChargingMode]) -> Self {
        self.modes = modes.into();
        self
    }

    /// Declares version 1.0 of a use case, with a bit for each scenario served.
    pub fn with_use_case(mut self, use_case: u16, scenarios: u32) -> Self {
        self.use_cases.push((use_case, scenarios));
        self
    }

    /// Sets further bits of `featureMap`.
    pub fn with_capabilities(mut self, bits: u32) -> Self {
        self.feature_map |= bits;
        self
    }
}

/// How an endpoint takes limits on its consumption.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The most that it can draw. A higher limit is taken as this.
    pub rating_mw: i64,
    /// The least at which it runs; by default 0. While its stored limits cannot be read, it is held to its
    /// failsafe limit, or else to this.
    pub least_mw: i64,
    /// EnergyControl's `deviceType`; by default 255, "other".
    pub device_type: u8,
    /// The limit while a controller is silent, unless its zone has written another.
    pub failsafe_mw: Option<i64>,
    /// How long a silent zone's limits hold, unless it has written another time: 7200 (the default) to 86400 s.
    pub failsafe_s: u32,
    /// The limits that the override lifts. By default all but grid emergencies and local protection. A
    /// failsafe limit counts as local protection.
    pub override_lifts: Vec<Cause>,
    /// Whether the override lifts anything that a grid zone has asked for. On by default.
    pub override_lifts_grid: bool,
    /// Takes Stop, which holds until [`Device::set_process`](super::Device::set_process) ends the process.
    pub is_stoppable: bool,
}

impl Limits {
    /// The defaults for an endpoint that draws at most `rating_mw`.
    pub fn new(rating_mw: i64) -> Self {
        let override_lifts = vec![Cause::GridOptimisation, Cause::LocalOptimisation, Cause::UserPreference];
        Self {
            rating_mw,
            least_mw: 0,
            device_type: 255,
            failsafe_mw: None,
            failsafe_s: 7200,
            override_lifts,
            override_lifts_grid: true,
            is_stoppable: false,
        }
    }

    /// Whether the override reaches a zone of this type at all.
    pub(super) fn overrides(&self, zone_type: ZoneType) -> bool {
        self.override_lifts_grid || zone_type != ZoneType::Grid
    }
}

/// Why a zone has set a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// The grid is in danger.
    GridEmergency,
    /// The grid operator prefers it.
    GridOptimisation,
    /// A fuse or cable would be overloaded.
    LocalProtection,
    /// The energy manager prefers it.
    LocalOptimisation,
    /// The user asked for it.
    UserPreference,
}

impl Cause {
    pub(super) fn is_protection(self) -> bool {
        matches!(self, Self::GridEmergency | Self::LocalProtection)
    }

    pub(super) fn from_wire(number: usize) -> Option<Self> {
        use Cause::*;
        [GridEmergency, GridOptimisation, LocalProtection, LocalOptimisation, UserPreference]
            .get(number)
            .copied()
    }
}

/// The secret that TestControl's commands must carry: 32 hex digits, not all zero. It does not print.
#[derive(Clone)]
pub struct EnableKey(Zeroizing<[u8; 16]>);

impl EnableKey {
    pub(super) fn is(&self, text: &str) -> bool {
        text.parse::<Self>().is_ok_and(|other| self.0.ct_eq(&*other.0).into())
    }
}

impl FromStr for EnableKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let key = hex::FromHex::from_hex(text).ok().filter(|key| *key != [0; 16]);
        key.map(|key| Self(Zeroizing::new(key)))
            .ok_or(Error::Setting("an enable key is 32 hex digits, not all zero"))
    }
}

impl std::fmt::Debug for EnableKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("EnableKey(..)")
    }
}
