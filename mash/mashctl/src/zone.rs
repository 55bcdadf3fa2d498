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
use tokio::time::{Instant, sleep};

use crate::cli::Common;
use crate::failure::{Failure, Outcome};
use crate::request::{Request, Results};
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

/// Carries out a request and prints its results.
pub(crate) async fn run(common: &Common, request: Request) -> Outcome {
    let show = |result: Value| output::print(common.json, &result, |result| text::result(&request, result));
    if !request.is_endless() {
        return perform(common, &request, show).await;
    }
    loop {
        match perform(common, &request, show).await {
            Err(Failure::HolderGone) => sleep(HANDOVER_PAUSE).await,
            outcome => return outcome,
        }
    }
}

/// Carries out a request that has one result.
pub(crate) async fn ask(common: &Common, request: &Request) -> Outcome<Value> {
    let mut answer = Value::Null;
    let keep = |result| {
        answer = result;
        Ok(())
    };
    perform(common, request, keep).await?;
    Ok(answer)
}

async fn perform(common: &Common, request: &Request, mut show: impl FnMut(Value) -> Outcome) -> Outcome {
    let owner = match access(common, !request.is_local()).await? {
        Access::Remote(client) => return client.perform(request, show).await,
        Access::Held(owner) => owner,
    };
    let (results, mut arriving) = mpsc::channel(1);
    let showing = async move {
        while let Some(result) = arriving.recv().await {
            show(result)?;
        }
        Ok(())
    };
    let work = async {
        let (done, shown) = tokio::join!(request.execute(&owner, Results(results)), showing);
        shown.and(done)
    };
    let outcome = if request.is_endless() {
        let server = Server::bind(&directory(common)?)?;
        tokio::select! {
            outcome = work => outcome,
            () = server.until_displaced(&owner) => Err(Failure::HolderGone),
        }
    } else {
        work.await
    };
    owner.disconnect().await;
    outcome
}
