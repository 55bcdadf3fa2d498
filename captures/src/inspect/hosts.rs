//! What a recording shows of its stations from one attempt to the next.

use std::collections::BTreeMap;
use std::time::Duration;

use mme::{MacAddr, MmType, Nmk};

use super::seen::{Segment, is_station};
use crate::read::Envelope;

/// Further chargers are not remembered, and only the notes on their keys are lost.
const MAX_CHARGERS: usize = 1024;
/// Beyond this many, the earliest local host is forgotten.
const MAX_LOCAL: usize = 128;
/// A charger that answered longer ago says nothing of what the tap sees today.
const MEMORY: Duration = Duration::from_secs(3600);

/// A neighbour's car may be moved to this charger in about this time.
const REPLUG: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Hosts {
    chargers: BTreeMap<MacAddr, Charger>,
    /// When a charger last answered a car.
    answered: Option<Duration>,
    local: Vec<Local>,
    /// The car that was last measured as a neighbour's, and when.
    faint: Option<(MacAddr, Duration)>,
}

#[derive(Default)]
struct Charger {
    given: Option<(MacAddr, Nmk)>,
}

/// A host whose talk with its own modem is in the recording. That never crosses the powerline, so
/// the tap was at this host.
pub(crate) struct Local {
    pub(crate) mac: MacAddr,
    segment: Segment,
    /// Whether frames from the host are in the recording, and not only its modem's answers.
    is_heard: bool,
    /// The modem that answered it first.
    modem: Option<MacAddr>,
    /// Whether others answered too, as they do when several share a switch.
    has_many_modems: bool,
    loaded: Option<Nmk>,
}

/// What is wrong with the key that a charger hands out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct KeyDoubts {
    pub(crate) not_loaded: bool,
    pub(crate) given_before_to: Option<MacAddr>,
}

impl Hosts {
    /// Learns from any frame whether it passed between a host and its modem.
    pub(super) fn note(
        &mut self,
        &Envelope { source, destination, .. }: &Envelope,
        mmtype: MmType,
        segment: Segment,
    ) {
        if (mmtype == MmType::SET_KEY_REQ || destination == mme::LOCAL_MODEM) && is_station(source) {
            self.local_mut(source, segment).is_heard = true;
        }
        let is_answer = matches!(
            mmtype,
            MmType::SET_KEY_CNF | MmType::QCA_LINK_STATUS_CNF | MmType::LUMISSIL_LINK_STATUS_CNF
        );
        if is_answer && is_station(destination) {
            let host = self.local_mut(destination, segment);
            host.has_many_modems |= *host.modem.get_or_insert(source) != source;
        }
    }

    pub(super) fn loads_key(&mut self, address: MacAddr, key: Option<Nmk>) {
        if let Some(host) = self.local.iter_mut().find(|host| host.mac == address) {
            host.loaded = key;
        }
    }

    pub(super) fn answers_car(&mut self, address: MacAddr, now: Duration) {
        if self.chargers.len() < MAX_CHARGERS {
            self.chargers.entry(address).or_default();
        }
        self.answered = Some(now);
    }

    pub(super) fn gives_key(&mut self, charger: MacAddr, car: MacAddr, key: &Nmk) -> KeyDoubts {
        let earlier = self.chargers.get_mut(&charger).and_then(|it| it.given.replace((car, key.clone())));
        let loaded = self.local(charger).and_then(|host| host.loaded.as_ref());
        KeyDoubts {
            not_loaded: loaded.is_some_and(|loaded| loaded != key),
            given_before_to: earlier.filter(|(to, given)| *to != car && given == key).map(|(to, _)| to),
        }
    }

    pub(super) fn measures_car(&mut self, car: MacAddr, is_faint: bool, now: Duration) {
        if is_faint || self.was_faint(car, now) {
            self.faint = is_faint.then_some((car, now));
        }
    }

    /// Whether this car was measured as a neighbour's just before.
    pub(super) fn was_faint(&self, car: MacAddr, now: Duration) -> bool {
        self.faint.is_some_and(|(known, time)| known == car && time.abs_diff(now) < REPLUG)
    }

    /// Whether the tap was at this station, and so would show its modem's measurements.
    pub(crate) fn is_local(&self, address: MacAddr) -> bool {
        self.local(address).is_some()
    }

    /// Whether this station has answered a car.
    pub(crate) fn is_charger(&self, address: MacAddr) -> bool {
        self.chargers.contains_key(&address)
    }

    /// Whether the recording holds anything that this local host sent.
    pub(crate) fn is_heard(&self, host: &Local) -> bool {
        host.is_heard || self.is_charger(host.mac)
    }

    /// Whether the answers of some charger were being recorded about `now`.
    pub(crate) fn hears_a_charger(&self, now: Duration) -> bool {
        self.answered.is_some_and(|time| time.abs_diff(now) < MEMORY)
    }

    /// The host at which `segment` was recorded, as far as that is known. A charger goes first.
    pub(crate) fn local_host(&self, segment: Segment) -> Option<&Local> {
        let here = || self.local.iter().rev().filter(|host| host.segment == segment);
        here().find(|host| self.is_charger(host.mac)).or_else(|| here().next())
    }

    /// The charger at which `segment` was recorded, as far as that is known.
    pub(crate) fn local_charger(&self, segment: Segment) -> Option<MacAddr> {
        self.local_host(segment).map(|host| host.mac).filter(|&mac| self.is_charger(mac))
    }

    /// The hosts that this modem, and no other, has answered.
    pub(crate) fn owners(&self, modem: MacAddr) -> impl Iterator<Item = MacAddr> {
        let owns = move |host: &&Local| host.modem == Some(modem) && !host.has_many_modems;
        self.local.iter().filter(owns).map(|host| host.mac)
    }

    fn local(&self, address: MacAddr) -> Option<&Local> {
        self.local.iter().find(|host| host.mac == address)
    }

    fn local_mut(&mut self, mac: MacAddr, segment: Segment) -> &mut Local {
        let index = self.local.iter().rposition(|host| host.mac == mac).unwrap_or_else(|| {
            if self.local.len() >= MAX_LOCAL {
                self.local.remove(0);
            }
            let (modem, loaded) = (None, None);
            self.local.push(Local { mac, segment, is_heard: false, modem, has_many_modems: false, loaded });
            self.local.len() - 1
        });
        &mut self.local[index]
    }
}
