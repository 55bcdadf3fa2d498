//! A raw socket on one end of a cable, and HomePlug frames as plain bytes.
//!
//! The harness builds and reads frames by hand, so that it shares no mistake with the codec.

use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, SystemTime};

use nix::libc;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, MsgFlags, SockFlag, SockProtocol, SockType, bind, recvmsg, send,
    setsockopt, socket, sockopt,
};
use nix::sys::time::{TimeSpec, TimeVal};
use socket2::{SockFilter, SockRef};

/// An Ethernet address.
pub type Mac = [u8; 6];

/// The address of every station.
pub const BROADCAST: Mac = [0xff; 6];

const HOMEPLUG: [u8; 2] = [0x88, 0xe1];

/// A HomePlug frame, without its VLAN tag.
#[derive(Clone, Debug)]
pub struct RawFrame {
    /// From the destination address on.
    pub bytes: Vec<u8>,
    /// When the kernel saw it; for a frame that we made, when we made it.
    pub time: SystemTime,
}

impl RawFrame {
    /// Vendor types get the short header of version 0, and all others that of version 1.
    pub fn new(destination: Mac, source: Mac, mmtype: u16, body: &[u8]) -> Self {
        let [low, high] = mmtype.to_le_bytes();
        let header: &[u8] = if mmtype >= 0xa000 { &[0, low, high] } else { &[1, low, high, 0, 0] };
        let mut bytes = [&destination[..], &source, &HOMEPLUG, header, body].concat();
        bytes.resize(bytes.len().max(60), 0);
        Self { bytes, time: SystemTime::now() }
    }

    /// The receiver.
    pub fn destination(&self) -> Mac {
        std::array::from_fn(|index| self.bytes[index])
    }

    /// The sender.
    pub fn source(&self) -> Mac {
        std::array::from_fn(|index| self.bytes[6 + index])
    }

    /// The message type.
    pub fn mmtype(&self) -> u16 {
        u16::from_le_bytes([self.bytes[15], self.bytes[16]])
    }

    /// The time from an earlier frame to this one.
    pub fn since(&self, earlier: &Self) -> Duration {
        self.time.duration_since(earlier.time).unwrap_or_default()
    }

    /// All that follows the header.
    pub fn body(&self) -> &[u8] {
        &self.bytes[if self.bytes[14] == 0 { 17 } else { 19 }..]
    }
}

/// Hears what arrives on an interface, and what other sockets send there.
pub struct Wire {
    socket: OwnedFd,
    vlan: Option<u16>,
}

impl Wire {
    /// How long [`Self::receive`] waits.
    pub const PAUSE: Duration = Duration::from_millis(20);

    /// Opens the socket.
    pub fn open(interface: &str) -> Self {
        let address = (nix::ifaddrs::getifaddrs().expect("the list of interfaces"))
            .filter(|entry| entry.interface_name == interface)
            .find_map(|entry| entry.address?.as_link_addr().copied())
            .unwrap_or_else(|| panic!("there is no interface {interface}"));
        let open = || {
            let socket =
                socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::EthAll)?;
            bind(socket.as_raw_fd(), &address)?;
            // Until it was bound, it heard every interface.
            while nix::sys::socket::recv(socket.as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT).is_ok() {}
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
            setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, Self::PAUSE.subsec_micros() as _))?;
            nix::Result::Ok(socket)
        };
        Self { socket: open().expect("a raw socket"), vlan: None }
    }

    /// From now on, sends with this tag and hears only frames that carry it.
    pub fn on_vlan(self, id: u16) -> Self {
        let step = |code: u32, if_true, if_false, k| SockFilter::new(code as u16, if_true, if_false, k);
        let filter = [
            step(
                libc::BPF_LD | libc::BPF_W | libc::BPF_ABS,
                0,
                0,
                (libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG) as u32,
            ),
            step(libc::BPF_ALU | libc::BPF_AND, 0, 0, 0x0fff),
            step(libc::BPF_JMP | libc::BPF_JEQ, 0, 1, id.into()),
            step(libc::BPF_RET, 0, 0, u32::MAX),
            step(libc::BPF_RET, 0, 0, 0),
        ];
        SockRef::from(&self.socket).attach_filter(&filter).expect("a socket filter");
        Self { vlan: Some(id), ..self }
    }

    /// Sends a frame. Like a real wire, it loses the frame if the interface is gone or full.
    pub fn send(&self, frame: &RawFrame) {
        let mut bytes = frame.bytes.clone();
        if let Some(id) = self.vlan {
            bytes.splice(12..12, [[0x81, 0x00], id.to_be_bytes()].concat());
        }
        let _ = send(self.socket.as_raw_fd(), &bytes, MsgFlags::empty());
    }

    /// The next HomePlug frame, or nothing after a short pause.
    pub fn receive(&self) -> Option<RawFrame> {
        let mut buffer = [0; 1600];
        let mut control = nix::cmsg_space!(TimeSpec);
        loop {
            let parts = &mut [IoSliceMut::new(&mut buffer)];
            let message =
                recvmsg::<()>(self.socket.as_raw_fd(), parts, Some(&mut control), MsgFlags::empty()).ok()?;
            let Some(ControlMessageOwned::ScmTimestampns(stamp)) = message.cmsgs().ok()?.next() else {
                continue;
            };
            let length = message.bytes;
            if length >= 19 && buffer[12..14] == HOMEPLUG {
                let time = SystemTime::UNIX_EPOCH + Duration::from(stamp);
                return Some(RawFrame { bytes: buffer[..length].to_vec(), time });
            }
        }
    }
}
