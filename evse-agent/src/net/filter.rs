//! The kernel's packet filter, so that only HomePlug frames for one connector wake us.

use socket2::SockFilter;

const HOMEPLUG: u32 = 0x88e1;
const VLAN_ID_MASK: u32 = 0x0fff;

const LOAD_HALF: u16 = (libc::BPF_LD | libc::BPF_H | libc::BPF_ABS) as u16;
const LOAD_WORD: u16 = (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS) as u16;
const AND: u16 = (libc::BPF_ALU | libc::BPF_AND | libc::BPF_K) as u16;
const JUMP_IF_EQUAL: u16 = (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16;
const RETURN: u16 = (libc::BPF_RET | libc::BPF_K) as u16;

const ETHERTYPE_OFFSET: u32 = 12;
const PACKET_TYPE: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32;
const VLAN_TAG: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG) as u32;
const VLAN_TAG_PRESENT: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG_PRESENT) as u32;

/// Passes received HomePlug frames; with `vlan`, only those that carry that id.
///
/// The kernel has moved any VLAN tag out of the frame by the time the filter runs.
pub(super) fn homeplug(vlan: Option<u16>) -> Vec<SockFilter> {
    let step = |code, operand| SockFilter::new(code, 0, 0, operand);
    let refuse = || step(RETURN, 0);
    let require = |value| [SockFilter::new(JUMP_IF_EQUAL, 1, 0, value), refuse()];
    let forbid = |value| [SockFilter::new(JUMP_IF_EQUAL, 0, 1, value), refuse()];

    let mut program = vec![step(LOAD_HALF, ETHERTYPE_OFFSET)];
    program.extend(require(HOMEPLUG));
    program.push(step(LOAD_WORD, PACKET_TYPE));
    program.extend(forbid(libc::PACKET_OUTGOING.into()));
    if let Some(id) = vlan {
        program.push(step(LOAD_WORD, VLAN_TAG_PRESENT));
        program.extend(forbid(0));
        program.extend([step(LOAD_WORD, VLAN_TAG), step(AND, VLAN_ID_MASK)]);
        program.extend(require(id.into()));
    }
    program.push(step(RETURN, u32::MAX));
    program
}
