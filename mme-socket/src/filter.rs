//! Programs for the kernel's packet filter. The kernel has moved any VLAN tag out of a frame when they run.

use socket2::SockFilter;

const HOMEPLUG: u32 = 0x88e1;
const VLAN: u32 = 0x8100;
const VLAN_ID_MASK: u32 = 0x0fff;

const LOAD_HALF: u16 = (libc::BPF_LD | libc::BPF_H | libc::BPF_ABS) as u16;
const LOAD_WORD: u16 = (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS) as u16;
const AND: u16 = (libc::BPF_ALU | libc::BPF_AND | libc::BPF_K) as u16;
const JUMP_IF_EQUAL: u16 = (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16;
const RETURN: u16 = (libc::BPF_RET | libc::BPF_K) as u16;

const ETHERTYPE_OFFSET: u32 = 12;
const TAGGED_ETHERTYPE_OFFSET: u32 = 16;
const PACKET_TYPE: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32;
const VLAN_TAG: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG) as u32;
const VLAN_TAG_PRESENT: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG_PRESENT) as u32;

/// Passes received HomePlug frames; with `vlan`, only those that carry that id.
pub(crate) fn received(vlan: Option<u16>) -> Vec<SockFilter> {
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

/// Passes every HomePlug frame. One that a program sends through a packet socket still has its tag.
pub(crate) fn both_directions() -> Vec<SockFilter> {
    let mut program = vec![
        step(LOAD_HALF, ETHERTYPE_OFFSET),
        SockFilter::new(JUMP_IF_EQUAL, 0, 1, VLAN),
        step(LOAD_HALF, TAGGED_ETHERTYPE_OFFSET),
    ];
    program.extend(require(HOMEPLUG));
    program.push(step(RETURN, u32::MAX));
    program
}

fn step(code: u16, operand: u32) -> SockFilter {
    SockFilter::new(code, 0, 0, operand)
}

fn require(value: u32) -> [SockFilter; 2] {
    [SockFilter::new(JUMP_IF_EQUAL, 1, 0, value), step(RETURN, 0)]
}

fn forbid(value: u32) -> [SockFilter; 2] {
    [SockFilter::new(JUMP_IF_EQUAL, 0, 1, value), step(RETURN, 0)]
}
