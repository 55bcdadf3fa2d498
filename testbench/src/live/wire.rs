//! The bench's interface, with the kernel's time for each frame in either direction.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant, SystemTime};

use mme::MacAddr;
use mme_socket::{FRAME_BUFFER_LEN, Socket};
use nix::libc::PACKET_OUTGOING;
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt};

/// Room for the timestamp, and for what the socket is told of VLAN tags.
const CONTROL_LEN: usize = 128;
const CARRIER_WAIT: Duration = Duration::from_secs(20);

pub(super) struct Wire {
    sender: Socket,
    /// A socket does not hear its own frames, so another one listens.
    tap: Socket,
}

pub(super) struct Tapped {
    pub(super) time: SystemTime,
    pub(super) is_ours: bool,
    pub(super) frame: Vec<u8>,
}

impl Wire {
    pub(super) fn open(interface: &str) -> Result<Self, mme_socket::Error> {
        let tap = Socket::tap(interface)?;
        setsockopt(&tap, sockopt::ReceiveTimestampns, &true).map_err(io::Error::from)?;
        Ok(Self { sender: Socket::open(interface)?, tap })
    }

    /// A new interface calls itself running, and drops frames, until a worker of the kernel has noticed its
    /// carrier. On a busy machine that takes a second. Only a frame that leaves shows that it is over.
    pub(super) fn await_carrier(&self) -> io::Result<()> {
        let trial = mme::Frame::new(mme::BROADCAST, self.address(), mme::Message::NwInfoReq).encode();
        let began = Instant::now();
        while began.elapsed() < CARRIER_WAIT {
            self.send(&trial);
            if self.receive().is_some() {
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Err(io::Error::other("the veth pair has no carrier"))
    }

    pub(super) fn address(&self) -> MacAddr {
        self.sender.mac()
    }

    /// A frame that the interface does not take is lost, as on a line.
    pub(super) fn send(&self, frame: &[u8]) {
        // The first try after an outage only collects its error.
        let _ = self.sender.send(frame).or_else(|_| self.sender.send(frame));
    }

    /// The next frame that is waiting.
    pub(super) fn receive(&self) -> Option<Tapped> {
        let mut buffer = [0; FRAME_BUFFER_LEN];
        let mut control = [0; CONTROL_LEN];
        let mut parts = [IoSliceMut::new(&mut buffer)];
        let message =
            recvmsg::<LinkAddr>(self.tap.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::MSG_DONTWAIT)
                .ok()?;
        let stamp = message.cmsgs().ok()?.find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(stamp) => {
                Some(SystemTime::UNIX_EPOCH + Duration::from(stamp))
            }
            _ => None,
        });
        let is_ours = message.address.is_some_and(|address| address.pkttype() == PACKET_OUTGOING);
        let len = message.bytes;
        Some(Tapped { time: stamp.unwrap_or_else(SystemTime::now), is_ours, frame: buffer[..len].to_vec() })
    }
}

impl AsFd for Wire {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.tap.as_fd()
    }
}
