//! Which make the modem is and which questions it answers, both found out by asking.

use alloc::string::String;

use mme::{
    LOCAL_MODEM, LumissilHeader, LumissilLinkStatusReq, LumissilResetReq, LumissilVersionReq, MacAddr,
    Message, Mmv, VERTEXCOM_MODEM,
};

use super::answer::Answer;
use super::key::Key;
use crate::connector::context::Context;
use crate::{KeyResult, ModemKind, State};

/// The two forms of Lumissil's requests.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LumissilForm {
    /// MMV 1 and version 1, as in its maker's host library.
    Makers,
    /// MMV 0 and no version, as in EVerest.
    Everests,
}

#[derive(Default)]
pub(super) struct Dialect {
    pub(super) kind: Option<ModemKind>,
    pub(super) firmware: Option<String>,
    /// The kind or the firmware has changed, and no event has said so.
    has_news: bool,
    lumissil_form: Option<LumissilForm>,
    /// It has answered its make's own question about the link.
    pub(super) tells_link: bool,
    pub(super) lists_stations: bool,
    /// It has answered a question about its network.
    pub(super) answers_network: bool,
    /// It has named the network of one of our keys while no car was in it.
    pub(super) names_network: bool,
    /// A key has been sent again because the modem did not name its network.
    has_had_second_key: bool,
    /// It has lost a key in the reset that followed it, so it has no flash.
    pub(super) reset_wipes_key: bool,
    /// The result with which it confirmed the current key, until its network shows that it meant it.
    claimed_success: Option<u8>,
    /// Its result for success, where the settings allow either.
    proven_success: Option<u8>,
}

/// Learning.
impl Dialect {
    pub(super) fn new(kind: Option<ModemKind>) -> Self {
        Self { kind, ..Self::default() }
    }

    pub(super) fn learn(&mut self, sender: MacAddr, answer: &Answer<'_>, connector: State, cx: &Context) {
        match answer {
            Answer::Version { kind, firmware, mmv } => {
                if *kind == ModemKind::Lumissil && self.lumissil_form != Some(LumissilForm::Makers) {
                    let is_makers = *mmv != Mmv::AV_1_0;
                    self.lumissil_form =
                        Some(if is_makers { LumissilForm::Makers } else { LumissilForm::Everests });
                }
                let kind = cx.config.modem.kind.or(Some(*kind));
                self.has_news |= (kind, Some(firmware)) != (self.kind, self.firmware.as_ref());
                self.kind = kind;
                self.firmware = Some(firmware.clone());
            }
            Answer::Bootloader => self.kind = self.kind.or(Some(ModemKind::Qualcomm)),
            // A Vertexcom modem that tells no version is known by its maker's part of the address.
            Answer::Key { .. } if sender.octets()[..3] == VERTEXCOM_MODEM.octets()[..3] => {
                self.kind = self.kind.or(Some(ModemKind::Vertexcom));
            }
            Answer::Link(_) => self.tells_link = true,
            Answer::Stations(_) => self.lists_stations = true,
            Answer::Network { is_ours, is_alone_in_previous, stations, .. } => {
                let is_alone =
                    stations.as_ref().map_or(!connector.is_matched(), |stations| stations.is_empty());
                self.answers_network = true;
                self.lists_stations |= stations.is_some();
                // A modem that is slow to leave the previous network names networks too.
                self.names_network |= if *is_ours { is_alone } else { *is_alone_in_previous };
                if *is_ours {
                    self.prove_success();
                }
            }
            _ => {}
        }
    }

    /// Whether an event is due about the kind and the firmware. It is true once.
    pub(super) fn take_news(&mut self) -> bool {
        core::mem::take(&mut self.has_news)
    }

    pub(super) fn is_identified(&self) -> bool {
        self.firmware.is_some()
    }

    pub(super) fn answers_questions(&self) -> bool {
        self.is_identified() || self.answers_network
    }

    /// Whether another network, or none, shows that the key is lost. Recorded modems name their network even
    /// when alone. One that does not name it after a second key is taken for a modem that never does,
    /// but a reset that wipes the key must still be found out once.
    pub(super) fn network_counts(&self, key: &Key) -> bool {
        self.names_network || !self.has_had_second_key || (key.has_had_reset && !self.reset_wipes_key)
    }

    pub(super) fn note_lost_key(&mut self, key: &Key) {
        self.has_had_second_key = true;
        self.reset_wipes_key |= key.has_had_reset && !key.was_named;
    }
}

/// The result in CM_SET_KEY.CNF. The standard's success is 0, and that of every recorded modem is 1.
impl Dialect {
    pub(super) fn means_success(&self, result: u8, cx: &Context) -> bool {
        match (cx.config.modem.key_result, self.kind) {
            (KeyResult::ByKind, Some(ModemKind::Lumissil))
                if self.lumissil_form == Some(LumissilForm::Makers) =>
            {
                result == self.proven_success.unwrap_or(1)
            }
            _ if self.result_is_unsure(cx) => {
                self.proven_success.map_or(result <= 1, |success| result == success)
            }
            (KeyResult::Zero, _) => result == 0,
            _ => result == 1,
        }
    }

