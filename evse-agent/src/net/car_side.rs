//! The interfaces that a car can reach: the connectors' own, and whatever is built on them.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};

use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};
use socket2::Socket;

/// `nlmsghdr`, and the `ifinfomsg` that follows it.
const HEADER_LEN: usize = 16;
const LINK_HEADER_LEN: usize = HEADER_LEN + 16;
/// The kernel fills no datagram of a dump beyond this.
const DATAGRAM_LEN: usize = 32 << 10;

/// The names of the interfaces on which a car's frames can arrive, at one moment.
pub(crate) struct CarSide(BTreeSet<String>);

#[derive(Default)]
struct Link {
    index: u32,
    name: String,
    /// What a VLAN or macvlan sits on.
    parent: Option<u32>,
    /// The bridge or bond that it is a port of.
    master: Option<u32>,
}

impl CarSide {
    pub(crate) fn of(connectors: &[String]) -> io::Result<Self> {
        let mut names: BTreeSet<String> = connectors.iter().cloned().collect();
        let links = if names.is_empty() { Vec::new() } else { links()? };
        loop {
            let reached = || links.iter().filter(|link| names.contains(&link.name));
            let is_next = |link: &&Link| {
                !names.contains(&link.name)
                    && reached()
                        .any(|near| link.parent == Some(near.index) || near.master == Some(link.index))
            };
            let Some(next) = links.iter().find(is_next) else { return Ok(Self(names)) };
            names.insert(next.name.clone());
        }
    }

    /// An alias such as `eth1:0` counts too, and so does a name such as `eth1.2`.
    pub(crate) fn has(&self, interface: &str) -> bool {
        let mut suffixes = self.0.iter().filter_map(|name| interface.strip_prefix(name.as_str()));
        suffixes.any(|suffix| suffix.is_empty() || suffix.starts_with(['.', ':']))
    }
}

/// Asks by netlink, since `/sys/class/net` may show another namespace than ours.
fn links() -> io::Result<Vec<Link>> {
    let route =
        socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkRoute)?;
    let mut route = Socket::from(route);
    let mut request = [0; LINK_HEADER_LEN];
    request[..4].copy_from_slice(&(LINK_HEADER_LEN as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&libc::RTM_GETLINK.to_ne_bytes());
    request[6..8].copy_from_slice(&((libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16).to_ne_bytes());
    route.write_all(&request)?;

    let (mut links, mut datagram) = (Vec::new(), vec![0; DATAGRAM_LEN]);
    loop {
        let length = route.read(&mut datagram)?;
        for message in items(&datagram[..length], |rest| u32_at(rest, 0)) {
            match u16_at(message, 4) {
                Some(libc::RTM_NEWLINK) => links.extend(Link::parse(message)),
                Some(kind) if i32::from(kind) == libc::NLMSG_DONE => return Ok(links),
                _ => return Err(io::Error::other("the kernel would not list the network interfaces")),
            }
        }
    }
}

impl Link {
    fn parse(message: &[u8]) -> Option<Self> {
        let mut link = Self { index: u32_at(message, HEADER_LEN + 4)?, ..Self::default() };
        let mut parent_is_elsewhere = false;
        for attribute in items(message.get(LINK_HEADER_LEN..)?, |rest| u16_at(rest, 0).map(u32::from)) {
            let value = &attribute[4..];
            match u16_at(attribute, 2)? {
                libc::IFLA_IFNAME => link.name = String::from_utf8_lossy(value).trim_end_matches('\0').into(),
                libc::IFLA_LINK => link.parent = u32_at(value, 0),
                libc::IFLA_MASTER => link.master = u32_at(value, 0),
                libc::IFLA_LINK_NETNSID => parent_is_elsewhere = true,
                _ => {}
            }
        }
        // An index from another namespace means nothing in ours.
        link.parent.take_if(|_| parent_is_elsewhere);
        Some(link)
    }
}

/// Messages and attributes alike begin with their length, and are padded to four bytes.
fn items(mut rest: &[u8], length: fn(&[u8]) -> Option<u32>) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::try_from(length(rest)?).ok().filter(|length| *length >= 4)?;
        let item = rest.get(..length)?;
        rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(item)
    })
}

fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().copied().map(u16::from_ne_bytes)
}

fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_ne_bytes)
}
