//! One network and one clock, with zones and chargers on them.

use std::cell::Cell;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use keystore::{StorageKey, Store};
use mash::clock::{Clock, DAY};
use mash::controller::{Error, Link, Options, Owner, Target, Topic, Watch, ZoneSettings};
use mash::device::{Config, Device, Endpoint, Info, Limits};
use mash::discovery::{Discovery, Record, Service};
use mash::pki::{DeviceId, ZoneType};
use mash::wire::ids::{device_info, energy_control, feature};
use mash::wire::{Map, Operation};
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

pub(crate) const START: u64 = 1_800_000_000;
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct World {
    pub(crate) clock: Clock,
    discovery: Discovery,
    folder: TempDir,
    made: Cell<u32>,
}

impl World {
    pub(crate) fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { clock: Clock::manual(START), discovery: Discovery::in_memory(), folder, made: Cell::new(0) }
    }

    pub(crate) fn pass_days(&self, days: u64) {
        self.clock.advance(days * DAY);
    }

    pub(crate) fn options(&self) -> Options {
        let mut options = Options::new(self.discovery.clone());
        (options.clock, options.browse_time) = (self.clock.clone(), Duration::from_millis(100));
        options
    }

    pub(crate) fn directory(&self) -> PathBuf {
        self.folder.path().join(self.made.replace(self.made.get() + 1).to_string())
    }

    pub(crate) fn zone(&self) -> Zone {
        self.zone_with(&ZoneSettings::new("Home", ZoneType::Local))
    }

    pub(crate) fn grid_zone(&self) -> Zone {
        self.zone_with(&ZoneSettings::new("Grid", ZoneType::Grid))
    }

    pub(crate) fn zone_with(&self, settings: &ZoneSettings) -> Zone {
        let directory = self.directory();
        let owner = Owner::create(store(&directory).unwrap(), settings, self.options()).unwrap();
        Zone { owner, directory, serving: None }
    }

    pub(crate) async fn reopen(&self, directory: PathBuf) -> Zone {
        let owner = Owner::open(released(&directory).await, self.options()).unwrap();
        Zone { owner, directory, serving: None }
    }

    pub(crate) async fn charger(&self) -> Charger {
        self.charger_at(self.directory(), |_| {}).await
    }

    /// Each start is on another port, so the owner has to find it again.
    pub(crate) async fn charger_at(&self, directory: PathBuf, adjust: impl FnOnce(&mut Config)) -> Charger {
        let serial = format!("SN-{}", directory.file_name().unwrap().display());
        let mut config = Config::new(Info::new("Acme", "Wallbox", &serial), self.discovery.clone());
        config.clock = self.clock.clone();
        config.endpoints = vec![Endpoint::new(5).with_limits(Limits::new(11_000_000))];
        adjust(&mut config);
        let device = Device::start(config, released(&directory).await, listener().await).unwrap();
        Charger { device, directory, serial }
    }

    /// A zone with one member.
    pub(crate) async fn home(&self) -> (Zone, Charger, DeviceId) {
        let (zone, charger) = (self.zone(), self.charger().await);
        let id = zone.add(&charger).await;
        (zone, charger, id)
    }

    pub(crate) fn announced(&self, service: Service) -> Vec<Record> {
        self.discovery.browse(service).unwrap().current().into_iter().map(|found| found.record).collect()
    }
}

pub(crate) struct Zone {
    owner: Owner,
    directory: PathBuf,
    serving: Option<JoinHandle<Result<(), Error>>>,
}

impl Zone {
    pub(crate) async fn start_serving(&mut self) {
        let (owner, admins) = (self.owner.clone(), listener().await);
        self.serving = Some(tokio::spawn(async move { owner.serve(Some(admins)).await }));
        tokio::task::yield_now().await;
    }

    pub(crate) fn has_stopped_serving(&self) -> bool {
        self.serving.as_ref().is_some_and(JoinHandle::is_finished)
    }

