//! Judges one charger by what goes in and out of it, and takes none of its events on trust.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mme::{
    AttenProfileInd, Frame, Header, MacAddr, Message, MmType, Nmk, QcaAttenProfileInd, RunId, SlacMatchCnf,
};
use slac::{Command, Instant, Pilot, Status};

use super::Rule;
use super::louder_car::Choices;
use super::meddling::{Meddling, is_reset};
use crate::{Happening, Record, Simulation, Station, Storage};

/// A shorter state A may be a bouncing contact.
const UNPLUG: Duration = Duration::from_millis(100);

/// The 10 s in which a modem may settle, the charger's margin, and a confirmation that is slow to arrive.
pub(super) const SETTLING: Duration = Duration::from_secs(12);
/// A reset this soon after a key is the one that follows it.
const RESET_AFTER_KEY: Duration = Duration::from_secs(2);
/// The longest that a charger waits for a modem to boot.
const BOOTING: Duration = Duration::from_secs(10);

/// For each key that went out at a site: the charger, and the plug-in.
pub(super) type Ledger = BTreeMap<[u8; 16], (Station, u64)>;

pub(super) struct Oracle {
    pub(super) charger: Station,
    /// While the pilot is in A: from when on that is an unplug.
    empty_from: Option<Instant>,
    visit: Visit,
    modem_key: Option<Nmk>,
    key_loaded_at: Instant,
    /// Until then, nothing tells the charger whether the modem still has its key.
    pub(super) settling_until: Instant,
    /// The modem has named a network to this process while it was alone in it.
    pub(super) has_named_network: bool,
    modem_lost_key: bool,
    /// The charger asked for a restart or lost its interface for no harmless reason, so it must doubt the key.
    warned: bool,
    pub(super) meddling: Meddling,
}

/// What the charger has learnt during one plug-in.
#[derive(Default)]
struct Visit {
    number: u64,
    profiled: BTreeSet<MacAddr>,
    measured: BTreeSet<(MacAddr, RunId)>,
    chose_us: BTreeSet<(MacAddr, RunId)>,
    choices: Choices,
}

impl Oracle {
    pub(super) fn new(charger: Station) -> Self {
        Self {
            charger,
            empty_from: Some(Instant::ZERO),
            visit: Visit::default(),
            modem_key: None,
            key_loaded_at: Instant::ZERO,
            settling_until: Instant::ZERO,
            has_named_network: false,
            modem_lost_key: false,
            warned: false,
            meddling: Meddling::default(),
        }
    }

    /// Returns whether the record is of a key going out.
    pub(super) fn judge(
        &mut self,
        record: &Record,
        sim: &Simulation,
        ledger: &mut Ledger,
    ) -> Result<bool, Rule> {
        if let Happening::Command(_) = record.what {
            self.visit.choices.forget_reports();
        }
        let modem = sim.modem(self.charger);
        self.meddling.judge(record, modem)?;
        match &record.what {
            Happening::Sent(frame)
                if Header::parse(frame).is_ok_and(|it| is_reset(it.mmtype, modem.config.kind)) =>
            {
                self.follow_reset(record.time);
            }
            Happening::Sent(frame) => return self.judge_sent(frame, record.time, ledger),
            Happening::Received(frame) => self.judge_received(frame, record.time, sim)?,
            Happening::Command(Command::Pilot(state)) => self.follow_pilot(*state, record.time),
            Happening::Command(Command::InterfaceDown) => self.warned |= record.time > self.settling_until,
            Happening::ModemRestarted => self.modem_lost_key = modem.config.storage != Storage::Flash,
            Happening::KeyLoaded(key) => {
                self.modem_key = Some(key.clone());
                self.key_loaded_at = record.time;
                self.settling_until = record.time + SETTLING;
                self.modem_lost_key = false;
                self.warned = false;
            }
            _ => {}
        }
        Ok(false)
    }

    /// After the reset that follows a key, a charger may trust the modem's flash until it has settled.
    fn follow_reset(&mut self, now: Instant) {
        if self.meddling.resets_after_each_key && now - self.key_loaded_at < RESET_AFTER_KEY {
            self.settling_until = now + BOOTING + SETTLING;
        } else {
            self.warned = true;
        }
    }

