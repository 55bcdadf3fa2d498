//! Which make the modem is and which questions it answers, both found out by asking.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use mme::{LumissilLinkStatusReq, LumissilResetReq, LumissilVersionReq, MacAddr, Message, Nid};

use crate::connector::context::Context;
use crate::{KeyResult, ModemKind};

/// A message from a modem, whatever its make.
pub(super) enum Answer {
    Key {
        result: u8,
    },
    Version {
        kind: ModemKind,
        firmware: String,
    },
    Bootloader,
    /// It wants something of its host, as it does around a restart.
    HostAction {
        needs_firmware: bool,
    },
    Link(bool),
    /// Its network, if it is in one, and the other stations, if this message lists them.
    Network {
        nid: Option<Nid>,
        stations: Option<Vec<MacAddr>>,
    },
    Stations(Vec<MacAddr>),
    AmplitudeMap {
        accepted: bool,
    },
    /// It is about to restart, as it was told.
    Resetting,
    /// It tells no more than that the modem is alive.
    Other,
}

impl Answer {
    /// `ours` picks the network if the modem is in several.
    pub(super) fn read(message: &Message, ours: Nid) -> Option<Self> {
        Some(match message {
            Message::SetKeyCnf(answer) => Self::Key { result: answer.result },
            Message::QcaSwVerCnf(answer) if answer.version.eq_ignore_ascii_case("BootLoader") => {
                Self::Bootloader
            }
            Message::QcaSwVerCnf(answer) => {
                Self::Version { kind: ModemKind::Qualcomm, firmware: answer.version.clone() }
            }
            Message::LumissilVersionCnf(it) => Self::Version {
                kind: ModemKind::Lumissil,
                firmware: format!("{}.{}.{}-{}", it.major, it.minor, it.patch, it.build),
            },
            Message::QcaHostActionInd(request) => {
                Self::HostAction { needs_firmware: request.action == mme::HostAction::LOAD_FIRMWARE }
            }
            Message::QcaLinkStatusCnf(answer) if answer.status == 0 => Self::Link(answer.link == 1),
            Message::LumissilLinkStatusCnf(answer) => Self::Link(answer.link == 1),
            Message::QcaNwInfoCnf(answer) => {
                let network = answer.networks.iter().max_by_key(|network| network.nid == ours);
                let stations = network.iter().filter(|it| it.nid == ours).flat_map(|it| &it.stations);
                let stations = Some(stations.map(|station| station.mac).collect());
                Self::Network { nid: network.map(|network| network.nid), stations }
            }
            Message::NwInfoCnf(answer) => {
                let nid = answer.networks.iter().map(|network| network.nid).max_by_key(|&nid| nid == ours);
                Self::Network { nid, stations: None }
            }
            Message::NwStatsCnf(answer) => Self::Stations(answer.stations.iter().map(|it| it.mac).collect()),
            Message::AmpMapCnf(answer) => Self::AmplitudeMap { accepted: answer.result == 0 },
            Message::QcaResetCnf(_) => Self::Resetting,
            Message::QcaLinkStatusCnf(_) | Message::MmeErrorInd(_) => Self::Other,
            _ => return None,
        })
    }
}

#[derive(Default)]
pub(super) struct Dialect {
    pub(super) kind: Option<ModemKind>,
    /// It has answered its make's own question about the link.
    pub(super) tells_link: bool,
    /// It has named the network of a key that it was given.
    pub(super) tells_network: bool,
    /// The result with which it confirmed the current key, until its network shows that it meant it.
    pub(super) claimed_success: Option<u8>,
    /// Its result for success, where the settings allow either.
    proven_success: Option<u8>,
}

impl Dialect {
    pub(super) fn new(kind: Option<ModemKind>) -> Self {
        Self { kind, ..Self::default() }
    }

    pub(super) fn ask_version(&self, cx: &mut Context) {
        if self.kind != Some(ModemKind::Lumissil) {
            cx.send_to_modem(Message::QcaSwVerReq);
        }
        if self.kind != Some(ModemKind::Qualcomm) {
            cx.send_to_modem(LumissilVersionReq::default());
        }
    }

    pub(super) fn ask_network(&self, cx: &mut Context) {
        let is_qualcomm = self.kind == Some(ModemKind::Qualcomm);
        cx.send_to_modem(if is_qualcomm { Message::QcaNwInfoReq } else { Message::NwInfoReq });
    }

    pub(super) fn ask_stations(&self, cx: &mut Context) {
        let is_qualcomm = self.kind == Some(ModemKind::Qualcomm);
        cx.send_to_modem(if is_qualcomm { Message::QcaNwInfoReq } else { Message::NwStatsReq });
    }

    pub(super) fn ask_link(&self, cx: &mut Context) {
        match self.kind {
            Some(ModemKind::Lumissil) => cx.send_to_modem(LumissilLinkStatusReq::default()),
            _ => cx.send_to_modem(Message::QcaLinkStatusReq),
        }
    }

    /// It has named the network of the current key.
    pub(super) fn note_our_network(&mut self) {
        self.tells_network = true;
        self.proven_success = self.proven_success.or(self.claimed_success.take());
    }

    pub(super) fn send_reset(&mut self, cx: &mut Context) {
        // Had we learnt the wrong result, every key would look refused, which leads here.
        (self.claimed_success, self.proven_success) = (None, None);
        if self.kind != Some(ModemKind::Lumissil) {
            cx.send_to_modem(Message::QcaResetReq);
        }
        if self.kind != Some(ModemKind::Qualcomm) {
            cx.send_to_modem(LumissilResetReq::default());
        }
    }

    pub(super) fn means_success(&self, cx: &Context, result: u8) -> bool {
        match (cx.config.modem.key_result, self.kind) {
            (KeyResult::Either, _) | (KeyResult::ByKind, Some(ModemKind::Lumissil)) => {
                self.proven_success.map_or(result <= 1, |success| result == success)
            }
            (KeyResult::One | KeyResult::ByKind, _) => result == 1,
            (KeyResult::Zero, _) => result == 0,
        }
    }
}
