//! The `[everest]` section.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;

const MQTT_PORT: u16 = 1883;
const MQTT_TLS_PORT: u16 = 8883;
const MAX_ID_BYTES: usize = 100;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) broker: Broker,
    pub(super) username: Option<String>,
    pub(super) password_file: Option<PathBuf>,
    pub(super) ca_file: Option<PathBuf>,
    pub(super) client_certificate: Option<PathBuf>,
    pub(super) client_key: Option<PathBuf>,
    faults_are_warnings: bool,
    publish_mac: Option<bool>,
    matching_from: Option<MatchingFrom>,
    slac: Option<ModuleId>,
    energy_limits: Option<ModuleId>,
    evse_manager: Option<ModuleId>,
    board_support: Option<ModuleId>,
    connector: BTreeMap<String, Modules>,
}

/// When EVerest is told that matching has begun.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum MatchingFrom {
    /// As EvseSlac does. A card that is accepted before the car's first request then leaves ISO 15118 running.
    PlugIn,
    /// As ISO 15118-3 has it.
    FirstRequest,
}

/// What this integration needs to know of the rest of the configuration.
pub(crate) struct Charger<'a> {
    /// Each connector's name and settings.
    pub(crate) connectors: Vec<(&'a str, &'a slac::Config)>,
    /// Otherwise only limits and readings are exchanged.
    pub(crate) takes_pilot: bool,
    /// An energy manager or a grid operator needs the modules for limits and readings.
    pub(crate) is_managed: bool,
}

/// The settings of one connector.
#[derive(Clone)]
pub(crate) struct EvseSetup {
    pub(super) modules: Modules,
    /// The modules that nobody named or needs. They serve if EVerest has them.
    pub(super) optional: Vec<ModuleId>,
    pub(super) faults_are_warnings: bool,
    pub(super) publish_mac: bool,
    pub(super) matching_from: MatchingFrom,
    /// Whether a silent car may be woken with an E/F step.
    pub(super) wakes_cars: bool,
}

/// EVerest's API modules for one connector.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Modules {
    pub(super) slac: Option<ModuleId>,
    pub(super) energy_limits: Option<ModuleId>,
    pub(super) evse_manager: Option<ModuleId>,
    pub(super) board_support: Option<ModuleId>,
}

impl Config {
    /// The defaults of connectors whose pilot comes from EVerest. `[slac]` overrides them.
    pub(crate) fn preset(&self, slac: &mut slac::Config) {
        // Only the error routine restarts a car that has the key and no link.
        slac.link.ef_step_on_timeout = true;
        if !self.has_boards() {
            // The SLAC API carries no toggles, and a car that is told of none concludes that it has the wrong charger.
            slac.validation = slac::Validation::NotRequired;
        }
    }

    /// Checks the module ids, and works out each connector's settings.
    pub(crate) fn evses(&self, charger: &Charger<'_>) -> Result<Vec<EvseSetup>, String> {
        let names: Vec<&str> = charger.connectors.iter().map(|(name, _)| *name).collect();
        let setup = |(modules, (_, slac)): (Modules, &(&str, &slac::Config))| {
            let is_optional = |named: &Option<ModuleId>| {
                named.is_none() && self.connector.is_empty() && !charger.is_managed
            };
            let optional =
                [(&self.energy_limits, &modules.energy_limits), (&self.evse_manager, &modules.evse_manager)];
            let by_profile = match slac.profile_in_force() {
                slac::Profile::Tolerant => MatchingFrom::PlugIn,
                _ => MatchingFrom::FirstRequest,
            };
            EvseSetup {
                optional: optional
                    .into_iter()
                    .filter(|(named, _)| is_optional(named))
                    .filter_map(|(_, id)| id.clone())
                    .collect(),
                modules,
                faults_are_warnings: self.faults_are_warnings,
                publish_mac: self.publish_mac.unwrap_or(true),
                matching_from: self.matching_from.unwrap_or(by_profile),
                wakes_cars: slac.ef_retries > 0,
            }
        };
        Ok(self
            .modules(&names, charger.takes_pilot)?
            .into_iter()
            .zip(&charger.connectors)
            .map(setup)
            .collect())
    }

    fn has_boards(&self) -> bool {
        self.board_support.is_some()
            || !self.connector.is_empty() && self.connector.values().all(|ids| ids.board_support.is_some())
    }