    fn follow_pilot(&mut self, state: Pilot, now: Instant) {
        if state == Pilot::A {
            self.empty_from.get_or_insert(now + UNPLUG);
        } else if self.empty_from.take().is_some_and(|from| from <= now) {
            self.visit = Visit { number: self.visit.number + 1, ..Visit::default() };
        }
    }

    fn judge_received(&mut self, frame: &[u8], now: Instant, sim: &Simulation) -> Result<(), Rule> {
        if !self.has_named_network
            && let Some(Message::QcaNwInfoCnf(answer)) = message(frame)
        {
            self.has_named_network = answer.networks.iter().any(|network| network.stations.is_empty());
        }
        let is_slac =
            |header: &Header<'_>| header.mmtype.is_slac() || header.mmtype == MmType::QCA_ATTEN_PROFILE_IND;
        let Some(header) = Header::parse(frame).ok().filter(is_slac) else { return Ok(()) };
        let telling = matches!(
            header.mmtype,
            MmType::ATTEN_PROFILE_IND | MmType::QCA_ATTEN_PROFILE_IND | MmType::SLAC_MATCH_REQ
        );
        match telling.then(|| message(frame)).flatten() {
            Some(
                Message::AttenProfileInd(AttenProfileInd { pev_mac, groups })
                | Message::QcaAttenProfileInd(QcaAttenProfileInd { pev_mac, groups }),
            ) if header.source == sim.modem(self.charger).address() && !groups.is_empty() => {
                self.visit.profiled.insert(pev_mac);
            }
            Some(Message::SlacMatchReq(request)) => {
                self.visit.choices.note_match_request(header.source, now);
                if request.evse_mac == sim.address(self.charger) {
                    self.visit.chose_us.insert((request.pev_mac, request.run_id));
                }
            }
            _ => {}
        }
        let bounded =
            |status: Status| status.requests <= Status::MAX_REQUESTS && status.runs <= Status::MAX_RUNS;
        require(sim.status(self.charger).is_none_or(bounded), Rule::TablesAreBounded)
    }

    fn judge_sent(&mut self, frame: &[u8], now: Instant, ledger: &mut Ledger) -> Result<bool, Rule> {
        let Ok(Header { destination, mmtype, .. }) = Header::parse(frame) else { return Ok(false) };

        if !mmtype.is_slac() {
            return Ok(false);
        }
        require(self.empty_from.is_none_or(|from| now < from), Rule::SilentWhileUnoccupied)?;
        match message(frame) {
            Some(Message::AttenCharInd(report)) if self.visit.profiled.contains(&report.pev_mac) => {
                if self.visit.measured.insert((report.pev_mac, report.run_id)) {
                    self.visit.choices.note_first_report(&report, now);
                } else {
                    self.visit.choices.note_further_report(&report);
                }
            }
            Some(Message::SlacMatchCnf(grant)) => {
                require(
                    !self.visit.choices.must_wait(destination, grant.run_id, now),
                    Rule::KeyWaitsForLouderCar,
                )?;
                self.visit.choices.forget_reports();
                self.meddling.note_match(&grant, now);
                return self.judge_key(destination, &grant, ledger).map(|()| true);
            }
            _ => {}
        }
        Ok(false)
    }

    fn judge_key(&self, receiver: MacAddr, grant: &SlacMatchCnf, ledger: &mut Ledger) -> Result<(), Rule> {
        let run = (receiver, grant.run_id);
        require(self.visit.measured.contains(&run), Rule::KeyOnlyIfMeasured)?;
        require(self.visit.chose_us.contains(&run), Rule::KeyOnlyIfChosen)?;
        let known_lost = self.modem_lost_key && self.warned;
        require(self.modem_key.as_ref() == Some(&grant.nmk) && !known_lost, Rule::KeyIsTheModems)?;
        let user = (self.charger, self.visit.number);
        require(*ledger.entry(*grant.nmk.expose()).or_insert(user) == user, Rule::KeyServesOnce)
    }
}

pub(super) fn require(holds: bool, rule: Rule) -> Result<(), Rule> {
    if holds { Ok(()) } else { Err(rule) }
}

fn message(frame: &[u8]) -> Option<Message> {
    Frame::decode(frame).ok().map(|frame| frame.message)
}
