//! The kernel's news about interfaces and their addresses.

use std::io;

use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with};
use tokio::net::UnixDatagram;

/// The multicast groups of rtnetlink(7).
const RTMGRP_LINK: u32 = 0x1;
const RTMGRP_IPV4_IFADDR: u32 = 0x10;
const RTMGRP_IPV6_IFADDR: u32 = 0x100;

/// A netlink socket. Tokio has no type for one, but reads it like any socket of datagrams.
pub(super) struct Changes(UnixDatagram);

impl Changes {
    pub(super) fn watch() -> io::Result<Self> {
        let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
        let socket = socket_with(AddressFamily::NETLINK, SocketType::RAW, flags, None)?;
        bind(&socket, &SocketAddrNetlink::new(0, RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR))?;
        UnixDatagram::from_std(socket.into()).map(Self)
    }

    /// Waits until something has changed, and forgets what. Safe to cancel.
    pub(super) async fn next(&self) {
        // An error says that news was lost, which is a reason to look again like any other.
        let _ = self.0.recv(&mut [0]).await;
        while self.0.try_recv(&mut [0]).is_ok() {}
    }
}
