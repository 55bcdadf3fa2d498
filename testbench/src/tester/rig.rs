//! The tester's one way to the charger and the clock. Virtual and real time differ only behind it.

use std::time::Duration;

use slac::{Instant, Pilot};

use crate::Verdict;
use crate::case::step::Dlink;
use crate::declaration::Abilities;

pub(crate) trait Rig {
    /// The next arrival from before `until`, with its time. Without one, `until` has passed.
    fn wait(&mut self, until: Instant) -> Result<Option<(Instant, Arrival)>, Stop>;
    /// Sends a frame that was meant to leave at `due`, and returns when it did.
    fn send(&mut self, frame: &[u8], due: Instant) -> Instant;
    /// Begins to carry out an order that was meant for `due`, and returns when it did.
    fn tell(&mut self, order: Order, due: Instant) -> Result<Instant, Stop>;
    /// Whether an order is still on its way to the charger.
    fn is_telling(&self) -> bool;
    /// What the charger has printed.
    fn output(&mut self) -> Vec<u8>;
}

pub(crate) enum Arrival {
    Frame(Vec<u8>),
    Event(String),
}

#[derive(Clone, Copy)]
pub(crate) enum Order {
    Pilot(Pilot),
    Dlink(Dlink),
    Carrier(bool),
    Restart,
}

/// Why a case ends before its last step.
pub(crate) struct Stop {
    pub(crate) verdict: Verdict,
    pub(crate) reason: String,
    /// The rule and its source, where they are not the case's own.
    pub(crate) rule: Option<(&'static str, &'static str)>,
    pub(crate) depends_on_time: bool,
}

impl Stop {
    /// Something came early, late or not at all.
    pub(crate) fn untimely(reason: String) -> Self {
        Self { depends_on_time: true, ..Self::wrong(reason) }
    }

    /// Something was wrong, whenever it came.
    pub(crate) fn wrong(reason: String) -> Self {
        Self { verdict: Verdict::Fail, reason, rule: None, depends_on_time: false }
    }

    /// The charger crashed, hung or flooded.
    pub(crate) fn unruly(reason: String) -> Self {
        let rule = ("A charger keeps running, and keeps within bounds.", "the bench's own limits");
        Self { rule: Some(rule), ..Self::wrong(reason) }
    }

    pub(crate) fn inconclusive(reason: String) -> Self {
        Self { verdict: Verdict::Inconclusive, ..Self::wrong(reason) }
    }
}

/// What the tester must know of its rig.
#[derive(Clone)]
pub(crate) struct Terms {
    pub(crate) abilities: Abilities,
    /// The time that a charger gets to learn of a change of the pilot, before a car speaks.
    pub(crate) pilot_delay: Duration,
    /// The longest wait for a new charger's first key.
    pub(crate) key_wait: Duration,
    /// From that key to the first step.
    pub(crate) settle_time: Duration,
    pub(crate) longest_idle: Duration,
    /// The address that the car must use behind a real modem.
    pub(crate) car_address: Option<mme::MacAddr>,
    /// The key that a running charger loaded in an earlier case.
    pub(crate) earlier_key: Option<(mme::Nmk, mme::Nid)>,
    pub(crate) seed: u64,
}