    /// Unless EVerest gives the pilot, no module is about SLAC.
    fn modules(&self, connectors: &[&str], gives_pilot: bool) -> Result<Vec<Modules>, String> {
        if let Some(name) = self.connector.keys().find(|name| !connectors.contains(&name.as_str())) {
            return Err(format!(
                "[everest.connector] names {name:?}, but this charger has {}",
                connectors.join(", ")
            ));
        }
        let own = Modules {
            slac: self.slac.clone(),
            energy_limits: self.energy_limits.clone(),
            evse_manager: self.evse_manager.clone(),
            board_support: self.board_support.clone(),
        };
        let mut all = if connectors.len() == 1 && self.connector.is_empty() {
            let or = |id: Option<ModuleId>, default: &str| id.or(Some(ModuleId(default.into())));
            vec![Modules {
                slac: or(own.slac, "slac"),
                energy_limits: or(own.energy_limits, "energy_limits"),
                evse_manager: or(own.evse_manager, "evse_manager_api"),
                board_support: own.board_support,
            }]
        } else if own == Modules::default() {
            connectors.iter().map(|&name| self.connector.get(name).cloned().unwrap_or_default()).collect()
        } else {
            return Err("move the module ids from [everest] to each [everest.connector.NAME]".into());
        };

        let mut seen = BTreeSet::new();
        for (name, modules) in connectors.iter().zip(&mut all) {
            if !gives_pilot {
                (modules.slac, modules.board_support) = (None, None);
            } else if modules.slac.is_none() {
                return Err(format!(
                    "name the connector's slac_API module: slac = \"ID\" in [everest.connector.{name:?}]"
                ));
            }
            let ids = [&modules.slac, &modules.energy_limits, &modules.evse_manager, &modules.board_support];
            if let Some(id) = ids.into_iter().flatten().find(|id| !seen.insert(id.0.clone())) {
                return Err(format!("the EVerest module {id} is named twice"));
            }
        }
        Ok(all)
    }
}

/// Safe as one level of an MQTT topic.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct ModuleId(String);

impl TryFrom<String> for ModuleId {
    type Error = String;

    fn try_from(id: String) -> Result<Self, String> {
        let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
        if is_plain && (1..=MAX_ID_BYTES).contains(&id.len()) {
            return Ok(Self(id));
        }
        Err(format!("a module id is 1 to {MAX_ID_BYTES} letters, digits, dots, dashes or underscores"))
    }
}

impl fmt::Display for ModuleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Broker {
    /// An IPv6 address keeps its brackets.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) uses_tls: bool,
}

impl Default for Broker {
    fn default() -> Self {
        Self { host: "localhost".into(), port: MQTT_PORT, uses_tls: false }
    }
}

impl FromStr for Broker {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.contains('@') {
            return Err("a login belongs in username and password_file, in the [everest] section");
        }
        let (text, uses_tls) = match text.trim().strip_prefix("mqtts://") {
            Some(rest) => (rest, true),
            None => (text.trim().trim_start_matches("mqtt://"), false),
        };
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, port.parse().unwrap_or(0)),
            _ => (text, if uses_tls { MQTT_TLS_PORT } else { MQTT_PORT }),
        };
        let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None => {
                !host.is_empty()
                    && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
            }
        };
        (is_host && port != 0)
            .then(|| Self { host: host.into(), port, uses_tls })
            .ok_or("write the broker as HOST:PORT or mqtts://HOST:PORT, with an IPv6 address in brackets")
    }
}

impl TryFrom<String> for Broker {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}:{}", if self.uses_tls { "mqtts://" } else { "" }, self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broker_is_a_host_and_perhaps_a_port() {
        for (typed, meant) in [
            ("a", "a:1883"),
            ("mqtt://10.0.0.1:1", "10.0.0.1:1"),
            ("[::1]", "[::1]:1883"),
            ("mqtts://a", "mqtts://a:8883"),
        ] {
            assert_eq!(typed.parse::<Broker>().unwrap().to_string(), meant);
        }
        for typed in ["", ":1", "a:", "a:0", "a:65536", "::1", "[a]:1", "ws://a:1", "mqtt://me:secret@a"] {
            assert!(typed.parse::<Broker>().is_err(), "{typed:?}");
        }
    }

    #[test]
    fn a_car_is_asked_to_toggle_only_if_a_board_can_tell() {
        use slac::Validation::{NotRequired, Toggles};
        for (text, expected) in [
            ("", NotRequired),
            ("board_support = 'board'", Toggles),
            ("connector.a = { slac = 'slac', board_support = 'board' }", Toggles),
        ] {
            let mut slac = slac::Config::default();
            toml::from_str::<Config>(text).unwrap().preset(&mut slac);
            assert_eq!(slac.validation, expected, "{text}");
        }
    }

    #[test]
    fn only_the_tolerant_profile_follows_evse_slac_unless_told_otherwise() {
        use {MatchingFrom::*, slac::Profile::*};
        for (text, profile, expected) in [
            ("", Tolerant, PlugIn),
            ("", Certified, FirstRequest),
            ("", Strict, FirstRequest),
            ("matching_from = 'first_request'", Tolerant, FirstRequest),
            ("matching_from = 'plug_in'", Certified, PlugIn),
        ] {
            let mut slac = slac::Config::default();
            slac.profile = profile;
            let charger = Charger { connectors: vec![("a", &slac)], takes_pilot: true, is_managed: false };
            let evses = toml::from_str::<Config>(text).unwrap().evses(&charger).unwrap();
            assert_eq!(evses[0].matching_from, expected, "{text} {profile:?}");
        }
    }

    #[test]
    fn several_connectors_need_modules_of_their_own() {
        for (text, cause) in [
            ("", "in [everest.connector.\"a\"]"),
            ("slac = 'x'", "move the module ids"),
            ("connector.c.slac = 'x'", "names \"c\", but this charger has a, b"),
            ("connector.a.slac = 'x'\nconnector.b.slac = 'x'", "x is named twice"),
        ] {
            let problem = toml::from_str::<Config>(text).unwrap().modules(&["a", "b"], true).err().unwrap();
            assert!(problem.contains(cause), "{problem}");
        }
        assert!(toml::from_str::<Config>("slac = 'a/#'").is_err());
    }
}
