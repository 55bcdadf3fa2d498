//! The part of a frame that all messages share.

use nom::number::complete::be_u16;

use crate::wire::{Fault, Reader};
use crate::{DecodeError, ETHERTYPE, MacAddr, MmType};

pub(crate) const VLAN_ETHERTYPE: u16 = 0x8100;
const PROVIDER_VLAN_ETHERTYPE: u16 = 0x88A8;

code! {
    /// The management message version.
    pub struct Mmv {
        /// HomePlug AV 1.0, which most vendor messages use. Its header has no fragment fields.
        AV_1_0 = 0,
        /// HomePlug AV 1.1 and Green PHY.
        AV_1_1 = 1,
        /// HomePlug AV 2.0.
        AV_2_0 = 2,
    }
}

/// The control information of an IEEE 802.1Q tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct VlanTag(pub u16);

impl VlanTag {
    /// A tag for VLAN `id` with a user priority, or `None` if `id` is above 4094 or `priority` above 7.
    /// ID 0 carries the priority alone.
    pub fn new(id: u16, priority: u8) -> Option<Self> {
        (id < 0xFFF && priority < 8).then(|| Self((u16::from(priority) << 13) | id))
    }

    /// The VLAN's number.
    pub fn id(self) -> u16 {
        self.0 & 0xFFF
    }

    /// The user priority, 0 to 7. [`crate::priority`] says what it means.
    pub fn priority(self) -> u8 {
        (self.0 >> 13) as u8
    }
}

/// A frame's addresses and type, read without allocating or looking at the body.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Header<'a> {
    /// The receiver.
    pub destination: MacAddr,
    /// The sender.
    pub source: MacAddr,
    /// The VLAN tag; of stacked tags, the innermost.
    pub vlan: Option<VlanTag>,
    /// The message version.
    pub mmv: Mmv,
    /// The message type.
    pub mmtype: MmType,
    /// This fragment's place, from 0.
    pub fragment_index: u8,
    /// The number of fragments in the message: 1 if it is whole.
    pub fragment_count: u8,
    /// The number that the fragments of one message share.
    pub fragment_sequence: u8,
    /// All that follows the header, padding included.
    pub body: &'a [u8],
}

impl<'a> Header<'a> {
    /// Reads the header of an Ethernet frame.
    ///
    /// # Errors
    /// [`DecodeError::NotHomePlug`] or [`DecodeError::Cut`].
    pub fn parse(frame: &'a [u8]) -> Result<Self, DecodeError> {
        let cut = |_: Fault| DecodeError::Cut { mmtype: None };
        let mut r = Reader { rest: frame, mmv: Mmv::AV_1_1 };
        let destination = r.get().map_err(cut)?;
        let source = r.get().map_err(cut)?;
        let mut vlan = None;
        loop {
            match r.parse(be_u16).map_err(cut)? {
                ETHERTYPE => break,
                VLAN_ETHERTYPE | PROVIDER_VLAN_ETHERTYPE => {
                    vlan = Some(VlanTag(r.parse(be_u16).map_err(cut)?))
                }
                ethertype => return Err(DecodeError::NotHomePlug { ethertype }),
            }
        }
        let mmv = r.get().map_err(cut)?;
        let mmtype = r.get().map_err(cut)?;
        let [fragments, fragment_sequence] = match mmv {
            Mmv::AV_1_0 => [0, 0],
            _ => r.get().map_err(|_| DecodeError::Cut { mmtype: Some(mmtype) })?,
        };
        Ok(Self {
            destination,
            source,
            vlan,
            mmv,
            mmtype,
            fragment_index: fragments & 0x0F,
            fragment_count: (fragments >> 4) + 1,
            fragment_sequence,
            body: r.rest,
        })
    }
}

// The body may hold a key.
impl core::fmt::Debug for Header<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "Header({} from {} to {})", self.mmtype, self.source, self.destination)
    }
}
