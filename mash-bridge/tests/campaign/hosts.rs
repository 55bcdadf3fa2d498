//! The programs of a site: real owners and real chargers, each on a simulated disk and clock.

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::LazyLock;
use std::time::Duration;

use keystore::{SimulatedDisk, StorageKey};
use mash::clock::Clock;
use mash::controller::{Options, Owner};
use mash::device::{Config, Info};
use mash::discovery::Discovery;
use mash::pki::DeviceId;
use mash::simulation::{Cable, Port};
use mash_bridge::{Charger, Facts, Pilot, Settings};
use serde_json::Value;
use sim::{CarModel, Happening, Simulation};
use tokio::task::JoinSet;

use crate::oracle::Ms;
use crate::script::Layout;

/// Twenty days after the site was commissioned.
pub(crate) const START: u64 = 1_801_728_000;
pub(crate) const RATING_W: u64 = 11_040;
const NAMES: [&str; 2] = ["plc0", "plc1"];
const MATCH_TIME: Duration = Duration::from_secs(20);

static KEY: LazyLock<StorageKey> = LazyLock::new(|| StorageKey::from_secret(b"energy campaign"));
/// Three zones with two chargers in each, as records of version 1. The keys were made for this test.
static STORED: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("site-v1.json")).unwrap());
/// By zone, and by the number of chargers less one.
static OWNER_DISKS: LazyLock<[[SimulatedDisk; 2]; 3]> = LazyLock::new(|| {
    [0, 1, 2].map(|zone| {
        let second = format!("member-{}", member_id(zone, 1));
        [Some(second.as_str()), None].map(|left_out| disk_with(&STORED["owners"][zone], left_out))
    })
});
/// By charger, and by the number of zones less one.
static CHARGER_DISKS: LazyLock<[[SimulatedDisk; 3]; 2]> = LazyLock::new(|| {
    [0, 1].map(|charger| {
        [1, 2, 3].map(|zones| {
            let mut records = STORED["chargers"][charger].clone();
            records["identity"]["zones"].as_array_mut().unwrap().truncate(zones);
            disk_with(&records, None)
        })
    })
});

fn disk_with(records: &Value, left_out: Option<&str>) -> SimulatedDisk {
    let disk = SimulatedDisk::default();
    let store = disk.open(&KEY);
    for (name, content) in
        records.as_object().unwrap().iter().filter(|(name, _)| Some(name.as_str()) != left_out)
    {
        store.write(name, content.to_string().as_bytes()).unwrap();
    }
    disk
}

pub(crate) fn member_id(zone: usize, charger: usize) -> DeviceId {
    STORED["chargers"][charger]["identity"]["zones"][zone]["device_id"].as_str().unwrap().parse().unwrap()
}

/// What a program runs on.
pub(crate) struct Machine {
    pub(crate) disk: SimulatedDisk,
    pub(crate) clock: Clock,
    pub(crate) has_power: bool,
    /// The records that have been damaged, and whether each is put right at the end.
    pub(crate) damaged: BTreeMap<String, bool>,
}

impl Machine {
    fn new(disk: &SimulatedDisk) -> Self {
        Self { disk: disk.copy(), clock: Clock::simulated(START), has_power: true, damaged: BTreeMap::new() }
    }

    fn power_on(&mut self) {
        if !self.has_power {
            self.clock.reboot();
        }
        self.has_power = true;
    }

    /// Returns whether there was such a record. A second flip would mend it, so there is none.
    pub(crate) fn damage(&mut self, record: &str, is_restored: bool) -> bool {
        let is_hit = !self.damaged.contains_key(record) && self.disk.flip_bit(record);
        if is_hit {
            self.damaged.insert(record.into(), is_restored);
        }
        is_hit
    }

    /// Returns whether anything was restored.
    pub(crate) fn restore(&mut self) -> bool {
        self.damaged.retain(|_, is_restored| *is_restored);
        for record in self.damaged.keys() {
            self.disk.flip_bit(record);
        }
        !std::mem::take(&mut self.damaged).is_empty()
    }

    pub(crate) fn erase(&self, record: &str) {
        let _ = self.disk.open(&KEY).erase(record);
    }
}

/// A zone's owner, as `mashctl serve` runs it.
pub(crate) struct OwnerHost {
    pub(crate) machine: Machine,
    /// One to each charger.
    pub(crate) cables: Vec<Cable>,
    pub(crate) owner: Option<Owner>,
    pub(crate) tasks: JoinSet<()>,
}

