//! The `[everest]` section.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use serde::Deserialize;

use super::{Config, PilotSource};
use crate::Failure;

const MQTT_PORT: u16 = 1883;
const MAX_ID_BYTES: usize = 100;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Everest {
    pub(crate) broker: Broker,
    pub(crate) faults_are_warnings: bool,
    slac: Option<ModuleId>,
    energy_limits: Option<ModuleId>,
    evse_manager: Option<ModuleId>,
    board_support: Option<ModuleId>,
    connector: BTreeMap<String, Modules>,
}

/// EVerest's API modules for one connector.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Modules {
    pub(crate) slac: Option<ModuleId>,
    pub(crate) energy_limits: Option<ModuleId>,
    pub(crate) evse_manager: Option<ModuleId>,
    pub(crate) board_support: Option<ModuleId>,
}

impl Config {
    /// Whether the pilot comes from EVerest's SLAC API alone, which never tells of state C.
    pub(super) fn misses_toggles(&self) -> bool {
        let has_boards = |everest: &Everest| {
            everest.board_support.is_some()
                || !everest.connector.is_empty()
                    && everest.connector.values().all(|ids| ids.board_support.is_some())
        };
        self.pilot() == PilotSource::Everest && !self.everest.as_ref().is_some_and(has_boards)
    }

    /// EVerest's modules for each of these connectors, if it is used.
    pub(crate) fn everest_modules<'a>(
        &self,
        connectors: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<Modules>, Failure> {
        if !self.uses_everest() {
            return Ok(Vec::new());
        }
        let (everest, gives_pilot) =
            (self.everest.clone().unwrap_or_default(), self.pilot() == PilotSource::Everest);
        everest.modules(&connectors.collect::<Vec<_>>(), gives_pilot).map_err(Failure::usage)
    }
}

impl Everest {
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
pub(crate) struct ModuleId(String);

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
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Default for Broker {
    fn default() -> Self {
        Self { host: "localhost".into(), port: MQTT_PORT }
    }
}

impl FromStr for Broker {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_start_matches("mqtt://");
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, port.parse().unwrap_or(0)),
            _ => (text, MQTT_PORT),
        };
        let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None => {
                !host.is_empty()
                    && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
            }
        };
        (is_host && port != 0)
            .then(|| Self { host: host.into(), port })
            .ok_or("write the broker as HOST:PORT, with an IPv6 address in brackets")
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
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broker_is_a_host_and_perhaps_a_port() {
        for (typed, meant) in [("a", "a:1883"), ("mqtt://10.0.0.1:1", "10.0.0.1:1"), ("[::1]", "[::1]:1883")]
        {
            assert_eq!(typed.parse::<Broker>().unwrap().to_string(), meant);
        }
        for typed in ["", ":1", "a:", "a:0", "a:65536", "::1", "[a]:1", "mqtts://a:1"] {
            assert!(typed.parse::<Broker>().is_err(), "{typed:?}");
        }
    }

    #[test]
    fn a_car_is_asked_to_toggle_only_if_a_board_can_tell() {
        use slac::Validation::{NotRequired, Toggles, Unsupported};
        for (text, expected) in [
            ("pilot = 'everest'", NotRequired),
            ("everest.board_support = 'board'", Toggles),
            ("everest.connector.a = { slac = 'slac', board_support = 'board' }", Toggles),
            ("everest = {}\nslac.validation = 'unsupported'", Unsupported),
        ] {
            let config: Config = toml::from_str(&format!("{text}\n[[connector]]\ninterface = 'a'")).unwrap();
            assert_eq!(config.connectors().unwrap()[0].slac.validation, expected, "{text}");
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
            let problem = toml::from_str::<Everest>(text).unwrap().modules(&["a", "b"], true).err().unwrap();
            assert!(problem.contains(cause), "{problem}");
        }
        assert!(toml::from_str::<Everest>("slac = 'a/#'").is_err());
    }
}