    pub(super) fn result_is_unsure(&self, cx: &Context) -> bool {
        matches!(
            (cx.config.modem.key_result, self.kind),
            (KeyResult::Either, _) | (KeyResult::ByKind, Some(ModemKind::Lumissil | ModemKind::Vertexcom))
        )
    }

    /// The network of a key that the modem has had before proves nothing about this result.
    pub(super) fn note_claimed_success(&mut self, result: u8, key: &Key) {
        self.claimed_success = (!key.was_confirmed && key.always_got(result)).then_some(result);
    }

    /// The modem has named the network of the current key.
    pub(super) fn prove_success(&mut self) {
        self.proven_success = self.claimed_success.take().or(self.proven_success);
    }

    /// Had we learnt the wrong result, every key would look refused, which ends in a reset.
    pub(super) fn forget_success(&mut self) {
        self.claimed_success = None;
        self.proven_success = None;
    }
}

/// Asking. A version is asked at the alias, where a bootloader listens too.
impl Dialect {
    pub(super) fn ask_likely_versions(&self, cx: &mut Context) {
        if self.kind.is_some() {
            return self.ask_version(cx);
        }
        cx.send_local(LOCAL_MODEM, Message::QcaSwVerReq);
        send_in_form(LumissilForm::Makers, LOCAL_MODEM, |header| LumissilVersionReq { header }.into(), cx);
    }

    pub(super) fn ask_version(&self, cx: &mut Context) {
        if self.may_be(ModemKind::Qualcomm) {
            cx.send_local(LOCAL_MODEM, Message::QcaSwVerReq);
        }
        if self.may_be(ModemKind::Lumissil) {
            self.send_to_lumissil(LOCAL_MODEM, |header| LumissilVersionReq { header }.into(), cx);
        }
        if self.may_be(ModemKind::Vertexcom) {
            cx.send_local(VERTEXCOM_MODEM, Message::VertexcomVersionReq);
        }
    }

    pub(super) fn ask_network(&self, cx: &mut Context) {
        let is_qualcomm = self.kind == Some(ModemKind::Qualcomm);
        if is_qualcomm {
            cx.send_to_modem(Message::QcaNwInfoReq);
        }
        if !(is_qualcomm && self.lists_stations) {
            cx.send_to_modem(Message::NwInfoReq);
        }
    }

    pub(super) fn ask_network_if_result_is_unsure(&self, cx: &mut Context) {
        if self.result_is_unsure(cx) {
            self.ask_network(cx);
        }
    }

    pub(super) fn ask_stations(&self, cx: &mut Context) {
        let is_qualcomm = self.kind == Some(ModemKind::Qualcomm);
        cx.send_to_modem(if is_qualcomm { Message::QcaNwInfoReq } else { Message::NwStatsReq });
    }

    pub(super) fn ask_link(&self, cx: &mut Context) {
        match self.kind {
            Some(ModemKind::Qualcomm) | None => cx.send_to_modem(Message::QcaLinkStatusReq),
            Some(ModemKind::Lumissil) => {
                self.send_to_lumissil(cx.modem_address, |header| LumissilLinkStatusReq { header }.into(), cx);
            }
            // No source shows a question of its own, so its stations stand in.
            Some(ModemKind::Vertexcom) => {}
        }
    }

    /// Finds out before the first car, so that silence during its join is not mistaken.
    pub(super) fn try_link_questions(&self, cx: &mut Context) {
        if !self.tells_link && !self.lists_stations {
            self.ask_link(cx);
            if self.kind != Some(ModemKind::Qualcomm) {
                self.ask_stations(cx);
            }
        }
    }

    pub(super) fn send_reset(&self, destination: MacAddr, cx: &mut Context) {
        if self.may_be(ModemKind::Qualcomm) {
            cx.send_local(destination, Message::QcaResetReq);
        }
        if self.may_be(ModemKind::Lumissil) {
            self.send_to_lumissil(destination, |header| LumissilResetReq { header, mode: 0 }.into(), cx);
        }
        // Its number means something else to Qualcomm, so on a guess it goes only to Vertexcom's own alias.
        if destination == LOCAL_MODEM && self.may_be(ModemKind::Vertexcom) {
            cx.send_local(VERTEXCOM_MODEM, Message::VertexcomResetReq);
        } else if self.kind == Some(ModemKind::Vertexcom) {
            cx.send_local(destination, Message::VertexcomResetReq);
        }
    }

    fn may_be(&self, kind: ModemKind) -> bool {
        self.kind.is_none_or(|known| known == kind)
    }

    fn send_to_lumissil(
        &self,
        destination: MacAddr,
        request: fn(LumissilHeader) -> Message,
        cx: &mut Context,
    ) {
        for form in [LumissilForm::Makers, LumissilForm::Everests] {
            if self.lumissil_form.is_none_or(|known| known == form) {
                send_in_form(form, destination, request, cx);
            }
        }
    }
}

fn send_in_form(
    form: LumissilForm,
    destination: MacAddr,
    request: fn(LumissilHeader) -> Message,
    cx: &mut Context,
) {
    let (mmv, header) = match form {
        LumissilForm::Makers => (Mmv::AV_1_1, LumissilHeader::MAKERS),
        LumissilForm::Everests => (Mmv::AV_1_0, LumissilHeader::default()),
    };
    let frame = mme::Frame { mmv, ..cx.frame(destination, request(header)) };
    cx.outbox.transmit(frame.encode());
}
