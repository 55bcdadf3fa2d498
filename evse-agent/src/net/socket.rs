//! A packet socket for HomePlug frames.

use std::io;

use mme::MacAddr;
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::{Interface, NetError, filter, sys};

/// Room for more than any Ethernet frame, so that an overlong one still arrives overlong.
pub(crate) const FRAME_BUFFER_LEN: usize = 1600;

const ADDRESSES_LEN: usize = 12;
const TAG_LEN: usize = 4;
/// Kernel memory for a burst of frames, if `net.core.rmem_max` allows. Beyond it the newest are lost.
const RECEIVE_QUEUE_BYTES: usize = 2 << 20;

/// A socket that hears nothing yet. Making it is the only step that needs CAP_NET_RAW.
pub(crate) struct UnboundSocket(Socket);

impl UnboundSocket {
    /// With `vlan`, only frames that carry that id will arrive.
    pub(crate) fn new(vlan: Option<u16>) -> Result<Self, NetError> {
        let socket =
            Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None).map_err(|error| {
                match error.kind() {
                    io::ErrorKind::PermissionDenied => NetError::NotPermitted,
                    _ => NetError::system("open a raw socket")(error),
                }
            })?;
        socket
            .attach_filter(&filter::homeplug(vlan))
            .and_then(|()| sys::ask_for_vlan_tags(&socket))
            .and_then(|()| socket.set_recv_buffer_size(RECEIVE_QUEUE_BYTES))
            .map_err(NetError::system("set up the raw socket"))?;
        Ok(Self(socket))
    }

    /// Hands the socket to the runtime of the calling thread.
    pub(crate) fn register(self) -> Result<PacketSocket, NetError> {
        let socket = sys::watch_readable(self.0).map_err(NetError::system("watch the raw socket"))?;
        Ok(PacketSocket { socket, mac: MacAddr::zero() })
    }
}

pub(crate) struct PacketSocket {
    socket: AsyncFd<Socket>,
    mac: MacAddr,
}

impl PacketSocket {
    /// Opens a socket on an interface that must exist and be up. Call it inside a runtime.
    pub(crate) fn open(interface: &str) -> Result<Self, NetError> {
        let mut socket = UnboundSocket::new(None)?.register()?;
        socket.bind(&Interface::find_up(interface)?)?;
        Ok(socket)
    }

    pub(crate) fn bind(&mut self, interface: &Interface) -> Result<(), NetError> {
        let socket = self.socket.get_ref();
        sys::bind_to_interface(socket, interface.index).map_err(NetError::system("bind the raw socket"))?;
        // An error left from the interface's last outage would otherwise fail the next send.
        let _ = socket.take_error();
        self.mac = interface.mac;
        Ok(())
    }

    /// The interface's own address.
    pub(crate) fn mac(&self) -> MacAddr {
        self.mac
    }

    /// Never waits: a frame that the kernel has no room for is lost, as it might be on the wire.
    pub(crate) fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.socket.get_ref().send(frame).map(drop)
    }

    /// Waits for a frame and returns it as it was on the wire, VLAN tag included. Cancel-safe.
    pub(crate) async fn recv<'a>(&self, buffer: &'a mut [u8; FRAME_BUFFER_LEN]) -> io::Result<&'a [u8]> {
        let receive = |socket: &Socket| sys::receive(socket, &mut buffer[TAG_LEN..]);
        let (length, tag) = self.socket.async_io(Interest::READABLE, receive).await?;
        Ok(with_tag(buffer, length, tag))
    }

    /// The same, but fails if no frame is waiting.
    pub(crate) fn try_recv<'a>(&self, buffer: &'a mut [u8; FRAME_BUFFER_LEN]) -> io::Result<&'a [u8]> {
        let receive = |socket: &Socket| sys::receive(socket, &mut buffer[TAG_LEN..]);
        let (length, tag) = self.socket.try_io(Interest::READABLE, receive)?;
        Ok(with_tag(buffer, length, tag))
    }
}

/// The frame of `length` bytes lies behind room for a tag.
fn with_tag(buffer: &mut [u8; FRAME_BUFFER_LEN], length: usize, tag: Option<u16>) -> &[u8] {
    let Some(tag) = tag else { return &buffer[TAG_LEN..TAG_LEN + length] };
    buffer.copy_within(TAG_LEN..TAG_LEN + ADDRESSES_LEN, 0);
    let [high, low] = tag.to_be_bytes();
    buffer[ADDRESSES_LEN..ADDRESSES_LEN + TAG_LEN].copy_from_slice(&[0x81, 0x00, high, low]);
    &buffer[..TAG_LEN + length]
}