    /// Cuts off whatever it is doing.
    pub(crate) fn stop(self) -> PathBuf {
        self.serving.inspect(JoinHandle::abort);
        self.directory
    }

    /// Opens the charger's window if need be, as its user would, and commissions it.
    pub(crate) async fn add(&self, charger: &Charger) -> DeviceId {
        if charger.status().window_s.is_none() {
            charger.open_window(None, None).unwrap();
        }
        self.commission(&charger.target()).await.unwrap().id
    }

    pub(crate) fn ids(&self) -> Vec<DeviceId> {
        self.status().members.iter().map(|member| member.id).collect()
    }

    pub(crate) async fn limit(&self, id: DeviceId, milliwatts: i64) {
        set_limit(&self.link(id).await.unwrap(), milliwatts).await.unwrap();
    }

    /// Whether a new handshake with the member succeeds, and it then answers.
    pub(crate) async fn reconnect(&self, id: DeviceId) -> Result<Link, Error> {
        self.disconnect().await;
        self.link(id).await
    }
}

impl Deref for Zone {
    type Target = Owner;

    fn deref(&self) -> &Owner {
        &self.owner
    }
}

pub(crate) struct Charger {
    device: Device,
    directory: PathBuf,
    pub(crate) serial: String,
}

impl Charger {
    pub(crate) fn target(&self) -> Target {
        Target::new(self.qr())
    }

    pub(crate) fn limit(&self) -> Option<i64> {
        self.control(1).unwrap().limit_mw
    }

    pub(crate) async fn switch_off(self) -> PathBuf {
        self.device.stop().await;
        self.directory
    }
}

impl Deref for Charger {
    type Target = Device;

    fn deref(&self) -> &Device {
        &self.device
    }
}

pub(crate) fn store(directory: &Path) -> Result<Store, keystore::Error> {
    Store::open(directory, &StorageKey::from_secret(b"lifecycle tests"))
}

/// The store, once the tasks of its last user have ended.
pub(crate) async fn released(directory: &Path) -> Store {
    let mut opened = None;
    until("the store is free", || {
        opened = store(directory).ok();
        opened.is_some()
    })
    .await;
    opened.unwrap()
}

pub(crate) async fn listener() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").await.unwrap()
}

pub(crate) async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub(crate) async fn set_limit(link: &Link, milliwatts: i64) -> Result<Map, Error> {
    let parameters = Map::new().with("consumptionLimit", milliwatts).with("cause", 3);
    let operation = Operation::Invoke { command: energy_control::SET_LIMIT, parameters };
    link.request(1, feature::ENERGY_CONTROL, operation).await
}

pub(crate) async fn read_serial(link: &Link) -> Result<String, Error> {
    let values =
        link.request(0, feature::DEVICE_INFO, Operation::Read(vec![device_info::SERIAL_NUMBER])).await?;
    Ok(values.text(device_info::SERIAL_NUMBER).unwrap().into())
}

pub(crate) async fn watch(link: &Link, endpoint: u8, feature: u8) -> Watch {
    link.watch(&[Topic { endpoint, feature, attributes: Vec::new() }]).await.unwrap()
}

/// The first report that `pick` makes something of.
pub(crate) async fn report<T>(watch: &mut Watch, pick: impl Fn(&Map) -> Option<T>) -> T {
    let search = async {
        loop {
            if let Some(found) = pick(&watch.next().await.expect("the subscription lasts").values) {
                return found;
            }
        }
    };
    tokio::time::timeout(PATIENCE, search).await.expect("the report comes")
}

/// Requires that `link` still takes commands, and that a subscription made on it earlier still reports.
pub(crate) async fn assert_undisturbed(link: &Link, limits: &mut Watch) {
    set_limit(link, 5_000_000).await.unwrap();
    let limit = |values: &Map| values.int::<i64>(energy_control::EFFECTIVE_CONSUMPTION_LIMIT);
    assert_eq!(report(limits, limit).await, 5_000_000);
}
