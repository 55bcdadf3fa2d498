use std::path::PathBuf;

use crate::pki::{self, DeviceId};
use crate::wire::{FrameError, Status};
use crate::{discovery, tls};

/// Why a device could not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting breaks the rule given.
    #[error("{0}")]
    Setting(&'static str),
    /// A record could not be read or written.
    #[error(transparent)]
    Store(#[from] keystore::Error),
    /// A record was opened, but its content is not understood.
    #[error("the record {record:?} in {} was left as it is: {problem}", directory.display())]
    Record {
        /// The store's directory.
        directory: PathBuf,
        /// The record's name.
        record: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// The store has a setup code already.
    #[error("{} already holds a setup code, and was left as it is", .0.display())]
    Provisioned(PathBuf),
    /// The commissioning window is closed.
    #[error("the commissioning window is closed")]
    WindowClosed,
    /// Every slot is taken.
    #[error("zone slots full: remove a zone first")]
    Full,
    /// The endpoint does not exist, or lacks the feature.
    #[error("endpoint {0} does not exist or lacks that feature")]
    NoEndpoint(u8),
    /// The device has no current certificate for the zone in question.
    #[error("this device is not a member of such a zone")]
    NoZone,
    /// No member with this id is announced.
    #[error("no member {0} was found in this device's zones")]
    NoPeer(DeviceId),
    /// A peer turned a request down.
    #[error("the peer answered: {0}")]
    Refused(Status),
    /// The other side did not answer in time.
    #[error("no answer in time")]
    Timeout,
    /// The device has been stopped.
    #[error("the device has stopped")]
    Stopped,
    /// A certificate could not be made or was refused.
    #[error(transparent)]
    Certificate(#[from] pki::Error),
    /// The handshake failed.
    #[error(transparent)]
    Tls(#[from] tls::Error),
    /// The connection broke.
    #[error(transparent)]
    Connection(#[from] FrameError),
    /// A socket could not be used.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// mDNS could not be used.
    #[error(transparent)]
    Discovery(#[from] discovery::Error),
}

impl From<tokio::time::error::Elapsed> for Error {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::Timeout
    }
}
