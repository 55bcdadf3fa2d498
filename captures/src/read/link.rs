//! Link layers: everything is handed on as Ethernet.

use nom::bytes::complete::{take, take_while_m_n};
use nom::combinator::verify;
use nom::number::complete::{be_u8, le_u16, le_u32};
use nom::{IResult, Parser};
use pcap_file::DataLink;
use pnet_packet::ethernet::{EtherType, EtherTypes, EthernetPacket};
use pnet_packet::sll::SLLPacket;
use pnet_packet::sll2::SLL2Packet;
use pnet_packet::vlan::VlanPacket;

/// Linux's `PACKET_BROADCAST`.
const TO_EVERYONE: u16 = 1;
const COOKED_HEADER: usize = 16;
const COOKED2_HEADER: usize = 20;
const PREAMBLE: u8 = 0x55;
/// The start delimiter of an ordinary frame, and the four of a preemptable one (IEEE 802.3, 99.3.3).
const START_DELIMITERS: [u8; 5] = [0xD5, 0xE6, 0x4C, 0x7F, 0xB3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Link {
    Ethernet,
    Cooked,
    Cooked2,
    /// Hilscher's hardware tap, which puts one word in front of each frame.
    NetAnalyzer,
    /// The same, with the preamble.
    NetAnalyzerTransparent,
    /// IEEE 802.3br, with the preamble.
    MPacket,
    Other(u16),
}

/// An Ethernet frame, and the interface if its link header names one.
type Unwrapped<'a> = (&'a [u8], Option<u32>);

impl Link {
    pub(super) fn from_type(link_type: u16) -> Self {
        match DataLink::from(u32::from(link_type)) {
            DataLink::ETHERNET => Self::Ethernet,
            DataLink::LINUX_SLL => Self::Cooked,
            DataLink::LINUX_SLL2 => Self::Cooked2,
            DataLink::NETANALYZER => Self::NetAnalyzer,
            DataLink::NETANALYZER_TRANSPARENT => Self::NetAnalyzerTransparent,
            DataLink::ETHERNET_MPACKET => Self::MPacket,
            _ => Self::Other(link_type),
        }
    }

    /// The frame is empty if the packet holds none.
    #[inline]
    pub(super) fn to_ethernet<'a>(self, packet: &'a [u8], scratch: &'a mut Vec<u8>) -> Unwrapped<'a> {
        let unwrapped = match self {
            Self::Ethernet => Some((packet, None)),
            Self::Cooked => cooked(packet, scratch),
            Self::Cooked2 => cooked2(packet, scratch),
            Self::NetAnalyzer => net_analyzer(packet),
            Self::NetAnalyzerTransparent => {
                net_analyzer(packet).and_then(|(rest, port)| Some((after_preamble(rest)?, port)))
            }
            Self::MPacket => after_preamble(packet).map(|frame| (frame, None)),
            Self::Other(_) => None,
        };
        unwrapped.unwrap_or_default()
    }
}

/// What an Ethernet frame's header says.
pub(crate) struct Envelope {
    pub(crate) destination: mme::MacAddr,
    pub(crate) source: mme::MacAddr,
    /// The type after all VLAN tags.
    pub(crate) ether_type: EtherType,
    /// The innermost tag's identifier.
    pub(crate) vlan: Option<u16>,
    /// What a HomePlug frame has as its type, if the frame reaches that far.
    pub(crate) mmtype: Option<mme::MmType>,
}

impl Envelope {
    #[inline]
    pub(crate) fn parse(frame: &[u8]) -> Option<Self> {
        let ethernet = EthernetPacket::new(frame)?;
        let (mut ether_type, mut vlan) = (ethernet.get_ethertype(), None);
        let mut rest = &frame[EthernetPacket::minimum_packet_size()..];
        while ether_type == EtherTypes::Vlan || ether_type == EtherTypes::PBridge {
            let tag = VlanPacket::new(rest)?;
            ether_type = tag.get_ethertype();
            vlan = Some(tag.get_vlan_identifier());
            rest = &rest[VlanPacket::minimum_packet_size()..];
        }
        let mmtype = parsed((be_u8, le_u16).parse(rest)).map(|(_, (_version, mmtype))| mme::MmType(mmtype));

        Some(Self {
            destination: ethernet.get_destination(),
            source: ethernet.get_source(),
            ether_type,
            vlan,
            mmtype,
        })
    }
}

fn cooked<'a>(packet: &[u8], scratch: &'a mut Vec<u8>) -> Option<Unwrapped<'a>> {
    let (payload, header) = parsed(take(COOKED_HEADER).parse(packet))?;
    let header = SLLPacket::new(header)?;
    let source = header.get_link_layer_address_raw();
    Some((rebuild(header.get_packet_type(), source, header.get_protocol(), payload, scratch)?, None))
}

fn cooked2<'a>(packet: &[u8], scratch: &'a mut Vec<u8>) -> Option<Unwrapped<'a>> {
    let (payload, header) = parsed(take(COOKED2_HEADER).parse(packet))?;
    let header = SLL2Packet::new(header)?;
    let source = header.get_link_layer_address_raw();
    let frame =
        rebuild(header.get_packet_type().into(), source, header.get_protocol_type(), payload, scratch)?;
    Some((frame, Some(header.get_interface_index())))
}

fn rebuild<'a>(
    packet_type: u16,
    source: &[u8],
    ether_type: EtherType,
    payload: &[u8],
    scratch: &'a mut Vec<u8>,
) -> Option<&'a [u8]> {
    let destination = if packet_type == TO_EVERYONE { [0xFF; 6] } else { [0; 6] };
    scratch.clear();
    for part in [&destination, source.get(..6)?, &ether_type.0.to_be_bytes(), payload] {
        scratch.extend_from_slice(part);
    }
    Some(scratch)
}

/// Bits 14 and 15 of the first word name the tap's port.
fn net_analyzer(packet: &[u8]) -> Option<Unwrapped<'_>> {
    parsed(le_u32(packet)).map(|(frame, word)| (frame, Some(word >> 14 & 0b11)))
}

fn after_preamble(packet: &[u8]) -> Option<&[u8]> {
    let preamble = take_while_m_n(0, 15, |byte| byte == PREAMBLE);
    let delimiter = verify(be_u8, |byte| START_DELIMITERS.contains(byte));
    parsed((preamble, delimiter).parse(packet)).map(|(frame, _)| frame)
}

fn parsed<T>(result: IResult<&[u8], T, ()>) -> Option<(&[u8], T)> {
    result.ok()
}
