//! One agent for each modem. Two would overwrite each other's key, and cut the car off.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use super::NetError;

/// A name in the abstract socket space. Like an interface it belongs to a network namespace, and the kernel
/// frees it however its process ends.
pub(crate) struct Claim {
    _name: UnixDatagram,
}

impl Claim {
    pub(crate) fn take(interface: &str, vlan: Option<u16>) -> Result<Self, NetError> {
        let modem = vlan.map_or(interface.into(), |id| format!("{interface}.{id}"));
        let address = SocketAddr::from_abstract_name(format!("evse-agent/{modem}"));
        match address.and_then(|address| UnixDatagram::bind_addr(&address)) {
            Ok(name) => Ok(Self { _name: name }),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => Err(NetError::Claimed(modem)),
            Err(error) => Err(NetError::system("claim the interface")(error)),
        }
    }
}