impl OwnerHost {
    pub(crate) fn new(zone: usize, boards: &[Board]) -> Self {
        let machine = Machine::new(&OWNER_DISKS[zone][boards.len() - 1]);
        let cable = |board: &Board| {
            let disks = [machine.disk.clone(), board.machine.disk.clone()];
            Cable::new(&board.port, move || disks.iter().any(SimulatedDisk::has_killed))
        };
        Self { cables: boards.iter().map(cable).collect(), machine, owner: None, tasks: JoinSet::new() }
    }

    pub(crate) fn start(&mut self) {
        self.machine.power_on();
        let mut options = Options::new(Discovery::in_memory());
        options.clock = self.machine.clock.clone();
        options.cables = self.cables.clone();
        let owner = Owner::open(self.machine.disk.open(&KEY), options).expect("the zone opens");
        self.owner = Some(owner.clone());
        self.tasks.spawn(async move { owner.serve(None).await.expect("the owner serves") });
    }
}

/// A charge controller, as the agent runs it.
pub(crate) struct Board {
    pub(crate) machine: Machine,
    pub(crate) is_running: bool,
    /// `None` while MASH cannot start.
    pub(crate) charger: Option<Charger>,
    /// What each connector was last told to offer, in watts.
    pub(crate) offers: Vec<u64>,
    pub(crate) facts: Vec<Facts>,
    port: Port,
    settings: Settings,
}

impl Board {
    pub(crate) fn new(index: usize, layout: Layout) -> Self {
        let record = &STORED["owners"][0][format!("member-{}", member_id(0, index))];
        let address: std::net::SocketAddr = record["content"]["address"].as_str().unwrap().parse().unwrap();
        let mut settings = Settings::default();
        settings.total_w = layout.total_w;
        settings.failsafe_w = layout.failsafe_w;
        Self {
            machine: Machine::new(&CHARGER_DISKS[index][layout.zones - 1]),
            is_running: false,
            charger: None,
            offers: vec![0; layout.connectors],
            facts: vec![Facts::default(); layout.connectors],
            port: Port::new(address.port()),
            settings,
        }
    }

    /// Starts the program, or tries MASH again if that could not start.
    pub(crate) fn start(&mut self) {
        self.machine.power_on();
        self.is_running = true;
        let mut config = Config::new(Info::new("Acme", "Wallbox", ""), Discovery::in_memory());
        config.clock = self.machine.clock.clone();
        let (names, store) = (&NAMES[..self.facts.len()], self.machine.disk.open(&KEY));
        self.charger = Charger::start(config, self.settings.clone(), names, store, self.port.listen()).ok();
        (0..self.facts.len()).for_each(|connector| self.report(connector));
    }

    /// Returns whether the car has matched, with the real state machines on a simulated powerline.
    pub(crate) fn plug(&mut self, connector: usize, need_wh: Option<u32>, now: Ms) -> bool {
        let departure = START + now / 1000 + 3 * 3600;
        let mut line = Simulation::new(now);
        let (charger, car) =
            (line.add_charger(slac::Config::default()).unwrap(), line.add_car(&CarModel::default()));
        line.plug(car, charger, 25);
        let is_match =
            |record: &sim::Record| matches!(record.what, Happening::Charger(slac::Event::Matched { .. }));
        let has_matched = self.is_running && line.run_until(MATCH_TIME, is_match).is_some();
        let facts = &mut self.facts[connector];
        facts.plugged = true;
        facts.pilot = Pilot::Charging;
        facts.car = has_matched.then(|| line.address(car).octets());
        facts.car_data.energy_needed_wh = need_wh.map(f64::from);
        facts.car_data.departure = need_wh.map(|_| departure);
        self.report(connector);
        has_matched
    }

    pub(crate) fn unplug(&mut self, connector: usize) {
        self.facts[connector] = Facts::default();
        self.report(connector);
    }

    fn report(&mut self, connector: usize) {
        if let Some(charger) = &self.charger {
            charger.report(connector, self.facts[connector].clone()).expect("the bridge takes the facts");
        }
        self.obey();
    }

    pub(crate) fn obey(&mut self) {
        let allowances = match &self.charger {
            Some(charger) => charger.allowances().unwrap(),
            None => {
                let in_use: Vec<usize> =
                    (0..self.facts.len()).filter(|one| self.facts[*one].plugged).collect();
                self.settings.fallback(&NAMES[..self.facts.len()], &in_use)
            }
        };
        self.offers = allowances.iter().map(|allowance| allowance.watts).collect();
    }

    pub(crate) fn has_need(&self, connector: usize) -> bool {
        self.facts[connector].car_data.energy_needed_wh.is_some()
    }

    pub(crate) async fn changed(&self) {
        match &self.charger {
            Some(charger) => charger.changed().await,
            None => pending().await,
        }
    }
}
