//! The packet socket of `mme-socket`, in a Tokio runtime.

use std::io;

use mme::MacAddr;
pub(crate) use mme_socket::FRAME_BUFFER_LEN;
use mme_socket::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::{Interface, NetError, watch_readable};

/// A socket that hears nothing yet. Making it is the only step that needs CAP_NET_RAW.
pub(crate) struct UnboundSocket(Socket);

impl UnboundSocket {
    /// With `vlan`, only frames that carry that id will arrive.
    pub(crate) fn new(vlan: Option<u16>) -> Result<Self, NetError> {
        Socket::unbound(vlan).map(Self).map_err(explain("open a raw socket"))
    }

    /// Hands the socket to the runtime of the calling thread.
    pub(crate) fn register(self) -> Result<PacketSocket, NetError> {
        PacketSocket::watch(self.0)
    }
}

pub(crate) struct PacketSocket(AsyncFd<Socket>);

impl PacketSocket {
    /// Opens a socket on an interface that must exist and be up. Call it inside a runtime.
    pub(crate) fn open(interface: &str) -> Result<Self, NetError> {
        let mut socket = UnboundSocket::new(None)?.register()?;
        socket.bind(&Interface::find_up(interface)?)?;
        Ok(socket)
    }

    /// Like [`open`](Self::open), but it also hears what this host sends and what is meant for others.
    #[cfg(feature = "tools")]
    pub(crate) fn tap(interface: &str) -> Result<Self, NetError> {
        let socket = Socket::tap(interface).map_err(explain("open a raw socket"))?;
        Interface::find_up(interface)?;
        Self::watch(socket)
    }

    pub(crate) fn bind(&mut self, interface: &Interface) -> Result<(), NetError> {
        self.0.get_mut().bind(&interface.name).map_err(explain("bind the raw socket"))
    }

    /// The interface's own address.
    pub(crate) fn mac(&self) -> MacAddr {
        self.0.get_ref().mac()
    }

    /// Never waits: a frame that the kernel has no room for is lost, as it might be on the wire.
    pub(crate) fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.0.get_ref().send(frame)
    }

    /// Waits for a frame and returns it as it was on the wire, VLAN tag included. Cancel-safe.
    pub(crate) async fn recv<'a>(&self, buffer: &'a mut [u8; FRAME_BUFFER_LEN]) -> io::Result<&'a [u8]> {
        let length = self.0.async_io(Interest::READABLE, |socket| socket.try_recv(buffer)).await?;
        Ok(&buffer[..length])
    }

    /// The same, but fails if no frame is waiting.
    pub(crate) fn try_recv<'a>(&self, buffer: &'a mut [u8; FRAME_BUFFER_LEN]) -> io::Result<&'a [u8]> {
        let length = self.0.try_io(Interest::READABLE, |socket| socket.try_recv(buffer))?;
        Ok(&buffer[..length])
    }

    fn watch(socket: Socket) -> Result<Self, NetError> {
        watch_readable(socket).map(Self).map_err(NetError::system("watch the raw socket"))
    }
}

fn explain(action: &'static str) -> impl FnOnce(mme_socket::Error) -> NetError {
    move |error| match error {
        mme_socket::Error::NotPermitted => NetError::NotPermitted,
        mme_socket::Error::NoInterface(name) => NetError::NoInterface(name),
        other => NetError::system(action)(io::Error::other(other)),
    }
}
