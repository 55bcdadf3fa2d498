//! What a modem says to its host. The Qualcomm answers follow recordings of QCA7000s, where there are any.

use mme::{
    AmpMapCnf, AttenProfileInd, BROADCAST, Frame, GetKeyCnf, GetKeyReq, HostAction, KeyMaterial, KeyType,
    LOCAL_MODEM, LumissilLinkStatusCnf, LumissilVersionCnf, MacAddr, Message, NetworkInfo, NwInfoCnf,
    NwStatsCnf, Peks, ProtocolStep, QcaAttenProfileInd, QcaAttributes, QcaHostActionInd, QcaLinkStatusCnf,
    QcaNetwork, QcaNwInfoCnf, QcaOpAttributesCnf, QcaResetCnf, QcaStation, QcaSwVerCnf, SetKeyCnf, SetKeyReq,
    StationRates, StationRole,
};
use slac::{Instant, ModemKind};

use super::{Modem, Network, Role, parameters};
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
        let source = if self.is_in_bootloader() { LOCAL_MODEM } else { self.address };
        let (answer, change) = match (request.message, self.config.kind) {
            (Message::QcaResetReq, ModemKind::Qualcomm) => {
                (Some(QcaResetCnf::default().into()), self.reset(now))
            }
            (Message::LumissilResetReq(_), ModemKind::Lumissil) => (None, self.reset(now)),
            (Message::QcaSwVerReq, ModemKind::Qualcomm) => (Some(self.version().into()), None),
            _ if self.is_in_bootloader() => (None, None),
            (Message::SetKeyReq(request), _) => self.set_key(&request, now, dice),
            (Message::GetKeyReq(request), _) => (Some(self.get_key(&request, dice).into()), None),
            (Message::AmpMapReq(map), _) => {
                self.amplitude_map = map.amplitudes;
                (Some(AmpMapCnf { result: 0 }.into()), None)
            }
            (Message::NwInfoReq, _) => (Some(self.network_info(peers).into()), None),
            (Message::NwStatsReq, _) => (Some(rates(peers).into()), None),
            (query, ModemKind::Lumissil) => (self.answer_as_lumissil(&query, peers), None),
            (query, _) => (self.answer_as_qualcomm(&query, peers), None),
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

    /// What a Qualcomm bootloader keeps sending.
    pub(crate) fn firmware_request(&self) -> Option<Frame> {
        let request = QcaHostActionInd { action: HostAction::LOAD_FIRMWARE };
        let asks = self.is_in_bootloader() && self.config.kind == ModemKind::Qualcomm;
        asks.then(|| Frame::new(BROADCAST, LOCAL_MODEM, request))
    }

    fn reset(&mut self, now: Instant) -> Option<Happening> {
        self.restart(now + self.config.boot_time);
        Some(Happening::ModemRestarted)
    }

    fn version(&self) -> QcaSwVerCnf {
        let version = if self.is_in_bootloader() { "BootLoader" } else { FIRMWARE };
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
        let taken = request.nmk().filter(|_| !use_up(&mut self.ailments.keys_to_refuse));
        if let Some(nmk) = &taken
            && self.network.as_ref().is_none_or(|old| (&old.nmk, old.nid) != (nmk, request.nid))
        {
            self.network = Some(Network { nmk: nmk.clone(), nid: request.nid, since: now });
        }
        let answer = SetKeyCnf {
            // Qualcomm has it the other way round than the standard, where 0 is success.
            result: u8::from(taken.is_some() == (self.config.kind == ModemKind::Qualcomm)),
            my_nonce: dice.bytes(),
            your_nonce: request.my_nonce,
            step: ProtocolStep { pmn: ProtocolStep::LAST, ..request.step },
            cco_capability: 0,
        };
        (Some(answer.into()), taken.map(Happening::KeyLoaded))
    }

    fn get_key(&self, request: &GetKeyReq, dice: &mut Dice) -> GetKeyCnf {
        let network = self.network.as_ref();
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

    fn answer_as_qualcomm(&mut self, query: &Message, peers: &[Peer]) -> Option<Message> {
        Some(match query {
            Message::QcaLinkStatusReq => QcaLinkStatusCnf { status: 0, link: self.link_status(peers) }.into(),
            Message::QcaNwInfoReq => {
                QcaNwInfoCnf { networks: self.describe_network(peers).into_iter().collect() }.into()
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
    fn describe_network(&self, peers: &[Peer]) -> Option<QcaNetwork> {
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
        let nid = self.network.as_ref()?.nid;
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

    fn network_info(&self, peers: &[Peer]) -> NwInfoCnf {
        let summary = |QcaNetwork { nid, snid, tei, role, cco_mac, .. }| NetworkInfo {
            nid,
            snid,
            tei,
            role,
            cco_mac,
            ..NetworkInfo::default()
        };
        NwInfoCnf { networks: self.describe_network(peers).map(summary).into_iter().collect() }
    }
}

fn rates(peers: &[Peer]) -> NwStatsCnf {
    let rates =
        |peer: &Peer| StationRates { mac: peer.modem, tx_mbps: GREEN_PHY_MBPS, rx_mbps: GREEN_PHY_MBPS };
    NwStatsCnf { stations: peers.iter().map(rates).collect() }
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
