//! The simulated scene, and all that happened in it.

use std::time::{Duration, SystemTime};

use mme::MacAddr;
use sim::{CarModel, Record, Simulation, Station};
use slac::Instant;

use crate::Failure;

const SEED: u64 = 15118;
/// The chargers have loaded their keys by then.
const ARRIVAL: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const GLANCE: Duration = Duration::from_millis(100);

/// The connector's name, the car's model, and the attenuation of its cable and of its crosstalk.
const BAYS: [(&str, &str, u8, u8); 2] = [("left", "taycan", 22, 47), ("right", "tesla-y", 31, 56)];

pub(super) struct CarPark {
    pub(super) sim: Simulation,
    pub(super) bays: Vec<Bay>,
    pub(super) is_secure: bool,
    records: Vec<Record>,
    epoch: SystemTime,
}

/// A charger, and the car on its cable.
pub(super) struct Bay {
    pub(super) index: usize,
    pub(super) name: &'static str,
    pub(super) charger: Station,
    pub(super) car: Station,
    pub(super) model: CarModel,
}

impl CarPark {
    pub(super) fn new(is_secure: bool) -> Result<Self, Failure> {
        let mut sim = Simulation::new(SEED);
        let mut bays = Vec::new();
        for (index, (name, model, ..)) in BAYS.into_iter().enumerate() {
            let model = CarModel::named(model).ok_or_else(|| Failure::new("a car model is missing"))?;
            let (charger, car) = match is_secure {
                true => add_with_certificates(&mut sim, &model)?,
                false => (sim.add_charger(slac::Config::default())?, sim.add_car(&model)),
            };
            bays.push(Bay { index, name, charger, car, model });
        }
        Ok(Self { sim, bays, is_secure, records: Vec::new(), epoch: SystemTime::now() })
    }

    /// Plugs both cars in at once, and runs until both chargers report a link.
    pub(super) fn play(&mut self) {
        self.records = self.sim.run_for(ARRIVAL);
        for (bay, (.., cable_db, crosstalk_db)) in self.bays.iter().zip(BAYS) {
            self.bays.iter().for_each(|other| self.sim.couple(bay.car, other.charger, crosstalk_db));
            self.sim.plug(bay.car, bay.charger, cable_db);
        }
        let limit = self.sim.now() + LONGEST_WAIT;
        while self.sim.now() < limit && !self.bays.iter().all(|bay| self.has_link(bay)) {
            self.records.extend(self.sim.run_for(GLANCE));
        }
    }

    /// Whether the charger reports a link, and its modem is in one network with its own car alone.
    pub(super) fn has_link(&self, bay: &Bay) -> bool {
        let is_right = |other: &Bay| self.sim.is_linked(other.car, bay.charger) == (other.car == bay.car);
        self.sim.status(bay.charger).is_some_and(|status| status.state == slac::State::Linked)
            && self.bays.iter().all(is_right)
    }

    /// What happened at either charger, in order.
    pub(super) fn at_chargers(&self) -> impl Iterator<Item = (&Bay, &Record)> {
        let bay = |record: &Record| self.bays.iter().find(|bay| bay.charger == record.station);
        self.records.iter().filter_map(move |record| Some((bay(record)?, record)))
    }

    pub(super) fn bay_of_car(&self, address: MacAddr) -> Option<&Bay> {
        self.bays.iter().find(|bay| self.sim.address(bay.car) == address)
    }

    pub(super) fn wall_time(&self, record: &Record) -> SystemTime {
        self.epoch + (record.time - Instant::ZERO)
    }

    /// The time since the cars were plugged in.
    pub(super) fn story_time(record: &Record) -> Duration {
        record.time - (Instant::ZERO + ARRIVAL)
    }
}

/// Every bay has the same root, since the seed decides it.
#[cfg(feature = "secure")]
fn add_with_certificates(sim: &mut Simulation, model: &CarModel) -> Result<(Station, Station), Failure> {
    use slac::secure::{Policy, TestPki};

    let mut pki = TestPki::new(SEED);
    let charger = sim.add_secure_charger(slac::Config::default(), &pki.charger(Policy::Required))?;
    Ok((charger, sim.add_secure_car(model, &pki.car(Policy::Required))))
}

#[cfg(not(feature = "secure"))]
fn add_with_certificates(_: &mut Simulation, _: &CarModel) -> Result<(Station, Station), Failure> {
    Err(Failure::usage("this build of evse-agent leaves out the cargo feature secure"))
}
