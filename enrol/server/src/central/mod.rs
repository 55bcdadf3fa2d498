//! The central party: its commands.

mod import;
pub(crate) mod server;
pub(crate) mod store;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use enrol::internal::{load_certificates, provider};
use enrol::{Address, DeviceCode};
use rustls::RootCertStore;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::UnixTime;

use crate::database::{Database, Queries};
use crate::net::Listen;
use crate::{files, manufacturers, output, pki, values};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The folder with the server's certificate and database
    #[arg(long, global = true, default_value = ".")]
    dir: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Refer devices to their operators
    Serve {
        #[command(flatten)]
        listen: Listen,
        #[command(flatten)]
        waits: server::Waits,
    },
    /// Accept device codes that start with CODE and are signed by this CA
    AddManufacturer {
        #[arg(value_parser = values::manufacturer)]
        code: String,
        /// The manufacturer's CA certificate
        #[arg(long, value_name = "FILE")]
        ca: PathBuf,
    },
    /// Stop accepting every CA of a manufacturer
    RemoveManufacturer {
        #[arg(value_parser = values::manufacturer)]
        code: String,
    },
    /// Register an operator, or replace its registration server
    AddOperator {
        #[arg(value_parser = values::operator)]
        name: String,
        /// Where devices reach its registration server
        #[arg(long, value_name = "HOST:PORT")]
        registration: Address,
        /// That server's certificate chain
        #[arg(long, value_name = "FILE")]
        certificate: PathBuf,
    },
    /// Give devices their first operator, or one again after `revoke`
    Assign(Placement),
    /// Give devices another operator; the old one revokes their licences
    Move(Placement),
    /// Take devices out of use; their operator revokes their licences
    Revoke {
        #[arg(value_name = "DEVICE", required = true)]
        devices: Vec<DeviceCode>,
    },
    /// Assign the devices of a CSV file: all of them, or none
    Import(import::Options),
    /// Show devices
    List {
        device: Option<DeviceCode>,
        /// One line of JSON for each
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Placement {
    #[arg(value_name = "DEVICE", required = true)]
    devices: Vec<DeviceCode>,
    /// The operator
    #[arg(long, value_name = "OPERATOR", value_parser = values::operator)]
    to: String,
}

pub(crate) fn run(Options { dir, command }: Options) -> Result<()> {
    let database = Database::open(&dir, &store::SCHEMA)?;
    let place = |Placement { devices, to }, mode| {
        database.change(|db| devices.iter().try_for_each(|device| store::place(db, device, &to, mode)))
    };
    match command {
        Command::Serve { listen, waits } => {
            crate::until_stopped(async { server::serve(listen.bind()?, &dir, database, waits).await })
        }
        Command::AddManufacturer { code, ca } => add_manufacturer(&database, &code, &ca),
        Command::RemoveManufacturer { code } => database.change(|db| {
            ensure!(
                db.run("DELETE FROM manufacturers WHERE code = ?", [&code])? > 0,
                "{code} is not registered"
            );
            Ok(())
        }),
        Command::AddOperator { name, registration, certificate } => {
            add_operator(&database, &dir, &name, &registration, &certificate)
        }
        Command::Assign(placement) => place(placement, store::Mode::Assign),
        Command::Move(placement) => place(placement, store::Mode::Move),
        Command::Revoke { devices } => {
            database.change(|db| devices.iter().try_for_each(|device| store::revoke(db, device)))
        }
        Command::Import(options) => import::run(&database, &options),
        Command::List { device, json } => {
            let rows = database.read(|db| store::list(db, device.as_ref()))?;
            output::rows(&rows, device.as_ref(), json)
        }
    }
}

pub(crate) fn add_manufacturer(database: &Database, code: &str, path: &Path) -> Result<()> {
    let certificates = load_certificates(path)?;
    database.change(|db| {
        certificates.iter().try_for_each(|ca| {
            ensure!(pki::facts(ca)?.is_ca, "{} is no CA's certificate", path.display());
            manufacturers::add(db, code, ca)
        })
    })
}

/// Checks the certificate as a device will, so that a mistake shows here and not in the field.
pub(crate) fn add_operator(
    database: &Database,
    dir: &Path,
    name: &str,
    address: &Address,
    path: &Path,
) -> Result<()> {
    let chain = load_certificates(path)?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(load_certificates(&dir.join(files::ROOT))?);
    (WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build()?)
        .verify_server_cert(&chain[0], &chain[1..], &address.host().try_into()?, &[], UnixTime::now())
        .with_context(|| format!("devices would not accept {} at {address}", path.display()))?;
    let key = pki::facts(&chain[0])?.public_key;
    database.change(|db| store::add_operator(db, name, address, &key))
}
