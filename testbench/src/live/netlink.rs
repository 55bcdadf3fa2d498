//! The two requests of rtnetlink(7) that a case needs, so that the bench runs where `ip` is not installed.

use std::io;
use std::os::fd::AsRawFd;

use mme::MacAddr;
use nix::libc;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

const VETH_INFO_PEER: u16 = 1;
const HEADER_LEN: usize = 16;

/// Makes a veth pair whose ends are down. `one` gets this address.
pub(super) fn add_veth(one: &str, address: MacAddr, other: &str) -> io::Result<()> {
    let peer = attribute(VETH_INFO_PEER, &link(other, None));
    let info = [attribute(libc::IFLA_INFO_KIND, b"veth"), attribute(libc::IFLA_INFO_DATA, &peer)].concat();
    let body = [
        link(one, None),
        attribute(libc::IFLA_ADDRESS, &address.octets()),
        attribute(libc::IFLA_LINKINFO, &info),
    ];
    request(libc::NLM_F_CREATE | libc::NLM_F_EXCL, &body.concat())
}

pub(super) fn set_up(name: &str, is_up: bool) -> io::Result<()> {
    request(0, &link(name, Some(is_up)))
}

/// An `ifinfomsg`, and the name by which the kernel finds the link.
fn link(name: &str, is_up: Option<bool>) -> Vec<u8> {
    let up = |wanted: bool| if wanted { libc::IFF_UP } else { 0 };
    let (flags, changed) = (up(is_up == Some(true)), up(is_up.is_some()));
    let name = attribute(libc::IFLA_IFNAME, &[name.as_bytes(), &[0]].concat());
    [&[0; 8][..], &flags.to_ne_bytes(), &changed.to_ne_bytes(), &name].concat()
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn request(flags: libc::c_int, body: &[u8]) -> io::Result<()> {
    let route =
        socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkRoute)?;
    let len = (HEADER_LEN + body.len()) as u32;
    let flags = (flags | libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16;
    let message =
        [&len.to_ne_bytes()[..], &libc::RTM_NEWLINK.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], body];
    send(route.as_raw_fd(), &message.concat(), MsgFlags::empty())?;
    let mut answer = [0; HEADER_LEN + 4];
    recv(route.as_raw_fd(), &mut answer, MsgFlags::empty())?;
    let [.., a, b, c, d] = answer;
    match i32::from_ne_bytes([a, b, c, d]) {
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(-error)),
    }
}
