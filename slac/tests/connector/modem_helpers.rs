//! What the tests of the modem's supervisor share.

use mme::{
    AttenProfileInd, BROADCAST, HostAction, MacAddr, Message, MmType, NetworkInfo, Nid, Nmk, NwInfoCnf,
    QcaHostActionInd, QcaNetwork, QcaNwInfoCnf, QcaSwVerCnf, SecurityLevel,
};
use slac::{Config, ModemKind};

use crate::bench::*;

pub(crate) const QUALCOMM: Option<ModemKind> = Some(ModemKind::Qualcomm);
pub(crate) const LUMISSIL: Option<ModemKind> = Some(ModemKind::Lumissil);
/// Longer than a modem may settle after a key.
pub(crate) const SETTLED_MS: u64 = 11_000;

pub(crate) fn version() -> Message {
    QcaSwVerCnf { version: FIRMWARE.into(), ..Default::default() }.into()
}

pub(crate) fn nid_of(key: &Nmk) -> Nid {
    key.nid(SecurityLevel::SimpleConnect)
}

pub(crate) fn qualcomm_network(nid: Nid) -> Message {
    QcaNwInfoCnf { networks: vec![QcaNetwork { nid, ..Default::default() }] }.into()
}

pub(crate) fn standard_network(nid: Nid) -> Message {
    NwInfoCnf { networks: vec![NetworkInfo { nid, ..Default::default() }] }.into()
}

impl Bench {
    pub(crate) fn cold_with(kind: Option<ModemKind>, configure: impl FnOnce(&mut Config)) -> Self {
        let mut bench = Self::cold(configure);
        bench.modem.kind = kind;
        bench
    }

    /// Has the first modem answer one more question.
    pub(crate) fn teach(&mut self, question: MmType, answer: impl Fn(&Modem) -> Option<Message> + 'static) {
        self.script = Some(Box::new(move |modem, frame| {
            let is_heard = frame.message.mmtype() == question && !modem.is_silent;
            is_heard.then(|| answer(modem)).flatten().map(|answer| (MODEM, answer))
        }));
    }

    #[track_caller]
    pub(crate) fn wait_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let limit = self.now + millis(120_000);
        while !is_done(self) {
            assert!(self.now < limit, "it never happened: {:?}", self.events);
            self.wait(10);
        }
    }

    pub(crate) fn ask_for_firmware(&mut self, sender: MacAddr) {
        self.receive(BROADCAST, sender, QcaHostActionInd { action: HostAction::LOAD_FIRMWARE });
    }

    /// One of the car's sounds for each sender, which reports these groups for it.
    pub(crate) fn sound_through(&mut self, senders: &[MacAddr], groups: &[u8]) {
        self.announce(CAR);
        for (count, &sender) in (0..10).rev().zip(senders) {
            self.wait(20);
            self.bare_sound(CAR, count);
            self.receive(BROADCAST, sender, AttenProfileInd { pev_mac: CAR.pev_mac, groups: groups.into() });
        }
    }

    /// Where each CM_SET_KEY.REQ went.
    pub(crate) fn key_destinations(&self) -> Vec<MacAddr> {
        let frames = self.sent.iter().map(|(_, frame)| frame);
        frames.filter(|it| it.message.mmtype() == MmType::SET_KEY_REQ).map(|it| it.destination).collect()
    }

    pub(crate) fn has_key(&self) -> bool {
        self.connector.status().key_loaded
    }

    pub(crate) fn modem_address(&self) -> Option<MacAddr> {
        self.connector.status().modem.mac
    }
}
