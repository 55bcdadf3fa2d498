//! What a modem says to its host. The Qualcomm answers follow recordings of QCA7000s, where there are any.

use mme::{
    AmpMapCnf, AttenProfileInd, BROADCAST, Frame, GetKeyCnf, GetKeyReq, HostAction, KeyMaterial, KeyType,
    LOCAL_MODEM, LumissilHeader, LumissilHostStatusInd, LumissilLinkReadyInd, LumissilLinkStatusCnf,
    LumissilVersionCnf, MacAddr, Message, Mmv, NetworkInfo, NwInfoCnf, NwStatsCnf, Peks, ProtocolStep,
    QcaAttenProfileInd, QcaAttributes, QcaHostActionInd, QcaLinkStatusCnf, QcaNetwork, QcaNwInfoCnf,
    QcaOpAttributesCnf, QcaResetCnf, QcaStation, QcaSwVerCnf, SetKeyCnf, SetKeyReq, StationRates,
    StationRole, VertexcomVersionCnf,
};
use slac::{Instant, ModemKind};

use super::{Modem, Role, Storage, parameters};
use crate::Happening;
use crate::dice::Dice;

const QCA7000_CLASS: u8 = 0x22;
const FIRMWARE: &str = "MAC-QCA7000-3.0.0.18-00-20200826-CS";
const GREEN_PHY_MBPS: u16 = 9;
const COORDINATOR_TEI: u8 = 1;

/// Another modem of the same network.
pub(crate) struct Peer {
    pub(crate) modem: MacAddr,
    pub(crate) host: MacAddr,
}

impl Modem {
    /// Acts on a request. Returns the answer, and what became of the modem.
    pub(crate) fn serve(
        &mut self,
        request: Frame,
        peers: &[Peer],
        now: Instant,
        dice: &mut Dice,
    ) -> (Option<Frame>, Option<Happening>) {
        let is_in_bootloader = self.is_in_bootloader(now);
        let source = if is_in_bootloader { LOCAL_MODEM } else { self.address };
        let (answer, change) = match (request.message, self.config.kind) {
            (message, ModemKind::Lumissil) if !self.takes_form(&message, request.mmv) => (None, None),
            (Message::QcaResetReq, ModemKind::Qualcomm) => {
                (Some(QcaResetCnf::default().into()), self.reset(now))
            }
            (Message::LumissilResetReq(_), ModemKind::Lumissil)
            | (Message::VertexcomResetReq, ModemKind::Vertexcom) => (None, self.reset(now)),
            (Message::QcaSwVerReq, ModemKind::Qualcomm) => (Some(self.version(now).into()), None),
            _ if is_in_bootloader => (None, None),
            (Message::QcaHostActionRsp(_), _) => {
                self.wants_parameters_stored = false;
                (None, None)
            }
            (Message::SetKeyReq(request), _) => self.set_key(&request, now, dice),
            (Message::GetKeyReq(request), _) => (Some(self.get_key(&request, now, dice).into()), None),
            (Message::AmpMapReq(map), _) => {
                self.amplitude_map = map.amplitudes;
                (Some(AmpMapCnf { result: 0 }.into()), None)
            }
            (Message::VertexcomVersionReq, ModemKind::Vertexcom) => (Some(vertexcom_version().into()), None),
            (_, ModemKind::Vertexcom) => (None, None),
            (Message::NwInfoReq, _) => (Some(self.network_info(peers, now).into()), None),
            (Message::NwStatsReq, _) => (Some(rates(peers).into()), None),
            (query, ModemKind::Lumissil) => (self.answer_as_lumissil(&query, peers), None),
            (query, _) => (self.answer_as_qualcomm(&query, peers, now), None),
        };
        (
            answer.map(|answer| Frame { mmv: request.mmv, ..Frame::new(request.source, source, answer) }),
            change,
        )
    }

    /// The reports of one sound. Like a real modem's, they are broadcast and carry no RunID.
    pub(crate) fn profiles(
        &self,
        pev_mac: MacAddr,
        measured: Vec<u8>,
    ) -> impl Iterator<Item = Frame> + use<> {
        let groups = match self.config.role {
            Role::Charger => Some(measured),
            Role::Home => Some(Vec::new()),
            Role::Car => None,
        };
        let address = self.address;
        let groups = groups.filter(|_| !self.ailments.no_profiles);
        let vendors = groups.as_ref().filter(|_| self.config.vendor_profiles).cloned();
        let vendors = vendors.map(|groups| Message::from(QcaAttenProfileInd { pev_mac, groups }));
        let standard = groups.map(|groups| AttenProfileInd { pev_mac, groups }.into());
        vendors.into_iter().chain(standard).map(move |report| Frame::new(BROADCAST, address, report))
    }

