//! An EV charger as a MASH device: the charger's facts become attributes, and the zones' limits become
//! what each connector may offer its car.
//!
//! Call [`Charger::report`] whenever a connector's facts change. After that, after
//! [`Charger::set_override`], and whenever the device's [`changes`](mash::device::Device::changes) say so,
//! call [`Charger::allowances`] and obey them.

mod allowance;
mod connector;
mod settings;

use std::sync::{Mutex, MutexGuard, PoisonError};

use keystore::Store;
use mash::clock::Clock;
use mash::device::{Config, Device, Endpoint, Error, Listener};
use mash::wire::ids::feature;

pub use allowance::{Allowance, Source};
pub use connector::{Facts, Fault, Meter, Pilot};
pub use settings::Settings;

use crate::allowance::Wish;
use crate::connector::Connector;

const E_MOBILITY: u8 = 3;
const EV_CHARGER: u8 = 5;
const EMOB_CAPABILITY: u32 = 0x8;
/// Grid power limitation: the base, consumption, measurement and override.
const GPL: (u16, u32) = (1, 0b1_1011);
/// Monitoring: Measurement, Electrical and Status.
const MPD: (u16, u32) = (2, 0b111);
/// EV charging: the base and limits for each phase. We learn neither a car's charge nor its demand.
const EVC: (u16, u32) = (3, 0b101);

/// A running MASH device with one endpoint for each connector. Connector 0 is endpoint 1.
#[derive(Debug)]
pub struct Charger {
    device: Device,
    clock: Clock,
    settings: Settings,
    connectors: Mutex<Connectors>,
}

#[derive(Debug)]
struct Connectors {
    all: Vec<Connector>,
    /// Those in use, in the order in which their cars came.
    queue: Vec<usize>,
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
        config.endpoints = names.iter().map(|name| endpoint(&settings).with_label(name)).collect();
        let connectors =
            Connectors { all: vec![Connector::default(); names.len()], queue: Vec::new() }.into();
        let clock = config.clock.clone();
        Ok(Self { device: Device::start(config, store, listener)?, clock, settings, connectors })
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
        let endpoint = endpoint_of(connector);
        let mut connectors = self.connectors();
        let Connectors { all, queue } = &mut *connectors;
        let known = all.get_mut(connector).ok_or(Error::NoEndpoint(endpoint))?;
        match (known.facts.plugged, facts.plugged) {
            (false, true) => queue.push(connector),
            (true, false) => {
                queue.retain(|waiting| *waiting != connector);
                self.device.set_override(endpoint, false)?;
            }
            _ => {}
        }
        known.update(facts, self.clock.now());
        drop(connectors);
        self.allowances().map(drop)
    }

    /// The button on the charger: lifts the limits that the settings name, until the next unplug.
    pub fn set_override(&self, connector: usize, active: bool) -> Result<(), Error> {
        self.device.set_override(endpoint_of(connector), active)
    }

    /// What each connector may offer now. Also brings the attributes that depend on that up to date.
    pub fn allowances(&self) -> Result<Vec<Allowance>, Error> {
        let wish = |connector| {
            let control = self.device.control(endpoint_of(connector));
            control.map(|control| Wish::from(&control)).ok_or(Error::NoEndpoint(endpoint_of(connector)))
        };
        let connectors = self.connectors();
        let wishes = (0..connectors.all.len()).map(wish).collect::<Result<Vec<_>, _>>()?;
        let allowances = allowance::divide(&self.settings, &wishes, &connectors.queue);
        for (index, (connector, allowance)) in connectors.all.iter().zip(&allowances).enumerate() {
            for (feature, attributes) in connector.features(allowance.amperes == 0) {
                self.device.set(endpoint_of(index), feature, attributes)?;
            }
        }
        Ok(allowances)
    }

    fn connectors(&self) -> MutexGuard<'_, Connectors> {
        self.connectors.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn endpoint_of(connector: usize) -> u8 {
    u8::try_from(connector).map_or(u8::MAX, |index| index.saturating_add(1))
}

fn endpoint(settings: &Settings) -> Endpoint {
    let mut endpoint = Endpoint::new(EV_CHARGER)
        .with_capabilities(EMOB_CAPABILITY)
        .with_limits(settings.limits())
        .with_feature(feature::ELECTRICAL, settings.electrical());
    for (feature, attributes) in Connector::default().features(false) {
        endpoint = endpoint.with_feature(feature, attributes);
    }
    [GPL, MPD, EVC]
        .into_iter()
        .fold(endpoint, |endpoint, (case, scenarios)| endpoint.with_use_case(case, scenarios))
}
