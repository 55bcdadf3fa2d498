//! Getting at the zone. One process holds it at a time, and one that stays lets the others in by its socket.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use keystore::{KeyOrigin, StorageKey, Store};
use mash::controller::{Options, Owner, ZoneSettings};
use mash::discovery::Discovery;
use mash::pki::ZoneType;
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};

use crate::cli::Common;
use crate::failure::{Failure, Outcome};
use crate::request::{Note, Request, Results};
use crate::socket::{Client, Server};
use crate::{output, text};

/// Another command may be looking for a device, which takes a while.
const LOCK_PATIENCE: Duration = Duration::from_secs(60);
const LOCK_PAUSE: Duration = Duration::from_millis(20);
/// Long enough for a starting `serve` to get the zone before a watcher takes it back.
const HANDOVER_PAUSE: Duration = Duration::from_secs(1);

#[derive(Args)]
pub(crate) struct CreateArgs {
    /// The zone's name
    name: String,
    /// Who runs it: a grid zone's setpoints go before a local zone's
    #[arg(long = "type", value_name = "TYPE", default_value = "local")]
    kind: Kind,
    /// The owner's name, for the CA's certificate
    #[arg(long, value_name = "NAME")]
    owner: Option<String>,
    /// How long the CA lasts
    #[arg(long, default_value_t = 99, value_parser = clap::value_parser!(u16).range(2..=99))]
    ca_years: u16,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Local,
    Grid,
}

pub(crate) fn create(common: &Common, args: &CreateArgs) -> Outcome {
    let zone_type = match args.kind {
        Kind::Local => ZoneType::Local,
        Kind::Grid => ZoneType::Grid,
    };
    let mut settings = ZoneSettings::new(&args.name, zone_type);
    settings.ca_years = args.ca_years;
    settings.owner = args.owner.clone().unwrap_or(settings.owner);
    let store = Store::open(directory(common)?, &new_storage_key(common)?)?;
    let owner = Owner::create(store, &settings, Options::new(Discovery::in_memory()))?;
    output::print(common.json, &json!(owner.status()), text::zone)
}

/// The storage key, for a command that is about to store the first secret under it.
pub(crate) fn new_storage_key(common: &Common) -> Outcome<StorageKey> {
    let (key, origin) = StorageKey::find(common.storage_key.as_deref(), &common.state_dir()?)?;
    if origin == KeyOrigin::StateDirectory {
        log::warn!("the storage key lies beside the keys that it seals; --storage-key keeps it elsewhere");
    }
    Ok(key)
}

pub(crate) fn storage_key(common: &Common) -> Outcome<StorageKey> {
    Ok(StorageKey::find(common.storage_key.as_deref(), &common.state_dir()?)?.0)
}

pub(crate) fn directory(common: &Common) -> Outcome<PathBuf> {
    Ok(common.state_dir()?.join("zone"))
}

pub(crate) enum Access {
    /// We hold the zone.
    Held(Owner),
    /// Another process does.
    Remote(Client),
}

/// Waits for a short command to let go of the zone, if one holds it.
pub(crate) async fn access(common: &Common, with_network: bool) -> Outcome<Access> {
    let directory = directory(common)?;
    // A mistyped path must not leave a directory and a key behind.
    if matches!(directory.try_exists(), Ok(false)) {
        let place = common.state_dir()?;
        return Err(Failure::Failed(format!("{} holds no zone: see `mashctl create`", place.display())));
    }
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        if let Some(client) = Client::connect(&directory).await {
            return Ok(Access::Remote(client));
        }
        match Store::open(&directory, &storage_key(common)?) {
            Err(keystore::Error::Locked(_)) if Instant::now() < deadline => sleep(LOCK_PAUSE).await,
            store => {
                let discovery = if with_network { common.mdns()? } else { Discovery::in_memory() };
                return Ok(Access::Held(Owner::open(store?, Options::new(discovery))?));
            }
        }
    }
}

/// Carries out a request and prints its results. A slow reader never holds up the work, or the zone.
pub(crate) async fn run(common: &Common, request: Request) -> Outcome {
    let (json, shown) = (common.json, request.clone());
    let show = move |note| match note {
        Note::Result(result) => output::print(json, &result, |result| text::result(&shown, result)),
        Note::Warning(warning) => {
            log::warn!("{warning}");
            Ok(())
        }
    };
    if !request.is_endless() {
        let (outcome, notes) = collect(common, &request).await;
        let printed = spawn_blocking(move || notes.into_iter().try_for_each(show)).await?;
        return outcome.and(printed);
    }
    let (results, mut arriving) = mpsc::channel(1);
    let printer = spawn_blocking(move || std::iter::from_fn(|| arriving.blocking_recv()).try_for_each(show));
    let outcome = loop {
        match perform(common, &request, Results(results.clone())).await {
            Err(Failure::HolderGone) => sleep(HANDOVER_PAUSE).await,
            outcome => break outcome,
        }
    };
    drop(results);
    printer.await?.and(outcome)
}

/// Carries out a request that has one result.
pub(crate) async fn ask(common: &Common, request: &Request) -> Outcome<Value> {
    let (outcome, mut notes) = collect(common, request).await;
    outcome?;
    Ok(if let Some(Note::Result(result)) = notes.pop() { result } else { Value::Null })
}

async fn collect(common: &Common, request: &Request) -> (Outcome, Vec<Note>) {
    let (results, mut arriving) = mpsc::channel(1);
    let gather = async {
        let mut notes = Vec::new();
        while let Some(note) = arriving.recv().await {
            notes.push(note);
        }
        notes
    };
    tokio::join!(perform(common, request, Results(results)), gather)
}

async fn perform(common: &Common, request: &Request, results: Results) -> Outcome {
    let owner = match access(common, !request.is_local()).await? {
        Access::Remote(client) => return client.perform(request, &results).await,
        Access::Held(owner) => owner,
    };
    let work = request.execute(&owner, results);
    let outcome = if request.is_endless() {
        let mut server = Server::bind(&directory(common)?);
        let outcome = tokio::select! {
            outcome = work => outcome,
            () = server.run(&owner, true) => Err(Failure::HolderGone),
        };
        server.drain().await;
        outcome
    } else {
        work.await
    };
    owner.disconnect().await;
    outcome
}