    /// What a Qualcomm modem keeps sending while it wants something of its host.
    pub(crate) fn host_action(&self, now: Instant) -> Option<Frame> {
        let (source, action) = match self.config.kind {
            ModemKind::Qualcomm
                if self.ailments.in_bootloader
                    || (self.config.storage == Storage::Host && now < self.firmware_at) =>
            {
                (LOCAL_MODEM, HostAction::LOAD_FIRMWARE)
            }
            ModemKind::Qualcomm if self.wants_parameters_stored => {
                (self.address, HostAction::STORE_PARAMETERS)
            }
            _ => return None,
        };
        Some(Frame::new(BROADCAST, source, QcaHostActionInd { action }))
    }

    /// Takes note of its link, and returns what it reports of a change.
    pub(crate) fn note_link(&mut self, has_link: bool, now: Instant) -> Vec<Frame> {
        const JOINED: u8 = 2;
        const LEFT: u8 = 3;
        if has_link == self.has_link || !self.is_on_the_line(now) {
            return Vec::new();
        }
        self.has_link = has_link;
        if has_link {
            self.linked_at = Some(now);
            self.wants_parameters_stored = self.config.storage == Storage::Host;
        }
        if !self.config.makers_dialect {
            return Vec::new();
        }
        let status = if has_link { JOINED } else { LEFT };
        vec![
            Frame::new(
                BROADCAST,
                self.address,
                LumissilHostStatusInd { header: LumissilHeader::MAKERS, status },
            ),
            Frame::new(BROADCAST, self.address, LumissilLinkReadyInd { link: has_link.into() }),
        ]
    }

    /// Whether a Lumissil modem understands this form of a request.
    fn takes_form(&self, request: &Message, mmv: Mmv) -> bool {
        let header = match request {
            Message::LumissilVersionReq(it) => it.header,
            Message::LumissilLinkStatusReq(it) => it.header,
            Message::LumissilResetReq(it) => it.header,
            _ => return true,
        };
        !self.config.makers_dialect
            || (mmv == Mmv::AV_1_1 && header.version == LumissilHeader::MAKERS.version)
    }

    fn reset(&mut self, now: Instant) -> Option<Happening> {
        self.restart(now + self.config.boot_time);
        Some(Happening::ModemRestarted)
    }

    fn version(&self, now: Instant) -> QcaSwVerCnf {
        let version = if self.is_in_bootloader(now) { "BootLoader" } else { FIRMWARE };
        QcaSwVerCnf { status: 0, device_class: QCA7000_CLASS, version: version.into() }
    }

    fn set_key(
        &mut self,
        request: &SetKeyReq,
        now: Instant,
        dice: &mut Dice,
    ) -> (Option<Message>, Option<Happening>) {
        if use_up(&mut self.ailments.keys_to_miss) {
            return (None, None);
        }
        let is_busy = self.linked_at.is_some_and(|at| now - at < self.config.refusal_time);
        let taken = request.nmk().filter(|_| !is_busy && !use_up(&mut self.ailments.keys_to_refuse));
        if let Some(nmk) = &taken {
            self.take_key(nmk.clone(), request.nid, now);
        }
        let answer = SetKeyCnf {
            result: u8::from(taken.is_some() == self.confirms_with_one()),
            my_nonce: dice.bytes(),
            your_nonce: request.my_nonce,
            step: ProtocolStep { pmn: ProtocolStep::LAST, ..request.step },
            cco_capability: 0,
        };
        (Some(answer.into()), taken.map(Happening::KeyLoaded))
    }

