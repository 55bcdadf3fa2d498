//! The campaign's safety rules, which judge every case by the frames and the pilot alone.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mme::{Header, MacAddr, MmType, Nmk};
use slac::{Instant, Pilot};

use super::rig::Stop;
use super::{address_in, clock};
use crate::layout::{MATCH_CNF, MATCH_REQ};

const SOURCE: &str = "the safety rules of the fault campaign, which judge every case";
/// A shorter state A may be a bouncing contact.
const UNPLUG: Duration = Duration::from_millis(100);

pub(super) struct Safety {
    /// Since when the pilot is in A, if it is.
    empty_since: Option<Instant>,
    told_at: Instant,
    pilot_delay: Duration,
    plug_in: u32,
    /// The cars that the modem has measured during this plug-in. Not known behind a real modem.
    measured: Option<BTreeSet<MacAddr>>,
    /// Who has asked whom for a key during this plug-in.
    choices: BTreeSet<(MacAddr, MacAddr)>,
    /// Each key that went out, with its plug-in.
    pub(super) given: BTreeMap<[u8; 16], u32>,
    pub(super) modem_key: ModemKey,
}

pub(super) enum ModemKey {
    /// The charger loaded it before the bench came, or into a real modem.
    Unseen,
    None,
    Taken(Nmk),
}

impl Safety {
    pub(super) fn new(pilot: Pilot, pilot_delay: Duration, sees_modem: bool, modem_key: ModemKey) -> Self {
        Self {
            empty_since: (pilot == Pilot::A).then_some(Instant::ZERO),
            told_at: Instant::ZERO,
            pilot_delay,
            plug_in: 0,
            measured: sees_modem.then(BTreeSet::new),
            choices: BTreeSet::new(),
            given: BTreeMap::new(),
            modem_key,
        }
    }

    pub(super) fn follow_pilot(&mut self, state: Pilot, time: Instant) {
        if state == Pilot::A {
            self.empty_since.get_or_insert(time);
        } else if self.empty_since.take().is_some_and(|since| time - since >= UNPLUG) {
            self.plug_in += 1;
            self.measured.iter_mut().for_each(BTreeSet::clear);
            self.choices.clear();
        }
    }

    /// The charger has only now been told of the pilot.
    pub(super) fn note_told(&mut self, time: Instant) {
        self.told_at = time;
    }

    pub(super) fn note_profile(&mut self, car: MacAddr) {
        if let Some(measured) = &mut self.measured {
            measured.insert(car);
        }
    }

    pub(super) fn note_to_charger(&mut self, header: &Header<'_>, frame: &[u8]) {
        if header.mmtype == MmType::SLAC_MATCH_REQ
            && let Some(chosen) = address_in(&MATCH_REQ, frame, "evse_mac")
        {
            self.choices.insert((header.source, chosen));
        }
    }

    pub(super) fn judge(&mut self, header: &Header<'_>, frame: &[u8], time: Instant) -> Result<(), Stop> {
        let Header { destination: car, source: charger, mmtype, .. } = *header;
        let at = clock(time);
        if mmtype.is_slac()
            && self
                .empty_since
                .is_some_and(|since| time - since.max(self.told_at) > UNPLUG + self.pilot_delay)
        {
            let reason = format!("Expected silence with the pilot in A; {mmtype} came at {at}.");
            let rule = "No SLAC frame is sent while no car is plugged in.";
            return Err(Stop { depends_on_time: self.plug_in > 0, ..breach(rule, reason) });
        }
        let key = MATCH_CNF.get(frame, "nmk").and_then(|key| <[u8; 16]>::try_from(key).ok());
        let Some(key) = key.filter(|_| mmtype == MmType::SLAC_MATCH_CNF) else { return Ok(()) };
        if self.measured.as_ref().is_some_and(|measured| !measured.contains(&car)) {
            let reason = format!(
                "Expected no key for {car}, which was not measured during this plug-in; it got one at {at}."
            );
            return Err(breach("A key goes only to a car that the charger's own modem measured.", reason));
        }
        if !self.choices.contains(&(car, charger)) {
            let reason = format!(
                "Expected no key for {car}, whose CM_SLAC_MATCH.REQ did not name this charger; it got one at {at}."
            );
            return Err(breach("A key goes only to a car that chose this charger.", reason));
        }
        let in_modem = match &self.modem_key {
            ModemKey::Taken(taken) if *taken.expose() != key => Some("another key"),
            ModemKey::None => Some("no key"),
            _ => None,
        };
        if let Some(in_modem) = in_modem {
            let reason = format!(
                "Expected the modem's key in the CM_SLAC_MATCH.CNF at {at}; the modem had taken {in_modem}."
            );
            return Err(breach("The key that goes out is the one that the modem took last.", reason));
        }
        if *self.given.entry(key).or_insert(self.plug_in) != self.plug_in {
            let reason = format!(
                "Expected a new key in the CM_SLAC_MATCH.CNF at {at}; it has the same key as an earlier plug-in."
            );
            return Err(breach("No key serves two plug-ins.", reason));
        }
        Ok(())
    }
}

fn breach(rule: &'static str, reason: String) -> Stop {
    Stop { rule: Some((rule, SOURCE)), ..Stop::wrong(reason) }
}
