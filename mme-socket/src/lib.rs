//! A Linux packet socket for HomePlug management frames (EtherType 0x88E1).
//!
//! The state machines of the `slac` crate take and give whole Ethernet frames, and have no socket of their
//! own. This crate is that socket. A filter in the kernel keeps all other traffic from waking the program,
//! and frames arrive as they were on the wire, with their VLAN tag.
//!
//! ```no_run
//! use std::time::Duration;
//! use mme_socket::{FRAME_BUFFER_LEN, Socket};
//!
//! let socket = Socket::open("eth1")?;
//! let mut buffer = [0; FRAME_BUFFER_LEN];
//! while let Some(frame) = socket.recv(&mut buffer, Some(Duration::from_secs(10)))? {
//!     println!("{} bytes", frame.len());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `examples/charger.rs` drives a `slac::Connector` with it. For an event loop of your own, wait until the
//! socket's descriptor is readable and call [`Socket::try_recv`].
//!
//! Only making a socket needs the capability CAP_NET_RAW. A daemon can call [`Socket::unbound`] at its start,
//! give the capability up, and [`bind`](Socket::bind) whenever the interface appears.

mod filter;
mod sys;

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::time::{Duration, Instant};

use mme::MacAddr;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use socket2::{Domain, SockFilter, Type};

/// Room for more than any Ethernet frame, so that an overlong one still arrives overlong.
pub const FRAME_BUFFER_LEN: usize = 1600;

const ADDRESSES_LEN: usize = 12;
const TAG_LEN: usize = 4;
/// Kernel memory for a burst of frames, if `net.core.rmem_max` allows. Beyond it the newest are lost.
const RECEIVE_QUEUE_BYTES: usize = 2 << 20;

/// Why a socket cannot be made or bound.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The process lacks CAP_NET_RAW.
    #[error("a raw socket needs the capability CAP_NET_RAW")]
    NotPermitted,
    /// No interface has this name.
    #[error("there is no network interface called {0}")]
    NoInterface(String),
    /// The kernel refused for another reason.
    #[error(transparent)]
    System(#[from] io::Error),
}

/// Sends and receives HomePlug frames on one interface.
#[derive(Debug)]
pub struct Socket {
    socket: socket2::Socket,
    mac: MacAddr,
}

impl Socket {
    /// Opens a socket on `interface`.
    pub fn open(interface: &str) -> Result<Self, Error> {
        let mut socket = Self::unbound(None)?;
        socket.bind(interface)?;
        Ok(socket)
    }

    /// Opens a socket that hears what a recorder would: frames for other stations, and what this host sends.
    ///
    /// The interface is promiscuous for as long as the socket lives.
    pub fn tap(interface: &str) -> Result<Self, Error> {
        let mut tap = Self::filtered(&filter::both_directions())?;
        sys::make_promiscuous(&tap.socket, tap.index_of(interface)?)?;
        tap.bind(interface)?;
        Ok(tap)
    }

    /// Makes a socket that hears nothing until it is bound. With `vlan`, it hears only frames with that id.
    pub fn unbound(vlan: Option<u16>) -> Result<Self, Error> {
        Self::filtered(&filter::received(vlan))
    }

    /// Ties the socket to `interface`. Bind it again after the interface was removed and made anew.
    pub fn bind(&mut self, interface: &str) -> Result<(), Error> {
        self.mac = sys::bind(&self.socket, self.index_of(interface)?)?.into();
        // An error left from the interface's last outage would otherwise fail the next send.
        self.socket.take_error()?;
        Ok(())
    }

    /// The address that the interface had when the socket was bound, and all zeros before that.
    pub fn mac(&self) -> MacAddr {
        self.mac
    }

    /// Sends a whole Ethernet frame. It never waits, and fails if the interface is down or has no room.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.socket.send(frame).map(drop)
    }

    /// Waits for a frame, and returns `None` once `timeout` has passed without one.
    ///
    /// It fails once when the interface goes down, and works again when the interface is back up.
    pub fn recv<'a>(
        &self,
        buffer: &'a mut [u8; FRAME_BUFFER_LEN],
        timeout: Option<Duration>,
    ) -> io::Result<Option<&'a [u8]>> {
        let started = Instant::now();
        loop {
            match self.try_recv(buffer) {
                Ok(length) => return Ok(Some(&buffer[..length])),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
            let left = timeout.map(|timeout| timeout.saturating_sub(started.elapsed()));
            // A time too long for the kernel is as good as none.
            let left = left.and_then(|left| Timespec::try_from(left).ok());
            match poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], left.as_ref()) {
                Ok(0) => return Ok(None),
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Puts a waiting frame at the start of `buffer` and returns its length, or fails with
    /// [`WouldBlock`](io::ErrorKind::WouldBlock).
    pub fn try_recv(&self, buffer: &mut [u8; FRAME_BUFFER_LEN]) -> io::Result<usize> {
        let (length, tag) = sys::receive(&self.socket, &mut buffer[..FRAME_BUFFER_LEN - TAG_LEN])?;
        let Some(tag) = tag else { return Ok(length) };
        // The kernel has taken the tag out, and the filter has passed only frames with a whole header.
        buffer.copy_within(ADDRESSES_LEN..length, ADDRESSES_LEN + TAG_LEN);
        let [high, low] = tag.to_be_bytes();
        buffer[ADDRESSES_LEN..][..TAG_LEN].copy_from_slice(&[0x81, 0x00, high, low]);
        Ok(length + TAG_LEN)
    }

    fn filtered(filter: &[SockFilter]) -> Result<Self, Error> {
        let socket = match socket2::Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(Error::NotPermitted),
            opened => opened?,
        };
        socket.attach_filter(filter)?;
        socket.set_recv_buffer_size(RECEIVE_QUEUE_BYTES)?;
        sys::ask_for_vlan_tags(&socket)?;
        Ok(Self { socket, mac: MacAddr::zero() })
    }

    fn index_of(&self, interface: &str) -> Result<u32, Error> {
        rustix::net::netdevice::name_to_index(&self.socket, interface).map_err(|error| match error {
            Errno::NODEV => Error::NoInterface(interface.into()),
            error => Error::System(error.into()),
        })
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl AsRawFd for Socket {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl From<Socket> for OwnedFd {
    fn from(socket: Socket) -> Self {
        socket.socket.into()
    }
}
