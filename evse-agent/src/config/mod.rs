//! The configuration file, and the flags that override it.

mod connector;
mod flags;
mod parse;
mod slac;

pub(crate) use connector::ConnectorSetup;
pub(crate) use flags::Flags;
pub(crate) use slac::Profile;

#[cfg(feature = "enrolment")]
type Enrolment = crate::enrolment::Config;
#[cfg(not(feature = "enrolment"))]
type Enrolment = Missing;
#[cfg(feature = "mqtt")]
type Everest = crate::everest::Config;
#[cfg(not(feature = "mqtt"))]
type Everest = Missing;

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::Failure;
use crate::storage::Storage;

#[cfg(feature = "mash")]
type Mash = crate::mash::Config;
#[cfg(not(feature = "mash"))]
type Mash = Missing;

/// Far above a commented file with an amplitude map for each of the most connectors allowed.
const MAX_FILE_BYTES: usize = 2 << 20;

pub(crate) const DEFAULT_FILE: &str = "/etc/evse-agent/config.toml";

#[cfg(feature = "http")]
type Http = crate::http::Config;
#[cfg(not(feature = "http"))]
type Http = Missing;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pilot: Option<PilotSource>,
    pub(crate) json: bool,
    /// Only a flag sets it: a service must not end with its input.
    #[serde(skip)]
    pub(crate) exit_on_eof: bool,
    pub(crate) pcap: Option<PathBuf>,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) storage_key: Option<PathBuf>,
    pub(crate) control: Option<crate::control::Config>,
    slac: slac::Settings,
    connector: Vec<connector::Section>,
    #[cfg(feature = "secure")]
    pub(crate) secure: Option<crate::secure::Section>,
    #[cfg(not(feature = "secure"))]
    pub(crate) secure: Option<Missing>,
    pub(crate) mash: Option<Mash>,
    pub(crate) enrolment: Option<Enrolment>,
    pub(crate) everest: Option<Everest>,
    pub(crate) http: Option<Http>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PilotSource {
    /// One state, A to F, per line; after the connector's name if there are several
    Stdin,
    /// A car is always plugged in, for benches without a pilot
    Always,
    /// The charge controller reports it on the control socket
    Control,
    /// EVerest reports it over MQTT
    Everest,
}

/// A section for a cargo feature that this build leaves out.
#[cfg(not(feature = "default"))]
pub(crate) enum Missing {}

#[cfg(not(feature = "default"))]
impl<'de> Deserialize<'de> for Missing {
    fn deserialize<D: serde::Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(serde::de::Error::custom(
            "this build of evse-agent leaves out the cargo feature for this section",
        ))
    }
}

impl Config {
    pub(crate) fn read(path: &Path) -> Result<Self, Failure> {
        let name = path.display();
        let text = textfile::read(path, MAX_FILE_BYTES)
            .map_err(|error| Failure::usage(format_args!("cannot read {name}: {error}")))?;
        parse::parse(&text).map_err(|error| Failure::usage(format_args!("{name}: {error}")))
    }

    pub(crate) fn pilot(&self) -> PilotSource {
        self.pilot.unwrap_or(if self.everest.is_some() {
            PilotSource::Everest
        } else if self.control.is_some() || self.is_managed() {
            PilotSource::Control
        } else {
            PilotSource::Stdin
        })
    }

    /// Whether an energy manager or a grid operator talks to this charger.
    pub(crate) fn is_managed(&self) -> bool {
        self.mash.is_some() || self.enrolment.is_some()
    }

    /// Whether to open the control socket.
    pub(crate) fn is_controlled(&self) -> bool {
        self.asks_for_control() || self.is_managed()
    }

    /// Whether the user asked for the control socket, so that going without it is an error.
    pub(crate) fn asks_for_control(&self) -> bool {
        self.control.is_some() || self.pilot == Some(PilotSource::Control)
    }

    /// The SLAC settings of the first connector, or those of `[slac]` if the file names none.
    pub(crate) fn first_slac(&self) -> ::slac::Config {
        let mut settings = ::slac::Config::default();
        self.slac.apply(&mut settings);
        if let Some(first) = self.connector.first() {
            first.slac.apply(&mut settings);
        }
        settings
    }

    /// Opens the folder `name` in the state folder.
    #[cfg(any(feature = "enrolment", feature = "mash", feature = "provision"))]
    pub(crate) fn open_store(&self, name: &str) -> Result<keystore::Store, Failure> {
        self.storage().open(name)
    }

    pub(crate) fn storage(&self) -> Storage {
        Storage { state_dir: self.state_dir.clone(), key_file: self.storage_key.clone() }
    }

    /// Checks what no single key shows, and works out each connector's settings.
    pub(crate) fn connectors(&self) -> Result<Vec<ConnectorSetup>, Failure> {
        if self.is_managed() && self.state_dir.is_none() {
            return Err(Failure::usage(
                "MASH and enrolment keep keys: give --state-dir DIR, or state_dir in the file",
            ));
        }
        let connectors = connector::resolve(self).map_err(Failure::usage)?;
        #[cfg(feature = "mash")]
        if let Some(mash) = &self.mash {
            mash.check(&connectors.iter().map(|connector| &*connector.name).collect::<Vec<_>>())?;
        }
        #[cfg(feature = "mqtt")]
        if self.uses_everest() {
            self.everest_setup()?.0.check_access().map_err(Failure::usage)?;
        }
        #[cfg(not(feature = "mqtt"))]
        if self.uses_everest() {
            return Err(Failure::usage("this build of evse-agent leaves out the cargo feature mqtt"));
        }
        #[cfg(feature = "secure")]
        if let Some(section) = &self.secure {
            let secure = section.load()?;
            return Ok(connectors
                .into_iter()
                .map(|it| ConnectorSetup { secure: secure.clone(), ..it })
                .collect());
        }
        Ok(connectors)
    }

    /// The `[everest]` section, and what it means for each connector.
    #[cfg(feature = "mqtt")]
    pub(crate) fn everest_setup(&self) -> Result<(Everest, Vec<crate::everest::EvseSetup>), Failure> {
        let connectors = connector::resolve(self).map_err(Failure::usage)?;
        let charger = crate::everest::Charger {
            connectors: connectors.iter().map(|connector| (&*connector.name, &connector.slac)).collect(),
            takes_pilot: self.pilot() == PilotSource::Everest,
            is_managed: self.is_managed(),
        };
        let section = self.everest.clone().unwrap_or_default();
        let evses = section.evses(&charger).map_err(Failure::usage)?;
        Ok((section, evses))
    }

    pub(crate) fn uses_everest(&self) -> bool {
        self.everest.is_some() || self.pilot() == PilotSource::Everest
    }
}
