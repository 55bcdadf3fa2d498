//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use mash::controller::Target;
use mash::controller::admin::{Permission, Terms};
use mash::discovery::Discovery;
use mash::qr::QrPayload;
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Outcome};
use crate::request::Request;
use crate::{app, discover, serve, zone};

/// Own and run a MASH zone.
#[derive(Parser)]
#[command(version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub(crate) struct Common {
    /// Where the zone is kept [default: ~/.local/state/mashctl]
    #[arg(long, global = true, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The key that seals it [default: the systemd credential storage-key, or a generated file]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) storage_key: Option<PathBuf>,
    /// Also commission devices that know only the exchange that can be relayed
    #[arg(long, global = true)]
    pub(crate) allow_unbound: bool,
    /// Keep mDNS off this interface
    #[arg(long, global = true, value_name = "IF")]
    exclude_interface: Vec<String>,
    /// Print each result as a line of JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// Log more
    #[arg(short, long, global = true)]
    pub(crate) verbose: bool,
}

impl Common {
    pub(crate) fn state_dir(&self) -> Outcome<PathBuf> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let state = variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
        let dir = self.state_dir.clone().or_else(|| Some(state?.join("mashctl")));
        dir.ok_or_else(|| Failure::Usage("there is no home directory: give --state-dir".into()))
    }

    pub(crate) fn mdns(&self) -> Outcome<Discovery> {
        Ok(Discovery::mdns(&self.exclude_interface)?)
    }
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make a zone: its CA and its controller's certificate
    Create(zone::CreateArgs),
    /// List the MASH devices and controllers on the network
    Discover(discover::Args),
    /// Keep members connected and certificates renewed; serve admins and the owner's page
    Serve(serve::Args),
    #[command(flatten)]
    Request(Request),
    /// Show a QR code with which an app becomes an admin, and confirm that app (needs `serve`)
    Invite(Grant),
    /// Act as an admin of someone else's zone
    #[command(subcommand)]
    App(app::Command),
}

/// A QR code, and perhaps where its owner is.
#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Scanned {
    /// The QR code's text, or - to read it from standard input
    qr: String,
    /// Connect here instead of searching with mDNS
    #[arg(long, value_name = "IP:PORT")]
    address: Option<SocketAddr>,
    #[arg(skip)]
    allow_unbound: bool,
}

impl Scanned {
    /// Adds what only the user's own process knows.
    pub(crate) fn complete(&mut self, common: &Common) -> Outcome<Target> {
        if self.qr == "-" {
            self.qr = textfile::read_from(std::io::stdin(), 1024)
                .map_err(|error| Failure::Usage(format!("cannot read the QR text: {error}")))?;
            if self.qr.trim().is_empty() {
                return Err(Failure::Usage("standard input brought no QR text".into()));
            }
        }
        self.allow_unbound = common.allow_unbound;
        self.target()
    }

    /// Not parsed by clap, whose message would repeat the setup code.
    pub(crate) fn target(&self) -> Outcome<Target> {
        let qr = self.qr.parse::<QrPayload>().map_err(|error| Failure::Usage(error.to_string()))?;
        let mut target = Target::new(qr);
        (target.address, target.allow_unbound) = (self.address, self.allow_unbound);
        Ok(target)
    }
}

/// The terms of a token.
#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Grant {
    /// What the holder may do
    #[arg(long, value_delimiter = ',', default_value = "commission")]
    allow: Vec<Right>,
    /// How long the token lasts
    #[arg(long, default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..=3650))]
    days: u16,
}

#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
enum Right {
    /// Add devices
    Commission,
    /// Remove devices
    Remove,
    /// Log in to the owner's page, and invite and revoke admins there (not for apps)
    Manage,
}

impl Grant {
    pub(crate) fn terms(&self) -> Terms {
        let permission = |right: &Right| match right {
            Right::Commission => Permission::Commission,
            Right::Remove => Permission::Remove,
            Right::Manage => Permission::Manage,
        };
        Terms::new(&self.allow.iter().map(permission).collect::<Vec<_>>(), self.days)
    }
}
