//! Link layers: everything is handed on as Ethernet.

use pcap_file::DataLink;

/// Linux's `PACKET_BROADCAST`.
const TO_EVERYONE: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Link {
    Ethernet,
    Cooked,
    Cooked2,
    Other(u16),
}

impl Link {
    pub(super) fn from_type(link_type: u16) -> Self {
        match DataLink::from(u32::from(link_type)) {
            DataLink::ETHERNET => Self::Ethernet,
            DataLink::LINUX_SLL => Self::Cooked,
            DataLink::LINUX_SLL2 => Self::Cooked2,
            _ => Self::Other(link_type),
        }
    }

    /// The packet as an Ethernet frame, empty if it is none, and the interface if its header names one.
    pub(super) fn to_ethernet<'a>(
        self,
        packet: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> (&'a [u8], Option<u32>) {
        let (direction, source, ether_type, payload, interface) = match self {
            Self::Ethernet => return (packet, None),
            Self::Cooked if packet.len() >= 16 => {
                (packet[1], &packet[6..12], &packet[14..16], &packet[16..], None)
            }
            Self::Cooked2 if packet.len() >= 20 => {
                let index = u32::from_be_bytes([packet[4], packet[5], packet[6], packet[7]]);
                (packet[10], &packet[12..18], &packet[..2], &packet[20..], Some(index))
            }
            _ => return (&[], None),
        };
        let destination = if direction == TO_EVERYONE { [0xFF; 6] } else { [0; 6] };
        scratch.clear();
        for part in [&destination, source, ether_type, payload] {
            scratch.extend_from_slice(part);
        }
        (scratch, interface)
    }
}
