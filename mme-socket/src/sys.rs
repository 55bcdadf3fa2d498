//! The structures of packet(7), which rustix does not have. This is the crate's only unsafe code.
#![allow(unsafe_code)]

use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use rustix::net::addr::{SocketAddrArg, SocketAddrLen, SocketAddrOpaque};
use rustix::net::{RecvAncillaryBuffer, RecvFlags};
use socket2::Socket;

struct LinkAddress(libc::sockaddr_ll);

// SAFETY: the pointer and the length describe a whole `sockaddr_ll`, which outlives the call.
unsafe impl SocketAddrArg for LinkAddress {
    unsafe fn with_sockaddr<R>(&self, call: impl FnOnce(*const SocketAddrOpaque, SocketAddrLen) -> R) -> R {
        call((&raw const self.0).cast(), size_of::<libc::sockaddr_ll>() as SocketAddrLen)
    }
}

/// Binds to the interface `index`, and returns that interface's own address.
///
/// The kernel shows VLAN tags only to sockets of every protocol; the filter narrows that down.
pub(crate) fn bind(socket: &Socket, index: u32) -> io::Result<[u8; 6]> {
    let address = LinkAddress(libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: index.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    });
    rustix::net::bind(socket, &address)?;
    let bound = socket.local_addr()?;
    // SAFETY: socket2 zeroes room for any address, and that of a packet socket is a `sockaddr_ll`.
    let bound = unsafe { bound.as_ptr().cast::<libc::sockaddr_ll>().read() };
    Ok(std::array::from_fn(|index| bound.sll_addr[index]))
}

/// Makes [`receive`] learn the VLAN tag that the kernel takes off a frame.
pub(crate) fn ask_for_vlan_tags(socket: &Socket) -> io::Result<()> {
    set_option::<libc::c_int>(socket, libc::PACKET_AUXDATA, &1)
}

pub(crate) fn make_promiscuous(socket: &Socket, index: u32) -> io::Result<()> {
    let request = libc::packet_mreq {
        mr_ifindex: index.cast_signed(),
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    set_option(socket, libc::PACKET_ADD_MEMBERSHIP, &request)
}

/// Takes one frame, and returns its length in `buffer` and its VLAN tag.
pub(crate) fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<(usize, Option<u16>)> {
    /// Laid out as CMSG_DATA expects: Linux's header is a whole number of words.
    #[repr(C)]
    struct Control {
        header: libc::cmsghdr,
        details: libc::tpacket_auxdata,
    }
    /// musl declares the header with less alignment than the kernel's has.
    #[repr(C, align(8))]
    struct Space([MaybeUninit<u8>; size_of::<Control>()]);

    let mut space = Space([MaybeUninit::new(0); size_of::<Control>()]);
    let received = rustix::net::recvmsg(
        socket,
        &mut [IoSliceMut::new(buffer)],
        &mut RecvAncillaryBuffer::new(&mut space.0),
        RecvFlags::empty(),
    )?;
    // SAFETY: `space` has the size and alignment of `Control`, and any bytes make a valid one.
    let control = unsafe { (&raw const space).cast::<Control>().read() };
    let is_tagged = control.header.cmsg_type == libc::PACKET_AUXDATA
        && control.details.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
    Ok((received.bytes, is_tagged.then_some(control.details.tp_vlan_tci)))
}

fn set_option<T>(socket: &Socket, name: libc::c_int, value: &T) -> io::Result<()> {
    let (pointer, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    let result = unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, name, pointer, length) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
