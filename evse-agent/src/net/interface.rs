//! Network interfaces: finding them by name, and noticing when they change.

use std::io::{self, Read};
use std::os::fd::AsRawFd;

use mme::MacAddr;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::{AddressFamily, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, socket};
use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::NetError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Interface {
    pub(crate) name: String,
    /// Changes when the interface is removed and made again.
    pub(crate) index: u32,
    pub(crate) mac: MacAddr,
    pub(crate) up: bool,
    /// The qcaspi driver drops the carrier while it is out of step with the modem.
    pub(crate) carrier: bool,
}

impl Interface {
    pub(crate) fn all() -> Result<Vec<Self>, NetError> {
        let entries = nix::ifaddrs::getifaddrs().map_err(NetError::system("list the network interfaces"))?;
        let interfaces = entries.filter_map(|entry| {
            let link = *entry.address?.as_link_addr()?;
            Some(Self {
                name: entry.interface_name,
                index: link.ifindex().try_into().ok()?,
                mac: link.addr()?.into(),
                up: entry.flags.contains(InterfaceFlags::IFF_UP),
                carrier: entry.flags.contains(InterfaceFlags::IFF_RUNNING),
            })
        });
        Ok(interfaces.collect())
    }

    /// Finds an interface that can carry frames.
    pub(crate) fn find_among<'a>(name: &str, all: &'a [Self]) -> Result<&'a Self, NetError> {
        match all.iter().find(|interface| interface.name == name) {
            None => Err(NetError::NoInterface(name.into())),
            Some(interface) if !interface.up => Err(NetError::Down(name.into())),
            Some(interface) if !interface.carrier => Err(NetError::NoCarrier(name.into())),
            Some(interface) => Ok(interface),
        }
    }

    /// Finds an interface that is up. It may have no carrier yet.
    pub(crate) fn find_up(name: &str) -> Result<Self, NetError> {
        let found = Self::all()?.into_iter().find(|interface| interface.name == name);
        let interface = found.ok_or_else(|| NetError::NoInterface(name.into()))?;
        if interface.up { Ok(interface) } else { Err(NetError::Down(name.into())) }
    }
}

/// Refuses a name that Linux would never give an interface, since waiting for it is pointless.
pub(crate) fn check_interface_name(name: &str) -> Result<(), String> {
    let forbidden = |c: char| c == '/' || c == ':' || c.is_whitespace() || c.is_control();
    if name.is_empty() || name.len() >= libc::IFNAMSIZ || name.contains(forbidden) {
        return Err(format!(
            "{name:?} is no interface name: it has 1 to 15 bytes, without space, slash or colon"
        ));
    }
    Ok(())
}

/// Does what `ip link set NAME up` or `down` does. It needs CAP_NET_ADMIN.
#[cfg(feature = "tools")]
pub(crate) fn set_interface_up(name: &str, up: bool) -> Result<(), NetError> {
    const REQUEST_LEN: u32 = 32;
    const ACKNOWLEDGE: u16 = (libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16;
    let set = || -> io::Result<()> {
        let index = nix::net::if_::if_nametoindex(name)?;
        // `nlmsghdr`, then `ifinfomsg` with the new flags and the mask of those to change.
        let request: [&[u8]; 7] = [
            &REQUEST_LEN.to_ne_bytes(),
            &libc::RTM_SETLINK.to_ne_bytes(),
            &ACKNOWLEDGE.to_ne_bytes(),
            &[0; 12],
            &index.to_ne_bytes(),
            &(if up { libc::IFF_UP } else { 0 }).to_ne_bytes(),
            &libc::IFF_UP.to_ne_bytes(),
        ];
        let flags = SockFlag::SOCK_CLOEXEC;
        let mut socket =
            Socket::from(socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?);
        socket.send(&request.concat())?;
        // `nlmsghdr`, then zero or a negative errno.
        let mut answer = [0; 20];
        socket.read_exact(&mut answer)?;
        let [.., e0, e1, e2, e3] = answer;
        match i32::from_ne_bytes([e0, e1, e2, e3]) {
            0 => Ok(()),
            error => Err(io::Error::from_raw_os_error(-error)),
        }
    };
    set().map_err(NetError::system("bring the interface up or down"))
}

/// The kernel's announcements about interfaces.
pub(crate) struct InterfaceWatch(AsyncFd<Socket>);

impl InterfaceWatch {
    pub(crate) fn new() -> Result<Self, NetError> {
        let open = || -> io::Result<_> {
            let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
            let socket = socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
            bind(socket.as_raw_fd(), &NetlinkAddr::new(0, libc::RTMGRP_LINK as u32))?;
            super::watch_readable(Socket::from(socket))
        };
        open().map(Self).map_err(NetError::system("watch the network interfaces"))
    }

    /// Waits for changes, and returns the indexes of interfaces that stopped running.
    ///
    /// They may be running again by now, and an outage too short to see can still be a modem's restart.
    pub(crate) async fn changed(&self) -> Vec<u32> {
        let mut stopped = Vec::new();
        // An error says that announcements were lost, which is a reason to look again like any other.
        let mut next = self.0.async_io(Interest::READABLE, read_announcement).await;
        while let Ok(announcement) = next {
            let news = announcement.filter(|index| !stopped.contains(index));
            stopped.extend(news);
            next = read_announcement(self.0.get_ref());
        }
        stopped
    }
}

/// Reads `nlmsghdr` and `ifinfomsg`; the kernel discards the attributes that do not fit.
fn read_announcement(mut socket: &Socket) -> io::Result<Option<u32>> {
    let mut message = [0; 28];
    let whole = socket.read(&mut message)? == message.len();
    let [.., i0, i1, i2, i3, f0, f1, f2, f3] = message;
    let running = u32::from_ne_bytes([f0, f1, f2, f3]) & libc::IFF_RUNNING as u32 != 0;
    Ok((whole && !running).then_some(u32::from_ne_bytes([i0, i1, i2, i3])))
}

/// Reads one station's address, in either case and with any separators. The error does not repeat the text.
pub(crate) fn parse_mac(text: &str) -> Result<MacAddr, String> {
    let bare = text.trim().trim_start_matches("0x").trim_start_matches("0X");
    let groups: Vec<&str> = bare.split([':', '-', '.', ' ', '_']).filter(|group| !group.is_empty()).collect();
    let digits: String = match groups.len() {
        6 => groups.iter().map(|group| format!("{group:0>2}")).collect(),
        _ => groups.concat(),
    };
    let mut octets = [0; 6];
    hex::decode_to_slice(digits, &mut octets)
        .map_err(|_| "expected a MAC address, such as 02:00:00:00:00:01")?;
    let mac = MacAddr::from(octets);
    if mac.is_multicast() || mac.is_zero() {
        Err(format!("{mac} is not one station's address"))
    } else {
        Ok(mac)
    }
}
