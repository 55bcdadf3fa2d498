use alloc::vec::Vec;

use crate::header::VLAN_ETHERTYPE;
use crate::wire::Writer;
use crate::{
    DecodeError, ETHERTYPE, Fragment, Header, MAX_FRAME_LEN, MIN_FRAME_LEN, MacAddr, Message, Mmv,
    SecretBytes, VlanTag,
};

/// A management message with its Ethernet addresses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    /// The receiver.
    pub destination: MacAddr,
    /// The sender.
    pub source: MacAddr,
    /// The 802.1Q tag, if any.
    pub vlan: Option<VlanTag>,
    /// The message version. It selects the layout of [`Message::QcaNwInfoCnf`] and [`Message::NwStatsCnf`].
    pub mmv: Mmv,
    /// The content.
    pub message: Message,
}

impl Frame {
    /// An untagged frame in the version that is usual for the message.
    pub fn new(destination: MacAddr, source: MacAddr, message: impl Into<Message>) -> Self {
        let message = message.into();
        Self { destination, source, vlan: None, mmv: message.usual_mmv(), message }
    }

    /// The same frame with this tag.
    #[must_use]
    pub fn with_vlan(self, vlan: Option<VlanTag>) -> Self {
        Self { vlan, ..self }
    }

    /// Reads an Ethernet frame. Part of a longer message gives [`Message::Fragment`], for a
    /// [`Reassembler`](crate::Reassembler).
    ///
    /// # Errors
    /// If the frame is other traffic, or is cut, overlong or malformed.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let header = Header::parse(bytes)?;
        let Header { destination, source, vlan, mmv, mmtype, body, .. } = header;
        if bytes.len() > MAX_FRAME_LEN {
            return Err(DecodeError::Overlong { len: bytes.len() });
        }
        if mmv.0 > Mmv::AV_2_0.0 {
            return Err(DecodeError::Malformed { mmtype, field: "message version" });
        }
        if header.fragment_index >= header.fragment_count {
            return Err(DecodeError::Malformed { mmtype, field: "fragment number" });
        }
        let message = match header.fragment_count {
            1 => Message::decode(mmtype, mmv, body)?,
            count => Message::Fragment(Fragment {
                mmtype,
                index: header.fragment_index,
                count,
                sequence: header.fragment_sequence,
                data: SecretBytes::from(body),
            }),
        };
        Ok(Self { destination, source, vlan, mmv, message })
    }

    /// The frame as it is sent: padded to [`MIN_FRAME_LEN`], without the Ethernet checksum.
    /// For certificates and signed messages, use [`Frame::encode_fragments`].
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = self.encode_unpadded();
        bytes.resize(bytes.len().max(MIN_FRAME_LEN), 0);
        bytes
    }

    /// The frame without padding, as an encrypted payload carries it.
    pub fn encode_unpadded(&self) -> Vec<u8> {
        let mut w = Writer::new(self.mmv);
        w.put(&self.destination).put(&self.source);
        if let Some(tag) = self.vlan {
            w.bytes(&VLAN_ETHERTYPE.to_be_bytes()).bytes(&tag.0.to_be_bytes());
        }
        w.bytes(&ETHERTYPE.to_be_bytes()).put(&self.mmv).put(&self.message.mmtype());
        if self.mmv != Mmv::AV_1_0 {
            w.put(&match &self.message {
                Message::Fragment(part) => {
                    [(part.count.saturating_sub(1) << 4) | (part.index & 0x0F), part.sequence]
                }
                _ => [0, 0],
            });
        }
        self.message.write(&mut w);
        w.out
    }
}
