//! An operator's service: its commands.

pub(crate) mod revocations;
pub(crate) mod server;
pub(crate) mod store;

use std::path::PathBuf;

use anyhow::Result;
use enrol::{Address, DeviceCode};

use crate::database::Database;
use crate::net::Listen;
use crate::net::tls::KeyKind;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The folder with the server's certificates, CRL and database
    #[arg(long, global = true, default_value = ".")]
    dir: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Hold connections with licensed devices, and print their reports as JSON lines
    Serve {
        #[command(flatten)]
        listen: Listen,
        /// The kinds of key that a licence may have
        #[arg(long, value_name = "KIND,...", value_delimiter = ',', value_enum, default_values_t = KeyKind::ALL)]
        accept: Vec<KeyKind>,
    },
    /// Send devices to another server, now or when they next connect
    Redirect {
        #[arg(value_name = "DEVICE", required_unless_present = "all")]
        devices: Vec<DeviceCode>,
        /// Every device that has been here
        #[arg(long, conflicts_with = "devices")]
        all: bool,
        /// The other server
        #[arg(long, value_name = "HOST:PORT")]
        to: Address,
    },
    /// Show each device's latest report
    List {
        device: Option<DeviceCode>,
        /// One line of JSON for each
        #[arg(long)]
        json: bool,
    },
}

pub(crate) fn run(Options { dir, command }: Options) -> Result<()> {
    let database = Database::open(&dir, &store::SCHEMA)?;
    match command {
        Command::Serve { listen, accept } => crate::until_stopped(async {
            server::serve(listen.bind()?, &dir, database, &accept, |report| output::row(report, true)).await
        }),
        Command::Redirect { all: true, to, .. } => database.change(|db| store::redirect(db, None, &to)),
        Command::Redirect { devices, to, .. } => {
            database.change(|db| devices.iter().try_for_each(|device| store::redirect(db, Some(device), &to)))
        }
        Command::List { device, json } => {
            let rows = database.read(|db| store::list(db, device.as_ref()))?;
            output::rows(&rows, device.as_ref(), json)
        }
    }
}