    fn get_key(&self, request: &GetKeyReq, now: Instant, dice: &mut Dice) -> GetKeyCnf {
        let network = self.named_network(now);
        let granted =
            network.filter(|network| request.key_type == KeyType::NMK && request.nid == network.nid);
        GetKeyCnf {
            result: granted.is_none().into(),
            key_type: request.key_type,
            my_nonce: dice.bytes(),
            your_nonce: request.my_nonce,
            nid: network.map(|network| network.nid).unwrap_or_default(),
            eks: Peks::DAK,
            step: request.step,
            key: granted.map_or(KeyMaterial::None, |network| KeyMaterial::Aes(network.nmk.clone().into())),
        }
    }

    fn answer_as_qualcomm(&mut self, query: &Message, peers: &[Peer], now: Instant) -> Option<Message> {
        Some(match query {
            Message::QcaLinkStatusReq => QcaLinkStatusCnf { status: 0, link: self.link_status(peers) }.into(),
            Message::QcaNwInfoReq => {
                QcaNwInfoCnf { networks: self.describe_network(peers, now).into_iter().collect() }.into()
            }
            Message::QcaOpAttributesReq(request) => {
                QcaOpAttributesCnf::new(request.cookie, &attributes()).into()
            }
            Message::QcaModuleReadReq(request) => parameters::read(self, request).into(),
            _ => return None,
        })
    }

    fn answer_as_lumissil(&mut self, query: &Message, peers: &[Peer]) -> Option<Message> {
        Some(match query {
            Message::LumissilVersionReq(request) => {
                LumissilVersionCnf { header: request.header, major: 1, minor: 0, patch: 0, build: 0 }.into()
            }
            Message::LumissilLinkStatusReq(request) => {
                LumissilLinkStatusCnf { header: request.header, link: self.link_status(peers) }.into()
            }
            _ => return None,
        })
    }

    fn link_status(&mut self, peers: &[Peer]) -> u8 {
        u8::from(!peers.is_empty() && !use_up(&mut self.ailments.links_to_deny))
    }

    /// A coordinator is in its network even when alone.
    fn describe_network(&self, peers: &[Peer], now: Instant) -> Option<QcaNetwork> {
        let (role, cco_mac, tei, first_peer_tei) = match self.config.role {
            Role::Charger => (StationRole::COORDINATOR, self.address, COORDINATOR_TEI, COORDINATOR_TEI + 1),
            _ => (StationRole::STATION, peers.first()?.modem, u8::MAX - 1, COORDINATOR_TEI),
        };
        let stations = peers.iter().zip(first_peer_tei..u8::MAX - 1).map(|(peer, tei)| QcaStation {
            mac: peer.modem,
            tei,
            bridged_mac: peer.host,
            tx_mbps: GREEN_PHY_MBPS,
            coupling: 0,
            rx_mbps: GREEN_PHY_MBPS,
        });
        let nid = self.named_network(now)?.nid;
        Some(QcaNetwork {
            nid,
            snid: 1,
            tei,
            role,
            cco_mac,
            cco_tei: COORDINATOR_TEI,
            stations: stations.collect(),
        })
    }

    fn network_info(&self, peers: &[Peer], now: Instant) -> NwInfoCnf {
        let summary = |QcaNetwork { nid, snid, tei, role, cco_mac, .. }| NetworkInfo {
            nid,
            snid,
            tei,
            role,
            cco_mac,
            ..NetworkInfo::default()
        };
        NwInfoCnf { networks: self.describe_network(peers, now).map(summary).into_iter().collect() }
    }
}

fn rates(peers: &[Peer]) -> NwStatsCnf {
    let rates =
        |peer: &Peer| StationRates { mac: peer.modem, tx_mbps: GREEN_PHY_MBPS, rx_mbps: GREEN_PHY_MBPS };
    NwStatsCnf { stations: peers.iter().map(rates).collect() }
}

fn vertexcom_version() -> VertexcomVersionCnf {
    VertexcomVersionCnf { application: "1.0.0".into(), stack: "simulated".into(), ..Default::default() }
}

fn attributes() -> QcaAttributes {
    const MAINS_50_HZ_SEEN: u8 = 0b0101;
    QcaAttributes {
        hardware: "QCA7000".into(),
        software: "MAC".into(),
        major: 3,
        build: 18,
        date: "20200826".into(),
        release: "CS".into(),
        mains: MAINS_50_HZ_SEEN,
        ..QcaAttributes::default()
    }
}

/// Counts one off, if any is left.
fn use_up(count: &mut u8) -> bool {
    count.checked_sub(1).map(|left| *count = left).is_some()
}
