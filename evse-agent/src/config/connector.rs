//! The `[[connector]]` sections.

use mme::priority::ApplicationClass;
use serde::Deserialize;

use super::slac::Settings;
use super::{Config, PilotSource};
use crate::net::check_interface_name;

/// MASH numbers its endpoints in one byte.
const MAX_CONNECTORS: usize = 250;
const MAX_NAME_BYTES: usize = 32;

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Section {
    pub(super) interface: String,
    name: Option<String>,
    vlan: Option<u16>,
    vlan_priority: Option<Priority>,
    /// Overrides the file's `[slac]`.
    #[serde(default)]
    pub(super) slac: Settings,
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a priority from 0 to 7, or a class such as \"voice\"")]
enum Priority {
    Number(u8),
    Class(String),
}

impl Priority {
    fn number(&self) -> Result<u8, String> {
        match self {
            Self::Number(number) => Ok(*number),
            Self::Class(name) => (name.parse().map(ApplicationClass::user_priority))
                .map_err(|error| format!("vlan_priority {name:?}: {error}, or a number without quotes")),
        }
    }
}

impl Section {
    pub(super) fn on(interface: &str) -> Self {
        Self { interface: interface.into(), ..Self::default() }
    }
}

pub(crate) struct ConnectorSetup {
    pub(crate) name: String,
    /// None for a managed charger that has no modem.
    pub(crate) interface: Option<String>,
    pub(crate) slac: slac::Config,
    #[cfg(feature = "secure")]
    pub(crate) secure: Option<slac::secure::Config>,
}

impl ConnectorSetup {
    fn new(name: String, interface: Option<String>, slac: slac::Config) -> Self {
        Self {
            name,
            interface,
            slac,
            #[cfg(feature = "secure")]
            secure: None,
        }
    }

    /// The VLAN that tells this connector's frames from those of others on its interface.
    pub(crate) fn vlan(&self) -> Option<u16> {
        self.slac.vlan.map(|vlan| vlan.id).filter(|&id| id != 0)
    }
}

pub(super) fn resolve(config: &Config) -> Result<Vec<ConnectorSetup>, String> {
    let mut shared = slac::Config::default();
    shared.has_pilot = config.pilot() != PilotSource::Always;
    #[cfg(feature = "mqtt")]
    if config.pilot() == PilotSource::Everest {
        config.everest.clone().unwrap_or_default().preset(&mut shared);
    }
    config.slac.apply(&mut shared);
    shared.validate().map_err(|error| format!("in [slac], {error}"))?;

    if config.connector.is_empty() && config.is_managed() {
        return Ok(vec![ConnectorSetup::new("1".into(), None, shared)]);
    }
    if config.connector.is_empty() {
        return Err("name the modem's interface with --interface, or in a [[connector]] section".into());
    }
    if config.connector.len() > MAX_CONNECTORS {
        return Err(format!("one agent serves at most {MAX_CONNECTORS} connectors"));
    }
    let mut connectors: Vec<ConnectorSetup> = Vec::new();
    for section in &config.connector {
        let connector = resolve_one(section, shared.clone())?;
        connectors.iter().try_for_each(|earlier| check_apart(earlier, &connector))?;
        connectors.push(connector);
    }
    Ok(connectors)
}

fn resolve_one(section: &Section, mut slac: slac::Config) -> Result<ConnectorSetup, String> {
    check_interface_name(&section.interface)?;
    let name = match (&section.name, section.vlan) {
        (Some(name), _) => check_name(name)?,
        (None, Some(id)) => format!("{}.{id}", section.interface),
        (None, None) => section.interface.clone(),
    };
    section.slac.apply(&mut slac);
    if section.vlan.is_some() || section.vlan_priority.is_some() {
        let priority = section.vlan_priority.as_ref().map_or(Ok(0), Priority::number)?;
        slac.vlan = Some(slac::Vlan { id: section.vlan.unwrap_or(0), priority });
    }
    slac.validate().map_err(|error| format!("for the connector {name}, {error}"))?;
    Ok(ConnectorSetup::new(name, Some(section.interface.clone()), slac))
}

fn check_name(name: &str) -> Result<String, String> {
    let allowed = |c: char| c.is_alphanumeric() || "._-".contains(c);
    if name.is_empty() || name.len() > MAX_NAME_BYTES || !name.chars().all(allowed) {
        return Err(format!(
            "the connector name {name:?} must be 1 to {MAX_NAME_BYTES} letters, digits, dots, dashes or underscores"
        ));
    }
    Ok(name.into())
}

/// Two connectors that hear one modem would both answer its car, and overwrite each other's key.
fn check_apart(one: &ConnectorSetup, other: &ConnectorSetup) -> Result<(), String> {
    let separate_vlans = one.vlan().is_some() && other.vlan().is_some() && one.vlan() != other.vlan();
    match &one.interface {
        Some(interface) if one.interface == other.interface && !separate_vlans => Err(format!(
            "two connectors use the interface {interface}; give each an interface or a vlan of its own"
        )),
        _ if one.name == other.name => Err(format!("two connectors are called {}", one.name)),
        _ => Ok(()),
    }
}
