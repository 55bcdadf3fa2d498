//! The charger, its cars and their meters.

use keystore::{SimulatedDisk, StorageKey};
use mash::clock::Clock;
use mash::controller::{Error, Link, Options, Owner, Target, ZoneSettings};
use mash::device::{Config, Info};
use mash::discovery::Discovery;
use mash::pki::ZoneType;
use mash::wire::ids::{charging_session, energy_control, feature, plan};
use mash::wire::{ConstraintSlot, Map, Operation, PlanSlot, PriceSlot, Signal, Slot, Status};
use mash_bridge::{Allowance, Charger, Facts, Pilot, Settings};
use tokio::net::TcpListener;

pub(crate) const START: u64 = 1_800_000_000;
pub(crate) const HOUR: u64 = 3600;

pub(crate) struct Site<const CONNECTORS: usize = 2> {
    pub(crate) charger: Charger,
    pub(crate) clock: Clock,
    pub(crate) facts: [Facts; CONNECTORS],
    disk: SimulatedDisk,
    settings: Settings,
    discovery: Discovery,
}

pub(crate) struct Zone {
    link: Link,
    endpoints: u8,
    _owner: Owner,
}

impl Site {
    /// With the connectors "a" and "b", and a local zone.
    pub(crate) async fn new(adjust: impl FnOnce(&mut Settings)) -> (Self, Zone) {
        Self::start(adjust).await
    }
}

impl<const CONNECTORS: usize> Site<CONNECTORS> {
    pub(crate) async fn start(adjust: impl FnOnce(&mut Settings)) -> (Self, Zone) {
        let (clock, discovery, mut settings) =
            (Clock::manual(START), Discovery::in_memory(), Settings::default());
        adjust(&mut settings);
        let disk = SimulatedDisk::default();
        let charger = Self::boot(&settings, &disk, &clock, &discovery).await;
        let facts = std::array::from_fn(|_| Facts::default());
        let site = Self { charger, clock, facts, disk, settings, discovery };
        let zone = site.join(ZoneType::Local).await;
        (site, zone)
    }

    async fn boot(
        settings: &Settings,
        disk: &SimulatedDisk,
        clock: &Clock,
        discovery: &Discovery,
    ) -> Charger {
        let mut config = Config::new(Info::new("Acme", "Wallbox", "1"), discovery.clone());
        config.clock = clock.clone();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        Charger::start(config, settings.clone(), &["a", "b", "c"][..CONNECTORS], store(disk), listener)
            .unwrap()
    }

    pub(crate) async fn restart(mut self, meanwhile: impl FnOnce(&SimulatedDisk)) -> Self {
        self.charger.stop().await;
        meanwhile(&self.disk);
        self.charger = Self::boot(&self.settings, &self.disk, &self.clock, &self.discovery).await;
        self
    }

    pub(crate) async fn join(&self, zone_type: ZoneType) -> Zone {
        let mut options = Options::new(self.discovery.clone());
        options.clock = Clock::manual(START);
        let owner =
            Owner::create(store(&SimulatedDisk::default()), &ZoneSettings::new("Zone", zone_type), options)
                .unwrap();
        self.charger.device().open_window(None, None).unwrap();
        let member = owner.commission(&Target::new(self.charger.device().qr())).await.unwrap();
        Zone { link: owner.link(member.id).await.unwrap(), endpoints: CONNECTORS as u8, _owner: owner }
    }

    pub(crate) fn report(&mut self, connector: usize, change: impl FnOnce(&mut Facts)) {
        change(&mut self.facts[connector]);
        self.charger.report(connector, self.facts[connector].clone()).unwrap();
    }

    pub(crate) fn plug(&mut self, connector: usize, need_wh: Option<f64>, departure: Option<u64>) {
        self.report(connector, |facts| {
            facts.plugged = true;
            facts.pilot = Pilot::Charging;
            facts.meter.energy_wh = Some(0.0);
            facts.car_data.energy_needed_wh = need_wh;
            facts.car_data.departure = departure;
        });
    }

    pub(crate) fn allowance(&self, connector: usize) -> Allowance {
        self.charger.allowances().unwrap()[connector]
    }

    /// Phases, amperes and source.
    pub(crate) fn offer(&self, connector: usize) -> (u8, u32, &'static str) {
        let allowance = self.allowance(connector);
        (allowance.phases, allowance.amperes, allowance.source.name())
    }

