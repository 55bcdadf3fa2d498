use crate::{Header, MmType, Peks};

/// Overwrites with zeros every key in a raw frame, and says whether the frame had room for one.
///
/// It goes by position and not by decoding, so it also serves frames that are cut, overlong, malformed or
/// fragments. It covers the NMK of a plain match, the keys of CM_SET_KEY and CM_GET_KEY, payloads sent
/// without encryption, and the Qualcomm messages that carry keys or a modem's memory. A blanked standard
/// message still decodes.
pub fn blank_keys(frame: &mut [u8]) -> bool {
    let Ok(header) = Header::parse(frame) else { return false };
    let Some(offset) = key_offset(&header) else { return false };
    let start = frame.len() - header.body.len() + offset;
    frame.get_mut(start..).is_some_and(|keys| {
        keys.fill(0);
        !keys.is_empty()
    })
}

/// Where in the body the secrets begin. In every such message they run to the end.
fn key_offset(header: &Header<'_>) -> Option<usize> {
    let later_fragment = header.fragment_index > 0;
    let offset = match header.mmtype {
        // In a CMS object the key is encrypted to the car.
        MmType::SLAC_MATCH_CNF if later_fragment || !matches!(header.body, [_, 1, _, _, 0x30, ..]) => 74,
        MmType::SET_KEY_REQ | MmType::GET_KEY_CNF => 22,
        MmType::GET_KEY_REQ => 17,
        MmType::ENCRYPTED_PAYLOAD_IND if later_fragment || header.body.first()? & 0x0F == Peks::NONE.0 => 24,
        MmType::QCA_MODULE_READ_REQ => 26,
        MmType::QCA_MODULE_READ_CNF => 30,
        MmType::QCA_SET_KEY_REQ => 3,
        // VS_WR_MEM, VS_RD_MEM, VS_WR_MOD, VS_RD_MOD and VS_WRITE_AND_EXECUTE_APPLET.
        MmType(0xA004 | 0xA009 | 0xA020 | 0xA025 | 0xA098) => 3,
        _ => return None,
    };
    Some(if later_fragment { 0 } else { offset })
}
