//! An EV charger as a MASH device: the charger's facts become attributes, and the zones' limits become
//! what each connector may offer its car.
//!
//! Call [`Charger::report`] whenever a connector's facts change. After that, after
//! [`Charger::set_override`], and whenever [`Charger::changed`] returns,
//! call [`Charger::allowances`] and obey them.

mod allowance;
mod car;
mod connector;
mod course;
mod overview;
mod pacing;
pub mod planner;
mod planning;
mod settings;
mod share;
mod steering;
mod supply;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keystore::Store;
use mash::clock::Clock;
use mash::device::{Changes, Config, Device, Endpoint, Error, Listener};
use mash::wire::ChargingMode;
use mash::wire::ids::feature;
use tokio::sync::watch;

pub use allowance::{Allowance, Source};
pub use car::{Car, IdKind};
pub use connector::{Facts, Fault, Meter, Pilot};
pub use course::Strategy;
pub use overview::Overview;
pub use settings::{Rating, Settings};

use crate::connector::Connector;
use crate::steering::Steering;

const WAVER: Duration = Duration::from_millis(10);
const E_MOBILITY: u8 = 3;
const EV_CHARGER: u8 = 5;
const EMOB_CAPABILITY: u32 = 0x8;
/// Grid power limitation: the base, consumption, measurement and override.
const GPL: (u16, u32) = (1, 0b1_1011);
/// Monitoring: Measurement, Electrical and Status.
const MPD: (u16, u32) = (2, 0b111);
/// EV charging: all but feeding back.
const EVC: (u16, u32) = (3, 0b11_0111);
/// Incentives: the base, EnergyControl and Measurement.
const ITPCM: (u16, u32) = (6, 0b111);
/// Power envelope: the base and Measurement.
const POEN: (u16, u32) = (8, 0b11);
/// Demand forecast.
const PODF: (u16, u32) = (9, 0b1);
/// Time-of-use tariff.
const TOUT: (u16, u32) = (10, 0b1);
/// The surplus modes are not among them, since nothing tells us the surplus.
const MODES: [ChargingMode; 3] = [ChargingMode::Off, ChargingMode::PriceOptimised, ChargingMode::Scheduled];

/// A running MASH device with one endpoint for each connector. Connector 0 is endpoint 1.
#[derive(Debug)]
pub struct Charger {
    device: Device,
    clock: Clock,
    settings: Settings,
    steering: Mutex<Steering>,
    /// The device's changes since the allowances were last asked for.
    unseen: Mutex<Changes>,
    /// When time alone next changes an allowance, on the steady clock.
    deadline: watch::Sender<Option<Duration>>,
}

impl Charger {
    /// Fills in the endpoints of `config` for connectors with these `names`, and starts the device.
    pub fn start(
        mut config: Config,
        settings: Settings,
        names: &[&str],
        store: Store,
        listener: impl Listener,
    ) -> Result<Self, Error> {
        settings.check()?;
        config.info.categories = vec![E_MOBILITY];
        config.endpoints = names.iter().map(|name| endpoint(&settings, name)).collect();
        let clock = config.clock.clone();
        let device = Device::start(config, store, listener)?;
        let charger = Self {
            steering: Steering::new(names.iter().map(|name| settings.supply(name))).into(),
            unseen: device.changes().into(),
            deadline: watch::Sender::new(None),
            device,
            clock,
            settings,
        };
        charger.steer().map(|_| charger)
    }

    /// The device, for its zones, window and setup code.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Stops the device in an orderly way.
    pub async fn stop(self) {
        self.device.stop().await;
    }

    /// Takes a connector's present facts. An unplug ends its override.
    pub fn report(&self, connector: usize, facts: Facts) -> Result<(), Error> {
        lock(&self.steering).report(connector, facts, &self.device, &self.clock)?;
        self.steer().map(drop)
    }

    /// The button on the charger: lifts the limits that the settings name, until the next unplug.
    pub fn set_override(&self, connector: usize, active: bool) -> Result<(), Error> {
        self.device.set_override(endpoint_of(connector), active)
    }

    /// What each connector may offer now. Also brings the attributes that depend on that up to date.
    pub fn allowances(&self) -> Result<Vec<Allowance>, Error> {
        *lock(&self.unseen) = self.device.changes();
        self.steer()
    }

    /// Returns once the [`allowances`](Self::allowances) may differ from those last returned, because of a zone
    /// or because time has passed. Safe to cancel.
    pub async fn changed(&self) {
        let (mut changes, mut deadline) = (lock(&self.unseen).clone(), self.deadline.subscribe());
        let at = *deadline.borrow_and_update();
        tokio::select! {
            biased;
            () = changes.next() => {}
            _ = deadline.changed() => {}
            () = self.clock.sleep_until_steady(at.unwrap_or_default()), if at.is_some() => {}
        }
    }

    /// A connector's prices, limits and plan, as of the last [`allowances`](Self::allowances).
    pub fn overview(&self, connector: usize) -> Option<Overview> {
        Overview::of(lock(&self.steering).bays.get(connector)?, &self.settings, self.clock.now())
    }

    fn steer(&self) -> Result<Vec<Allowance>, Error> {
        let mut steering = lock(&self.steering);
        let (allowances, next) = steering.steer(&self.settings, &self.device, &self.clock)?;
        // A deadline that comes from the date is read anew each time, and so wavers a little.
        self.deadline.send_if_modified(|known| {
            let is_sooner = next.is_some_and(|next| known.is_none_or(|known| next + WAVER < known));
            *known = next;
            is_sooner
        });
        Ok(allowances)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn endpoint_of(connector: usize) -> u8 {
    u8::try_from(connector).map_or(u8::MAX, |index| index.saturating_add(1))
}

fn endpoint(settings: &Settings, name: &str) -> Endpoint {
    let rating = settings.supply(name);
    let mut endpoint = Endpoint::new(EV_CHARGER)
        .with_label(name)
        .with_capabilities(EMOB_CAPABILITY)
        .with_limits(settings.limits(rating))
        .with_signals()
        .with_modes(&MODES)
        .with_feature(feature::ELECTRICAL, rating.add_to(settings.electrical(rating)));
    for (feature, attributes) in Connector::default().features(settings, None) {
        endpoint = endpoint.with_feature(feature, attributes);
    }
    [GPL, MPD, EVC, ITPCM, POEN, PODF, TOUT]
        .into_iter()
        .fold(endpoint, |endpoint, (case, scenarios)| endpoint.with_use_case(case, scenarios))
}
