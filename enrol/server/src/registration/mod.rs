//! An operator's registration server: its commands.

mod csr;
mod lodging;
pub(crate) mod server;
pub(crate) mod store;

use std::path::PathBuf;

use anyhow::Result;
use enrol::DeviceCode;

use crate::database::Database;
use crate::net::Listen;
use crate::pki::Authority;
use crate::{files, output};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The folder with the server's certificates and database
    #[arg(long, global = true, default_value = ".")]
    dir: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Issue licences, and keep the central party supplied with tokens
    Serve {
        #[command(flatten)]
        listen: Listen,
        #[command(flatten)]
        settings: server::Settings,
    },
    /// Revoke the licences of devices, and issue them no more
    Revoke {
        #[arg(value_name = "DEVICE", required = true)]
        devices: Vec<DeviceCode>,
        /// Let them fetch a new licence, as after a leak of its key
        #[arg(long)]
        licence_only: bool,
    },
    /// Issue licences to revoked devices again
    Admit {
        #[arg(value_name = "DEVICE", required = true)]
        devices: Vec<DeviceCode>,
    },
    /// Show devices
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
        Command::Serve { listen, settings } => {
            crate::until_stopped(async { server::serve(listen.bind()?, &dir, database, settings).await })
        }
        Command::Revoke { devices, licence_only } => {
            let ca = Authority::load(&dir.join(files::LICENCE_CA))?;
            database.change(|db| {
                devices.iter().try_for_each(|device| {
                    store::set_barred(db, device, (!licence_only).then_some(true))?;
                    store::revoke_licences(db, device)
                })
            })?;
            database.change(|db| store::publish_crl(db, &ca, &dir))
        }
        Command::Admit { devices } => database
            .change(|db| devices.iter().try_for_each(|device| store::set_barred(db, device, Some(false)))),
        Command::List { device, json } => {
            let rows = database.read(|db| store::list(db, device.as_ref()))?;
            output::rows(&rows, device.as_ref(), json)
        }
    }
}
