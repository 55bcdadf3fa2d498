//! Raw Ethernet on Linux: packet sockets, interfaces coming and going, and the rights they need.

#[cfg(any(feature = "http", feature = "mash"))]
mod car_side;
mod claim;
#[cfg(any(feature = "http", feature = "mash"))]
mod device_binder;
mod interface;
#[cfg(any(feature = "http", feature = "mash"))]
mod listeners;
mod privileges;
mod socket;
mod sys;

#[cfg(any(feature = "http", feature = "mash"))]
pub(crate) use car_side::CarSide;
pub(crate) use claim::Claim;
#[cfg(any(feature = "http", feature = "mash"))]
pub(crate) use device_binder::keep_right_to_bind;
#[cfg(feature = "tools")]
pub(crate) use interface::set_interface_up;
pub(crate) use interface::{Interface, InterfaceWatch, check_interface_name, parse_mac};
#[cfg(any(feature = "http", feature = "mash"))]
pub(crate) use listeners::Listeners;
pub(crate) use privileges::drop_privileges;
pub(crate) use socket::{FRAME_BUFFER_LEN, PacketSocket, UnboundSocket};
pub(crate) use sys::{set_realtime_priority, watch_readable};

use std::io;

#[derive(Debug, thiserror::Error)]
pub(crate) enum NetError {
    #[error("a raw socket needs the capability CAP_NET_RAW. {}", how_to_grant())]
    NotPermitted,
    #[error("there is no network interface called {0} (`ip link` lists them)")]
    NoInterface(String),
    #[error("the interface {0} is down (`ip link set {0} up` brings it up)")]
    Down(String),
    #[error("the interface {0} has no carrier")]
    NoCarrier(String),
    #[error("another evse-agent serves {0} already; stop it first, as with `systemctl stop evse-agent`")]
    Claimed(String),
    #[error("cannot {action}: {source}")]
    System { action: &'static str, source: io::Error },
}

impl NetError {
    fn system<E: Into<io::Error>>(action: &'static str) -> impl FnOnce(E) -> Self {
        move |source| Self::System { action, source: source.into() }
    }
}

pub(crate) fn how_to_grant() -> String {
    let program = std::env::current_exe().unwrap_or_else(|_| "evse-agent".into());
    format!(
        "Grant it with `sudo setcap cap_net_raw+ep {}`, or with AmbientCapabilities=CAP_NET_RAW in a systemd \
         unit, or run as root.",
        program.display()
    )
}