    pub(crate) fn strategy(&self, connector: usize) -> &'static str {
        self.charger.allowances().unwrap();
        self.charger.overview(connector).unwrap().strategy.name()
    }

    /// Lets an hour pass in which the cars draw this part of their offer, and returns each one's watt-hours.
    pub(crate) fn hour(&mut self, part: f64) -> [u64; CONNECTORS] {
        self.minutes(60, part)
    }

    pub(crate) fn minutes(&mut self, count: u32, part: f64) -> [u64; CONNECTORS] {
        let mut drawn = [0.0; CONNECTORS];
        for _ in 0..count {
            let offers = self.charger.allowances().unwrap();
            self.clock.advance(60);
            for (connector, offer) in offers.into_iter().enumerate() {
                let energy = f64::from(offer.amperes * u32::from(offer.phases) * 230) * part / 60.0;
                if let Some(total) = self.facts[connector].meter.energy_wh {
                    drawn[connector] += energy;
                    self.report(connector, |facts| facts.meter.energy_wh = Some(total + energy));
                }
            }
        }
        drawn.map(|energy: f64| energy.round() as u64)
    }
}

fn store(disk: &SimulatedDisk) -> keystore::Store {
    disk.open(&StorageKey::from_secret(b"tests"))
}

pub(crate) fn mode(number: u8) -> Map {
    Map::new().with("mode", number)
}

impl Zone {
    pub(crate) async fn invoke(&self, feature: u8, command: u8, parameters: Map) -> Result<Map, Status> {
        self.ask(1, feature, Operation::Invoke { command, parameters }).await
    }

    pub(crate) async fn ask(&self, endpoint: u8, feature: u8, operation: Operation) -> Result<Map, Status> {
        self.link.request(endpoint, feature, operation).await.map_err(|error| match error {
            Error::Status { status, .. } => status,
            other => panic!("{other}"),
        })
    }

    pub(crate) async fn read(&self, feature: u8) -> Map {
        self.ask(1, feature, Operation::Read(Vec::new())).await.unwrap()
    }

    pub(crate) async fn command(&self, command: u8) -> Map {
        self.invoke(feature::ENERGY_CONTROL, command, Map::new()).await.unwrap()
    }

    pub(crate) async fn limit(&self, watts: i64, cause: u8) {
        let parameters = Map::new().with("consumptionLimit", watts * 1000).with("cause", cause);
        self.invoke(feature::ENERGY_CONTROL, energy_control::SET_LIMIT, parameters).await.unwrap();
    }

    pub(crate) async fn current_limits(&self, amperes: [i64; 3]) {
        let phases: Map = (0..3u8).zip(amperes.map(|amperes| amperes * 1000)).collect();
        let parameters = Map::new().with("phases", phases).with("direction", 0).with("cause", 2);
        self.invoke(feature::ENERGY_CONTROL, energy_control::SET_CURRENT_LIMITS, parameters).await.unwrap();
    }

    /// For all connectors.
    pub(crate) async fn mode(&self, parameters: Map) {
        for endpoint in 1..=self.endpoints {
            let command = charging_session::SET_CHARGING_MODE;
            let set = Operation::Invoke { command, parameters: parameters.clone() };
            self.ask(endpoint, feature::CHARGING_SESSION, set).await.unwrap();
        }
    }

    /// For all connectors, an hour each from the start.
    pub(crate) async fn prices(&self, prices: &[i32]) {
        self.prices_from(START, prices).await;
    }

    pub(crate) async fn prices_from(&self, start: u64, prices: &[i32]) {
        let signal = Signal::new(3, start, prices.iter().map(|price| PriceSlot::new(3600, *price)).collect());
        for endpoint in 1..=self.endpoints {
            self.ask(endpoint, feature::SIGNALS, signal.operation()).await.unwrap();
        }
    }

    pub(crate) async fn constraints(&self, watts: &[Option<i64>]) {
        let slot = |watts: &Option<i64>| {
            let mut slot = ConstraintSlot::new(3600);
            slot.consumption_max_mw = watts.map(|watts| watts * 1000);
            slot
        };
        let signal = Signal::new(0, START, watts.iter().map(slot).collect());
        self.ask(1, feature::SIGNALS, signal.operation()).await.unwrap();
    }

    pub(crate) async fn accept_plan(&self) {
        let id = self.invoke(feature::PLAN, plan::REQUEST_PLAN, Map::new()).await.unwrap();
        self.invoke(feature::PLAN, plan::ACCEPT_PLAN, id).await.unwrap();
    }

    pub(crate) async fn slots(&self) -> Vec<PlanSlot> {
        PlanSlot::list_from(self.read(feature::PLAN).await.get(plan::SLOTS).unwrap()).unwrap()
    }

    /// The seconds and watts of each slot.
    pub(crate) async fn plan(&self) -> Vec<(u32, i64)> {
        self.slots().await.iter().map(|slot| (slot.duration_s, slot.planned_power_mw / 1000)).collect()
    }
}
