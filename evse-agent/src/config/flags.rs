//! The flags of `run`, which override the file.

use std::path::PathBuf;

use super::{Config, PilotSource, Profile, connector};
use crate::Failure;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// Read settings from this TOML file; flags override it
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The interface of a connector's modem; repeat it for more connectors
    #[arg(long = "interface", value_name = "IF")]
    interfaces: Vec<String>,
    /// Where the state of the control pilot comes from [default: control if there is a control socket, else stdin]
    #[arg(long, value_name = "SOURCE")]
    pilot: Option<PilotSource>,
    /// How much is demanded of a car [default: tolerant]
    #[arg(long)]
    profile: Option<Profile>,
    /// The same as --profile strict
    #[arg(long, conflicts_with = "profile")]
    strict: bool,
    /// End when the pilot's standard input does, as at the end of a pipe from `sim`
    #[arg(long)]
    exit_on_eof: bool,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// Listen for `ctl` and the charge controller on this Unix socket
    #[arg(long, value_name = "SOCKET")]
    control: Option<PathBuf>,
    /// Keep zones, licences and their keys in this folder
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Be a MASH zone member; needs a state folder
    #[arg(long)]
    mash: bool,
    /// The MQTT broker of EVerest, after mqtts:// for TLS [default: localhost:1883]
    #[cfg(feature = "mqtt")]
    #[arg(long, value_name = "HOST:PORT")]
    mqtt: Option<crate::everest::Broker>,
    /// Serve the status page and metrics; a port alone means loopback
    #[arg(long, value_name = "ADDR:PORT")]
    #[cfg(feature = "http")]
    http: Option<crate::http::Address>,
    /// Record every frame, network keys included, in this file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

impl Flags {
    pub(crate) fn into_config(self) -> Result<Config, Failure> {
        let mut config = self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::read)?;
        if !self.interfaces.is_empty() {
            config.connector = select(&config.connector, &self.interfaces);
        }
        if let Some(profile) = self.profile.or(self.strict.then_some(Profile::Strict)) {
            config.slac.force_profile(profile);
            config.connector.iter_mut().for_each(|connector| connector.slac.force_profile(profile));
        }
        config.pilot = self.pilot.or(config.pilot);
        config.json |= self.json;
        config.pcap = self.pcap.or(config.pcap);
        config.state_dir = self.state_dir.or(config.state_dir);
        if let Some(socket) = self.control {
            config.control.get_or_insert_default().socket = Some(socket);
        }
        #[cfg(feature = "mqtt")]
        if let Some(broker) = self.mqtt {
            config.everest.get_or_insert_default().broker = broker;
        }
        #[cfg(feature = "http")]
        if let Some(address) = self.http {
            config.http.get_or_insert_default().listen = address;
        }
        if self.mash {
            #[cfg(feature = "mash")]
            config.mash.get_or_insert_default();
            #[cfg(not(feature = "mash"))]
            return Err(Failure::usage("this build of evse-agent leaves out the cargo feature mash"));
        }
        config.exit_on_eof = self.exit_on_eof;
        if config.exit_on_eof && config.pilot() != PilotSource::Stdin {
            return Err(Failure::usage("--exit-on-eof needs --pilot stdin"));
        }
        Ok(config)
    }
}

/// The named interfaces replace the file's connectors, but keep what the file says about them.
fn select(sections: &[connector::Section], interfaces: &[String]) -> Vec<connector::Section> {
    let for_interface = |interface: &String| {
        let known: Vec<_> =
            sections.iter().filter(|section| section.interface == *interface).cloned().collect();
        if known.is_empty() { vec![connector::Section::on(interface)] } else { known }
    };
    interfaces.iter().flat_map(for_interface).collect()
}
