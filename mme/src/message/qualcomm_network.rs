//! Qualcomm's VS_NW_INFO.CNF. Under version 0 its fields are packed; later versions space them out.

use alloc::vec::Vec;

use super::station::narrow_rate;
use crate::wire::{Fault, Reader, Wire, Writer, counted_u8};
use crate::{MacAddr, Mmv, Nid, StationRole};

/// VS_NW_INFO.CNF: the modem's networks and who else is in them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct QcaNwInfoCnf {
    /// The networks.
    pub networks: Vec<QcaNetwork>,
}

/// One network in [`QcaNwInfoCnf`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct QcaNetwork {
    /// The network.
    pub nid: Nid,
    /// Its short identifier.
    pub snid: u8,
    /// The modem's number in it.
    pub tei: u8,
    /// The modem's role in it.
    pub role: StationRole,
    /// Its coordinator.
    pub cco_mac: MacAddr,
    /// The coordinator's number.
    pub cco_tei: u8,
    /// The other stations.
    pub stations: Vec<QcaStation>,
}

/// One station in a [`QcaNetwork`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct QcaStation {
    /// The station's modem.
    pub mac: MacAddr,
    /// Its number in the network.
    pub tei: u8,
    /// The first host behind it.
    pub bridged_mac: MacAddr,
    /// The rate towards it, in Mbit/s. Version 0 sends at most 255.
    pub tx_mbps: u16,
    /// The wires that it is coupled to. Version 0 does not send this.
    pub coupling: u8,
    /// The rate from it, in Mbit/s. Version 0 sends at most 255.
    pub rx_mbps: u16,
}

fn gap(mmv: Mmv, len: usize) -> usize {
    if mmv == Mmv::AV_1_0 { 0 } else { len }
}

/// Reads a field that later versions put after `len` reserved bytes.
fn after_gap<T: Wire>(r: &mut Reader<'_>, len: usize) -> Result<T, Fault> {
    r.take(gap(r.mmv, len))?;
    r.get()
}

impl Wire for QcaNwInfoCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        Ok(Self { networks: after_gap(r, 5)? })
    }

    fn write(&self, w: &mut Writer) {
        let start = w.out.len();
        w.zeros(gap(w.mmv, 5)).put(&self.networks);
        if w.mmv != Mmv::AV_1_0 {
            let len = u16::try_from(w.out.len() - start - 4).unwrap_or(u16::MAX);
            w.out[start + 2..start + 4].copy_from_slice(&len.to_le_bytes());
        }
    }
}

impl Wire for QcaNetwork {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let (nid, snid, tei) = (r.get()?, after_gap(r, 2)?, r.get()?);
        let (role, cco_mac, cco_tei) = (after_gap(r, 4)?, r.get()?, r.get()?);
        let count = after_gap(r, 3)?;
        r.take(gap(r.mmv, 5))?;
        Ok(Self { nid, snid, tei, role, cco_mac, cco_tei, stations: r.list(count)? })
    }

    fn write(&self, w: &mut Writer) {
        let (mmv, (count, stations)) = (w.mmv, counted_u8(&self.stations));
        w.put(&self.nid).zeros(gap(mmv, 2)).put(&[self.snid, self.tei]).zeros(gap(mmv, 4));
        w.put(&self.role).put(&self.cco_mac).put(&self.cco_tei).zeros(gap(mmv, 3));
        w.put(&count).zeros(gap(mmv, 5)).list(stations);
    }
}

impl Wire for QcaStation {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let (mac, tei, bridged_mac) = (r.get()?, r.get()?, after_gap(r, 3)?);
        if r.mmv == Mmv::AV_1_0 {
            let [tx_mbps, rx_mbps] = r.get::<[u8; 2]>()?.map(u16::from);
            return Ok(Self { mac, tei, bridged_mac, tx_mbps, coupling: 0, rx_mbps });
        }
        let (tx_mbps, coupling, rx_mbps) = (r.get()?, r.get()?, after_gap(r, 1)?);
        r.take_up_to(2);
        Ok(Self { mac, tei, bridged_mac, tx_mbps, coupling, rx_mbps })
    }

    fn write(&self, w: &mut Writer) {
        let mmv = w.mmv;
        w.put(&self.mac).put(&self.tei).zeros(gap(mmv, 3)).put(&self.bridged_mac);
        match mmv {
            Mmv::AV_1_0 => w.put(&[self.tx_mbps, self.rx_mbps].map(narrow_rate)),
            _ => w.put(&self.tx_mbps).put(&[self.coupling, 0]).put(&self.rx_mbps).zeros(2),
        };
    }
}
