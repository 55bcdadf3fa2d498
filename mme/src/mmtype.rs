use core::fmt;

/// A message type. Its two lowest bits say request, confirmation, indication or response.
///
/// It prints as its name in the standard, such as `CM_SLAC_PARM.REQ`, or else as `0x6abc`. The constants
/// are named after the variants of [`Message`](crate::Message).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MmType(pub u16);

newtype_wire!(MmType);

impl MmType {
    /// The name that the standard or the vendor gives this type.
    pub fn name(self) -> Option<&'static str> {
        self.decoded_name().or(match self.0 {
            // Types that real modems send, and that we leave undecoded.
            0x0014 => Some("CC_DISCOVER_LIST.REQ"),
            0x0015 => Some("CC_DISCOVER_LIST.CNF"),
            0x6020 => Some("CM_BRG_INFO.REQ"),
            0x6021 => Some("CM_BRG_INFO.CNF"),
            0xA030 => Some("VS_LNK_STATS.REQ"),
            0xA031 => Some("VS_LNK_STATS.CNF"),
            _ => None,
        })
    }

    /// Whether this is one of the SLAC messages, CM_SLAC_PARM.REQ to CM_ATTEN_PROFILE.IND.
    pub fn is_slac(self) -> bool {
        (Self::SLAC_PARM_REQ..=Self::ATTEN_PROFILE_IND).contains(&self)
    }

    /// Whether a chip vendor defines this type. Its body then begins with the vendor's OUI.
    pub fn is_vendor(self) -> bool {
        self.0 >> 13 == 0b101
    }
}

impl fmt::Display for MmType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.pad(name),
            None => f.pad(&alloc::format!("{:#06x}", self.0)),
        }
    }
}

impl fmt::Debug for MmType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
