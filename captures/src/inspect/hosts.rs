//! What a recording shows of its stations from one attempt to the next.

use std::collections::BTreeMap;

use mme::{MacAddr, Nmk};

use super::seen::Segment;

/// Further stations are not remembered, and only the notes on their keys are lost.
const MAX_HOSTS: usize = 1024;

#[derive(Default)]
pub(crate) struct Hosts(BTreeMap<MacAddr, Host>);

struct Host {
    segment: Segment,
    answers_cars: bool,
    loads_keys: bool,
    loaded: Option<Nmk>,
    given: Option<(MacAddr, Nmk)>,
}

/// What is wrong with the key that a charger hands out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct KeyDoubts {
    pub(crate) not_loaded: bool,
    pub(crate) given_before_to: Option<MacAddr>,
}

impl Hosts {
    pub(super) fn loads_key(&mut self, address: MacAddr, segment: Segment, key: Option<Nmk>) {
        if let Some(host) = self.host(address, segment) {
            host.loads_keys = true;
            host.loaded = key;
        }
    }

    pub(super) fn answers_car(&mut self, address: MacAddr, segment: Segment) {
        if let Some(host) = self.host(address, segment) {
            host.answers_cars = true;
        }
    }

    pub(super) fn gives_key(&mut self, charger: MacAddr, car: MacAddr, key: &Nmk) -> KeyDoubts {
        let Some(host) = self.0.get_mut(&charger) else { return KeyDoubts::default() };
        let earlier = host.given.replace((car, key.clone()));
        KeyDoubts {
            not_loaded: host.loaded.as_ref().is_some_and(|loaded| loaded != key),
            given_before_to: earlier.filter(|(to, given)| *to != car && given == key).map(|(to, _)| to),
        }
    }

    /// Whether the recording shows this station talking to its own modem, and so would show that
    /// modem's measurements.
    pub(crate) fn is_local(&self, address: MacAddr) -> bool {
        self.0.get(&address).is_some_and(|host| host.loads_keys)
    }

    /// The charger at which `segment` was recorded, as far as that is known.
    pub(crate) fn local_charger(&self, segment: Segment) -> Option<MacAddr> {
        let is_it = |host: &Host| host.segment == segment && host.loads_keys && host.answers_cars;
        self.0.iter().find(|(_, host)| is_it(host)).map(|(&address, _)| address)
    }

    fn host(&mut self, address: MacAddr, segment: Segment) -> Option<&mut Host> {
        if self.0.len() >= MAX_HOSTS {
            return self.0.get_mut(&address);
        }
        let new = Host { segment, answers_cars: false, loads_keys: false, loaded: None, given: None };
        Some(self.0.entry(address).or_insert(new))
    }
}
