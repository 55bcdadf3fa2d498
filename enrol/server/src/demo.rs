//! All three servers and a device on loopback, with real TLS and shortened waits.

use std::net::Ipv4Addr;
use std::num::NonZeroU32;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use enrol::{Address, Client, DeviceCode, Event, Identity, JsonLines, Root, Settings};
use keystore::{StorageKey, Store};
use serde_json::{Value, json};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::central::store::{Mode, place};
use crate::database::Database;
use crate::net::tls::KeyKind;
use crate::net::{Listen, Listener};
use crate::pki::{Authority, hierarchy, identity};
use crate::values::DAY;
use crate::{central, files, output, registration, service};

const MANUFACTURER: &str = "ACME";
const DEVICE: &str = "ACME-WB11-000123";
const OPERATORS: [&str; 2] = ["north", "south"];
const SPEED_UP: NonZeroU32 = NonZeroU32::new(300).expect("not zero");
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// One line of JSON for each event
    #[arg(long)]
    json: bool,
}

enum Happening {
    Device(Event),
    Report { operator: &'static str, data: Value },
}

type Happenings = mpsc::UnboundedSender<Happening>;
type Tasks = JoinSet<Result<()>>;

pub(crate) async fn run(options: Options) -> Result<()> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let (sender, mut happenings) = mpsc::unbounded_channel();
    let mut tasks = Tasks::new();
    let device: DeviceCode = DEVICE.parse()?;
    let (database, central) = start_servers(folder.path(), &mut tasks, &sender)?;
    start_device(folder.path(), &device, central, &mut tasks, sender)?;
    let sentence =
        format!("{device} is switched on; its waits pass {SPEED_UP} times as fast as in the field");
    options.tell(json!({ "event": "device_started", "device": device }), &sentence)?;

    let story = async {
        let mut steps = OPERATORS.into_iter().zip([(Mode::Assign, "assigned"), (Mode::Move, "moved")]);
        let mut goal = None;
        while let Some(happening) = happenings.recv().await {
            options.show(&happening)?;
            let reached = match happening {
                Happening::Device(event) => goal.is_none() && matches!(event, Event::Deferred { .. }),
                Happening::Report { operator, .. } => goal == Some(operator),
            };
            if reached {
                let Some((operator, (mode, verb))) = steps.next() else { break };
                database.change(|db| place(db, &device, operator, mode))?;
                let event =
                    json!({ "event": format!("device_{verb}"), "device": device, "operator": operator });
                options.tell(event, &format!("the central party has {verb} {device} to {operator}"))?;
                goal = Some(operator);
            }
        }
        Ok(())
    };
    let outcome = tokio::select! {
        outcome = timeout(PATIENCE, story) => outcome.context("the device did not reach both operators")?,
        Some(ended) = tasks.join_next() => ended?,
    };
    tasks.shutdown().await;
    outcome
}

impl Options {
    fn show(&self, happening: &Happening) -> Result<()> {
        match happening {
            Happening::Device(event) => {
                self.tell(serde_json::to_value(event)?, &format!("  device: {event}"))
            }
            Happening::Report { operator, data } => self.tell(
                json!({ "event": "report_received", "operator": operator, "data": data }),
                &format!("  {operator}: received {data}"),
            ),
        }
    }

    fn tell(&self, mut event: Value, sentence: &str) -> Result<()> {
        event["time"] = json!(SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis() as f64 / 1000.0);
        if event["message"].is_null() {
            event["message"] = sentence.trim().into();
        }
        if self.json { output::line(event) } else { output::line(sentence) }
    }
}

/// Returns the central party's database and address.
fn start_servers(dir: &Path, tasks: &mut Tasks, happenings: &Happenings) -> Result<(Database, Address)> {
    hierarchy::make(&hierarchy::Options {
        dir: dir.to_owned(),
        central: Vec::new(),
        operators: OPERATORS.map(|name| hierarchy::Operator { name: name.into(), hosts: Vec::new() }).into(),
        manufacturers: vec![MANUFACTURER.into()],
    })?;
    let central_dir = dir.join("central");
    let database = Database::open(&central_dir, &central::store::SCHEMA)?;
    central::add_manufacturer(&database, MANUFACTURER, &manufacturer_ca(dir))?;
    let (listener, central) = listen()?;

    for operator in OPERATORS {
        let home = dir.join("operators").join(operator);
        let service = start_service(&home.join("service"), operator, tasks, happenings.clone())?;
        let address = start_registration(&home.join("registration"), &central, service, tasks)?;
        let certificate = home.join("registration").join(files::SERVER_CERTIFICATE);
        central::add_operator(&database, &central_dir, operator, &address, &certificate)?;
    }
    let waits = central::server::Waits { wait_unknown: 300, wait_pending: 30, wait_revoked: 30 * DAY };
    let served = database.clone();
    tasks.spawn(async move { central::server::serve(listener, &central_dir, served, waits).await });
    Ok((database, central))
}

fn start_service(
    dir: &Path,
    operator: &'static str,
    tasks: &mut Tasks,
    happenings: Happenings,
) -> Result<Address> {
    let (dir, database) = (dir.to_owned(), Database::open(dir, &service::store::SCHEMA)?);
    let (listener, address) = listen()?;
    let publish = move |report: &service::store::Report| {
        let _ = happenings.send(Happening::Report { operator, data: report.data.clone() });
        Ok(())
    };
    tasks
        .spawn(async move { service::server::serve(listener, &dir, database, &KeyKind::ALL, publish).await });
    Ok(address)
}

fn start_registration(dir: &Path, central: &Address, service: Address, tasks: &mut Tasks) -> Result<Address> {
    let (dir, database) = (dir.to_owned(), Database::open(dir, &registration::store::SCHEMA)?);
    let (listener, address) = listen()?;
    let settings = registration::server::Settings {
        central: central.clone(),
        services: vec![service],
        accept: KeyKind::ALL.into(),
        licence_lifetime: 365 * DAY,
        token_lifetime: 90 * DAY,
        sync_interval: Duration::from_millis(100),
    };
    tasks.spawn(async move { registration::server::serve(listener, &dir, database, settings).await });
    Ok(address)
}

fn start_device(
    dir: &Path,
    code: &DeviceCode,
    central: Address,
    tasks: &mut Tasks,
    happenings: Happenings,
) -> Result<()> {
    let certificate = identity::make(&Authority::load(&manufacturer_ca(dir))?, code, dir)?;
    let identity = Identity::load(&certificate, &certificate.with_extension("key"))?;
    let mut settings = Settings::new(central, Root::load(&dir.join(files::ROOT))?, identity);
    settings.speed_up = SPEED_UP;
    let state = dir.join("device");
    let (key, _) = StorageKey::find(None, &state)?;
    let client = Client::new(settings, Store::open(state.join("enrolment"), &key)?)?;
    tasks.spawn(async move {
        let (_report, reports) = watch::channel(json!({ "power_w": 11_000 }));
        client.run(JsonLines::new(reports), |event| drop(happenings.send(Happening::Device(event)))).await;
        Ok(())
    });
    Ok(())
}

fn manufacturer_ca(dir: &Path) -> std::path::PathBuf {
    dir.join("manufacturers").join(MANUFACTURER).join("ca.pem")
}

fn listen() -> Result<(Listener, Address)> {
    let listener = Listen { listen: (Ipv4Addr::LOCALHOST, 0).into(), max_connections: 16 }.bind()?;
    let address = listener.address()?.to_string().parse()?;
    Ok((listener, address))
}
