//! What a modem's messages say, whatever its make.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use mme::{Frame, MacAddr, Message, Mmv, QcaModuleReadCnf};

use super::key::Key;
use crate::ModemKind;

pub(super) enum Answer<'a> {
    /// CM_SET_KEY.CNF.
    Key {
        result: u8,
    },
    /// One that may be about an earlier key.
    StaleKey,
    Version {
        kind: ModemKind,
        firmware: String,
        mmv: Mmv,
    },
    /// A bootloader tells its version, or asks for firmware.
    Bootloader,
    Link(bool),
    /// The same, unasked.
    LinkAnnounced(bool),
    Network {
        /// It is in the network of our key.
        is_ours: bool,
        /// It is in some network.
        is_any: bool,
        /// It is still in the network of the key before, and lists no station there.
        is_alone_in_previous: bool,
        /// Some network of its has other stations, as far as this message tells.
        has_stations: bool,
        /// The other stations in our network, if this message lists them.
        stations: Option<Vec<MacAddr>>,
    },
    Stations(Vec<MacAddr>),
    Parameters(&'a QcaModuleReadCnf),
    AmplitudeMap {
        accepted: bool,
    },
    /// It is about to restart, as it was told.
    Resetting,
    /// It tells no more than that the modem is alive.
    Other,
}

impl<'a> Answer<'a> {
    pub(super) fn read(frame: &'a Frame, key: &Key) -> Option<Self> {
        let ours = key.nid();
        let version = |kind, firmware| Self::Version { kind, firmware, mmv: frame.mmv };
        Some(match &frame.message {
            Message::SetKeyCnf(answer) => Self::Key { result: answer.result },
            Message::QcaSwVerCnf(answer) if answer.is_bootloader() => Self::Bootloader,
            Message::QcaSwVerCnf(answer) => version(ModemKind::Qualcomm, answer.version.clone()),
            Message::LumissilVersionCnf(it) => {
                version(ModemKind::Lumissil, format!("{}.{}.{}-{}", it.major, it.minor, it.patch, it.build))
            }
            Message::VertexcomVersionCnf(answer) => version(ModemKind::Vertexcom, answer.application.clone()),
            Message::QcaHostActionInd(request) if request.action.means_restart() => Self::Bootloader,
            // Running firmware wants its parameters stored. The host's loader does that and responds.
            Message::QcaHostActionInd(_) => Self::Other,
            Message::QcaLinkStatusCnf(answer) if answer.status == 0 => Self::Link(answer.link == 1),
            Message::LumissilLinkStatusCnf(answer) => Self::Link(answer.link == 1),
            Message::LumissilLinkReadyInd(report) => Self::LinkAnnounced(report.link == 1),
            Message::QcaNwInfoCnf(answer) => {
                let find = |nid| answer.networks.iter().find(|network| network.nid == nid);
                let (network, previous) = (find(ours), key.previous_nid.and_then(find));
                Self::Network {
                    is_ours: network.is_some(),
                    is_any: !answer.networks.is_empty(),
                    is_alone_in_previous: previous.is_some_and(|network| network.stations.is_empty()),
                    has_stations: answer.networks.iter().any(|network| !network.stations.is_empty()),
                    stations: Some(network.iter().flat_map(|it| &it.stations).map(|it| it.mac).collect()),
                }
            }
            Message::NwInfoCnf(answer) => Self::Network {
                is_ours: answer.networks.iter().any(|network| network.nid == ours),
                is_any: !answer.networks.is_empty(),
                is_alone_in_previous: false,
                has_stations: false,
                stations: None,
            },
            Message::NwStatsCnf(answer) => Self::Stations(answer.stations.iter().map(|it| it.mac).collect()),
            Message::QcaModuleReadCnf(answer) => Self::Parameters(answer),
            Message::AmpMapCnf(answer) => Self::AmplitudeMap { accepted: answer.result == 0 },
            Message::QcaResetCnf(_) => Self::Resetting,
            Message::QcaLinkStatusCnf(_) | Message::LumissilHostStatusInd(_) | Message::MmeErrorInd(_) => {
                Self::Other
            }
            _ => return None,
        })
    }
}
