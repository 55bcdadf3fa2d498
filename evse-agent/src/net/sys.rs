//! The system calls that no dependency wraps. This is the only unsafe code of the project.
#![allow(unsafe_code)]

use std::io;
use std::mem::{size_of, size_of_val, zeroed};
use std::os::fd::{AsRawFd, OwnedFd};

use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Hands a socket, pipe or terminal to the runtime of the calling thread.
///
/// Without interest in writing, the kernel does not wake us each time a frame has left.
pub(crate) fn watch_readable<T: AsRawFd + Into<OwnedFd>>(source: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: a type that converts into `OwnedFd` owns its descriptor, and callers never replace it.
    Ok(unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?)
}

/// Receives from the interface `index` alone. Binding again moves the socket, and needs no rights.
///
/// The kernel shows VLAN tags only to sockets of every protocol; the filter narrows that down.
pub(super) fn bind_to_interface(socket: &Socket, index: u32) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: index.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer and the length describe `address`, which outlives the call.
    check(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _) })
}

/// Makes [`receive`] learn the VLAN tag that the kernel takes off a frame.
pub(super) fn ask_for_vlan_tags(socket: &Socket) -> io::Result<()> {
    let on: libc::c_int = 1;
    // SAFETY: the pointer and the length describe `on`, which outlives the call.
    check(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_AUXDATA,
            (&raw const on).cast(),
            size_of_val(&on) as _,
        )
    })
}

/// Takes one frame, and returns its length in `buffer` and its VLAN tag.
pub(super) fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<(usize, Option<u16>)> {
    /// Laid out as CMSG_DATA expects: Linux's header is a whole number of words.
    #[repr(C)]
    struct Control {
        header: libc::cmsghdr,
        details: libc::tpacket_auxdata,
    }
    // SAFETY: both are plain C structures, for which all zeros is a valid value.
    let (mut control, mut message): (Control, libc::msghdr) = unsafe { (zeroed(), zeroed()) };
    let mut data = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    message.msg_iov = &raw mut data;
    message.msg_iovlen = 1;
    message.msg_control = (&raw mut control).cast();
    message.msg_controllen = size_of::<Control>() as _;
    // SAFETY: `message` points at `buffer` and `control` with their true sizes; both outlive the call.
    let received = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut message, 0) };
    let length = usize::try_from(received).map_err(|_| io::Error::last_os_error())?;
    let tagged = control.header.cmsg_type == libc::PACKET_AUXDATA
        && control.details.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
    Ok((length, tagged.then_some(control.details.tp_vlan_tci)))
}

/// Gives up, for good, every capability but those that reach files and low ports.
///
/// Capabilities belong to threads, so call this before starting any.
pub(crate) fn drop_privileges() -> io::Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    /// CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, CAP_FOWNER and CAP_NET_BIND_SERVICE.
    const KEPT: u32 = 1 << 1 | 1 << 2 | 1 << 3 | 1 << 10;
    let mut header = [VERSION_3, 0];
    // Effective, permitted and inheritable, for the low and then the high 32 capabilities.
    let mut sets = [0u32; 6];
    // SAFETY: version 3 reads a header of two words and fills two sets of three.
    check(unsafe { libc::syscall(libc::SYS_capget, header.as_mut_ptr(), sets.as_mut_ptr()) })?;
    let kept = [sets[0] & KEPT, sets[1] & KEPT, 0, 0, 0, 0];
    // SAFETY: the same layout, only read this time.
    check(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), kept.as_ptr()) })?;
    let (on, unused): (libc::c_ulong, libc::c_ulong) = (1, 0);
    // SAFETY: this request takes no pointers.
    check(unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) })
}

/// Lets SLAC replies go before the calling thread's work on a board with one core.
pub(crate) fn lower_thread_priority() {
    // SAFETY: takes no pointers. On Linux it acts on the calling thread; lowering cannot be refused.
    unsafe { libc::nice(5) };
}

fn check(result: impl Into<i64>) -> io::Result<()> {
    if result.into() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
