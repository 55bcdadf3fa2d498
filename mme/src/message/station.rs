//! What stations tell each other about themselves and their networks.

use alloc::vec::Vec;

use crate::wire::{Fault, Reader, Wire, Writer, counted_u16};
use crate::{MacAddr, MmType, Mmv, Nid};

code! {
    /// A station's role in its network.
    pub struct StationRole {
        /// An ordinary station.
        STATION = 0,
        /// A proxy coordinator.
        PROXY = 1,
        /// The central coordinator (CCo).
        COORDINATOR = 2,
    }
}

layout! {
    /// CM_UNASSOCIATED_STA.IND, with which a station outside any network makes itself known.
    pub struct UnassociatedStaInd {
        /// The network whose key it holds.
        pub nid: Nid,
        /// Its level as a coordinator, 0 to 3.
        pub cco_capability: u8,
    }

    /// CM_SC_JOIN.REQ, which a station broadcasts when its button asks it to join a network.
    pub struct ScJoinReq {
        /// Its level as a coordinator, 0 to 3.
        pub cco_capability: u8,
    }

    /// CM_SC_JOIN.CNF, the answer of a station that is willing to add the asker.
    pub struct ScJoinCnf {
        /// The network on offer.
        pub nid: Nid,
        /// Bits 2-1 are the sender's coordinator level. Bits 3 to 7: can be proxy, can be backup, is
        /// coordinator, is proxy, is backup.
        pub flags: u8,
    }

    /// CM_AMP_MAP.CNF.
    pub struct AmpMapCnf {
        /// 0 for success.
        pub result: u8,
    }

    /// CM_MME_ERROR.IND, a complaint about a message.
    pub struct MmeErrorInd {
        /// 0 for an unsupported message, 1 for a bad field, 2 for an unsupported feature.
        pub reason: u8,
        /// The message's version.
        pub mmv: Mmv,
        /// The message's type.
        pub mmtype: MmType,
        /// With reason 1, where the bad field is.
        pub offset: u16,
    }

    /// CM_NW_INFO.CNF.
    #[derive(Default)]
    pub struct NwInfoCnf {
        /// The networks that the station belongs to.
        pub networks: Vec<NetworkInfo>,
    }

    /// One network in [`NwInfoCnf`].
    #[derive(Default)]
    pub struct NetworkInfo {
        /// The network.
        pub nid: Nid,
        /// Its short identifier.
        pub snid: u8,
        /// The station's number in it.
        pub tei: u8,
        /// The station's role in it.
        pub role: StationRole,
        /// Its coordinator.
        pub cco_mac: MacAddr,
        /// 0 for an in-home network, 1 for an access network.
        pub access: u8,
        /// How many neighbouring networks it coordinates with.
        pub coordinating_networks: u8,
    }

    /// CM_STA_CAP.CNF. A capability is 0 if the station lacks it.
    #[derive(Default)]
    pub struct StaCapCnf {
        /// 0 for HomePlug AV 1.1.
        pub av_version: u8,
        /// The station.
        pub mac: MacAddr,
        /// Its maker.
        pub oui: [u8; 3],
        /// Auto-connect.
        pub auto_connect: u8,
        /// Smoothing.
        pub smoothing: u8,
        /// Its level as a coordinator.
        pub cco_capability: u8,
        /// Acting as a proxy.
        pub proxy: u8,
        /// Acting as a backup coordinator.
        pub backup_cco: u8,
        /// Soft handover.
        pub soft_handover: u8,
        /// Frame control in two symbols.
        pub two_symbol_frame_control: u8,
        /// The longest frame, in units of 1.28 µs.
        pub max_frame_length: u16,
        /// Coexistence with HomePlug 1.1.
        pub homeplug_1_1: u8,
        /// Interoperation with HomePlug 1.0.
        pub homeplug_1_0: u8,
        /// The regulatory domain.
        pub regulatory: u8,
        /// Bidirectional bursts.
        pub bidirectional_bursts: u8,
        /// The maker's version number.
        pub implementation_version: u16,
    }
}

/// CM_AMP_MAP.REQ, which asks the peer to send more quietly on some carriers.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AmpMapReq {
    /// One value from 0 to 15 for each carrier, for at most 65,535 carriers. A larger value is sent as 15.
    pub amplitudes: Vec<u8>,
}

impl Wire for AmpMapReq {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let count = usize::from(r.get::<u16>()?);
        let pairs = r.take(count.div_ceil(2))?;
        Ok(Self { amplitudes: pairs.iter().flat_map(|pair| [pair & 0x0F, pair >> 4]).take(count).collect() })
    }

    fn write(&self, w: &mut Writer) {
        let (count, amplitudes) = counted_u16(&self.amplitudes);
        w.put(&count);
        for pair in amplitudes.chunks(2) {
            w.put(&pair.iter().rfold(0, |byte, amplitude| (byte << 4) | amplitude.min(&0x0F)));
        }
    }
}

layout! {
    /// CM_NW_STATS.CNF.
    #[derive(Default)]
    pub struct NwStatsCnf {
        /// The other stations in the network.
        pub stations: Vec<StationRates>,
    }
}

/// One station in [`NwStatsCnf`]. Before [`Mmv::AV_2_0`], a rate above 255 is sent as 255.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct StationRates {
    /// The station.
    pub mac: MacAddr,
    /// The rate towards it, in Mbit/s.
    pub tx_mbps: u16,
    /// The rate from it, in Mbit/s.
    pub rx_mbps: u16,
}

impl Wire for StationRates {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let mac = r.get()?;
        let [tx_mbps, rx_mbps] = match r.mmv {
            Mmv::AV_2_0 => [r.get()?, r.get()?],
            _ => r.get::<[u8; 2]>()?.map(u16::from),
        };
        Ok(Self { mac, tx_mbps, rx_mbps })
    }

    fn write(&self, w: &mut Writer) {
        let rates = [self.tx_mbps, self.rx_mbps];
        match w.put(&self.mac).mmv {
            Mmv::AV_2_0 => w.list(&rates),
            _ => w.put(&rates.map(narrow_rate)),
        };
    }
}

pub(super) fn narrow_rate(mbps: u16) -> u8 {
    mbps.try_into().unwrap_or(u8::MAX)
}
