//! Judges whether a charger leaves a healthy modem alone.

use mme::{Header, MmType, Nmk, RunId, SlacMatchCnf};
use slac::timing::TT_MATCH_JOIN;
use slac::{Command, Event, Instant, ModemKind};

use super::Rule;
use super::oracle::require;
use crate::{Happening, Modem, Record};

/// From outside, this many matches in a row without a link look like a fault of the modem.
const FAILED_JOINS: u8 = 2;

#[derive(Default)]
pub(super) struct Meddling {
    /// The storm has harmed the modem or its interface, so the charger may have evidence that we cannot see.
    pub(super) is_excused: bool,
    pub(super) resets_after_each_key: bool,
    has_key_without_reset: bool,
    matches_without_link: u8,
    latest_match: Option<(Nmk, RunId)>,
    /// Since when a car has been joining.
    joining_since: Option<Instant>,
}

impl Meddling {
    pub(super) fn note_match(&mut self, grant: &SlacMatchCnf, now: Instant) {
        let this_match = Some((grant.nmk.clone(), grant.run_id));
        self.matches_without_link = self.matches_without_link.saturating_add(1);
        if self.latest_match != this_match {
            self.latest_match = this_match;
            self.joining_since = Some(now);
        }
    }

    pub(super) fn judge(&mut self, record: &Record, modem: &Modem) -> Result<(), Rule> {
        if self.is_excused {
            return Ok(());
        }
        let mmtype = record.frame().and_then(|frame| Header::parse(frame).ok()).map(|header| header.mmtype);
        match (&record.what, mmtype) {
            (Happening::Charger(Event::ModemFault(_)), _) => return Err(Rule::HealthyModemIsLeftAlone),
            (Happening::Sent(_), Some(mmtype)) if is_reset(mmtype, modem.config.kind) => {
                let follows_key = self.resets_after_each_key && self.has_key_without_reset;
                self.has_key_without_reset = false;
                require(
                    follows_key || self.matches_without_link >= FAILED_JOINS,
                    Rule::HealthyModemIsLeftAlone,
                )?;
            }
            (Happening::Sent(_), Some(MmType::SET_KEY_REQ)) => {
                let is_joining = self.joining_since.is_some_and(|since| record.time - since < TT_MATCH_JOIN);
                require(!is_joining || modem.key().is_none(), Rule::NoKeyWhileJoining)?;
            }
            (Happening::KeyLoaded(_), _) => self.has_key_without_reset = true,
            (Happening::Charger(Event::LinkUp(_)), _) => {
                self.matches_without_link = 0;
                self.joining_since = None;
            }
            // A healthy modem may drop the carrier, and that ends no match.
            (Happening::Command(Command::InterfaceDown | Command::InterfaceUp(_)), _) => {}
            // The pilot or a higher layer may end the match, and a car may begin another.
            (Happening::Command(_), _) | (Happening::Received(_), Some(MmType::SLAC_MATCH_REQ)) => {
                self.joining_since = None;
            }
            _ => {}
        }
        Ok(())
    }
}

/// Whether a frame of this type restarts a modem of this make.
pub(super) fn is_reset(mmtype: MmType, kind: ModemKind) -> bool {
    match kind {
        ModemKind::Lumissil => mmtype == MmType::LUMISSIL_RESET_REQ,
        ModemKind::Vertexcom => mmtype == mme::Message::VertexcomResetReq.mmtype(),
        _ => mmtype == MmType::QCA_RESET_REQ,
    }
}
