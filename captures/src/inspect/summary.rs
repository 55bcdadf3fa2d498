//! What a recording holds, apart from its attempts.

use std::collections::{BTreeMap, VecDeque};

use mme::{MacAddr, Message, MmType};

use super::exchanges::Exchange;
use crate::Warning;
use crate::journal::Entry;

/// Further modems are left out.
const MAX_MODEMS: usize = 256;
/// Earlier entries are left out. This is room for the flight recorders of 64 connectors.
const MAX_ENTRIES: usize = 2560;

/// The totals of a recording.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// All frames.
    pub frames_total: u64,
    /// The HomePlug frames among them, tagged or not.
    pub frames_88e1: u64,
    /// The HomePlug frames with a VLAN tag.
    pub frames_88e1_vlan_tagged: u64,
    /// The HomePlug frames that were sent short, overlong or inconsistent. They are part of no attempt.
    pub frames_malformed: u64,
    /// The HomePlug frames of which the capture kept too little. What is left of them is used.
    pub frames_shortened: u64,
    /// The frames of attempts that were captured a second time. They count once in their attempt.
    pub frames_duplicate: u64,
    /// The HomePlug frames of each type.
    pub mmtype_counts: BTreeMap<MmType, u64>,
    /// What was wrong with the file.
    pub warnings: Vec<Warning>,
    /// The first malformed frame and its fault.
    pub(crate) first_malformed: Option<(u64, String)>,
    /// The firmware of each modem that told it.
    pub(crate) modems: BTreeMap<MacAddr, String>,
    /// The modem that first told each host its firmware, which is the host's own.
    pub(crate) modem_of: BTreeMap<MacAddr, MacAddr>,
    /// What flight recorders noted beside the frames.
    pub(crate) journal: VecDeque<Entry>,

    pub(crate) exchanges: Vec<Exchange>,
    /// The frames of exchanges for which there was no room.
    pub(crate) key_frames_left_out: u64,
}

impl Summary {
    /// The firmware of a charger's modem, given the modem that measured for it.
    pub(crate) fn firmware(&self, charger: Option<MacAddr>, modem: Option<MacAddr>) -> Option<&str> {
        let modem = modem.or_else(|| self.modem_of.get(&charger?).copied())?;
        self.modems.get(&modem).map(String::as_str)
    }

    pub(super) fn count_type(&mut self, mmtype: MmType) {
        *self.mmtype_counts.entry(mmtype).or_default() += 1;
    }

    pub(super) fn note_entry(&mut self, entry: Entry) {
        if self.journal.len() >= MAX_ENTRIES {
            self.journal.pop_front();
        }
        self.journal.push_back(entry);
    }

    pub(super) fn count_malformed(&mut self, frame: u64, fault: &dyn std::fmt::Display) {
        self.frames_malformed += 1;
        self.first_malformed.get_or_insert_with(|| (frame, fault.to_string()));
    }

    pub(super) fn note_firmware(&mut self, frame: &mme::Frame) {
        let firmware = match &frame.message {
            Message::QcaSwVerCnf(answer) => Some(answer.version.clone()),
            Message::QcaOpAttributesCnf(answer) if !self.modems.contains_key(&frame.source) => (answer
                .attributes())
            .map(|it| format!("{} {}.{}.{}", it.hardware, it.major, it.minor, it.patch)),
            Message::LumissilVersionCnf(it) => {
                Some(format!("Lumissil {}.{}.{}.{}", it.major, it.minor, it.patch, it.build))
            }
            _ => None,
        };
        if let Some(firmware) =
            firmware.filter(|firmware| !firmware.is_empty() && self.modems.len() < MAX_MODEMS)
        {
            self.modems.insert(frame.source, firmware);
            if self.modem_of.len() < MAX_MODEMS {
                self.modem_of.entry(frame.destination).or_insert(frame.source);
            }
        }
    }
}
