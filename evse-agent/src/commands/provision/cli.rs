//! The flows and their flags.

use std::path::PathBuf;
use std::time::Duration;

use mme::MacAddr;

use super::csv_register::parse_mac;
use super::{register, simulate};
use crate::secrets::Level;

const A_YEAR_IN_SECONDS: u64 = 365 * 24 * 60 * 60;

#[derive(clap::Args)]
#[command(after_help = "A password or key that is left out is asked for, or read from standard input.")]
pub(crate) struct Args {
    #[command(subcommand)]
    pub(super) flow: Flow,
    #[command(flatten)]
    pub(super) common: Common,
}

#[derive(clap::Args)]
pub(super) struct Common {
    /// The modem's interface (required)
    #[arg(long, global = true, value_name = "IF")]
    pub(super) interface: Option<String>,
    /// Where this station keeps its network key (required)
    #[arg(long, global = true, value_name = "DIR")]
    pub(super) state_dir: Option<PathBuf>,
    /// The key that seals the state folder
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) storage_key: Option<PathBuf>,
    /// How long the button stays in effect, and how long `wait` waits
    #[arg(long, global = true, value_name = "SECONDS", default_value_t = 60,
        value_parser = clap::value_parser!(u64).range(3..=86_400))]
    pub(super) window: u64,
    /// Afterwards, go on answering other stations for this long [default: 0, and 3 for `status`]
    #[arg(long, global = true, value_name = "SECONDS",
        value_parser = clap::value_parser!(u64).range(..=A_YEAR_IN_SECONDS))]
    pub(super) stay: Option<u64>,
    /// Afterwards, load the key into the local modem
    #[arg(long, global = true)]
    pub(super) load_modem: bool,
    /// Who runs the exchanges with other stations
    #[arg(long, global = true, default_value = "auto")]
    pub(super) route: RouteChoice,
    /// The local modem's address, if several are on the interface [default: the alias]
    #[arg(long, global = true, value_name = "MAC", value_parser = parse_mac)]
    pub(super) modem: Option<MacAddr>,
    /// Print each event as one line of JSON
    #[arg(long, global = true)]
    pub(super) json: bool,
    /// Print the network key too
    #[arg(long, global = true)]
    pub(super) show_keys: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum RouteChoice {
    /// Qualcomm's firmware if such a modem answers, and otherwise this host
    Auto,
    /// This host, with the messages of Green PHY's chapter 13
    Host,
    /// The firmware of a Qualcomm modem, as `plctool -J` and `plctool -B` ask it to
    Qualcomm,
}

#[derive(clap::Subcommand)]
pub(super) enum Flow {
    /// Show the level, whether there is traffic, and whether others hold our key
    Status,
    /// Take this network key, as a set of devices does in the factory
    SetKey {
        /// 32 hex digits
        nmk: Option<String>,
        /// The network's security level
        #[arg(long, default_value = "1")]
        level: Level,
    },
    /// Take the key of this network password, at the secure level
    NetworkPassword {
        /// The network's password
        password: Option<String>,
    },
    /// Give our key to the device that has this password
    AddDevice {
        #[command(flatten)]
        secret: DeviceSecret,
        /// The device's address [default: broadcast]
        #[arg(long, value_parser = parse_mac)]
        mac: Option<MacAddr>,
    },
    /// Be the device that has this password, and wait to be given a key
    Wait {
        #[command(flatten)]
        secret: DeviceSecret,
    },
    /// Press the only button: `add` in a network, `join` outside one, `reset` if held for 5 to 15 s
    Press {
        /// How long it is held
        #[arg(default_value = "0.3", value_parser = parse_seconds)]
        seconds: Duration,
    },
    /// Simple Connect: join a network, or found one with another new device
    Join,
    /// Simple Connect: give our key to a device that asks to join
    Add {
        /// Go on until a whole window passes without a new device
        #[arg(long)]
        chain: bool,
        #[command(flatten)]
        server: register::Flags,
    },
    /// Change the security level, which discards the key for a random one
    Level {
        /// The new level
        level: Level,
    },
    /// Take a new random key at the Simple Connect level, in the modem too
    Reset,
    /// Give our key to each new device whose DAK the server knows, until stopped
    Authorise {
        #[command(flatten)]
        server: register::Flags,
    },
    /// Ask the server for this station's network key
    Fetch {
        #[command(flatten)]
        server: register::Flags,
    },
    /// Be simulated stations on the far end of a veth pair, until stopped
    Simulate(simulate::Args),
}

#[derive(clap::Args)]
pub(super) struct DeviceSecret {
    /// The device password, as on its label
    pub(super) password: Option<String>,
    /// It is not the password but the DAK, in 32 hex digits
    #[arg(long)]
    pub(super) dak: bool,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 0.3 or 6")
}
