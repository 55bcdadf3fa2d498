use std::net::SocketAddr;

use super::admin::Refusal;
use crate::pki::{self, DeviceId};
use crate::qr::Discriminator;
use crate::wire::{DecodeError, ErrorCode, FrameError, InstallStatus, Status};
use crate::{discovery, pase, tls};

/// Why a controller could not do something. Text from a peer is shown quoted and escaped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store holds no zone.
    #[error("there is no zone here: create one first")]
    NoZone,
    /// The store already holds a zone.
    #[error("there is a zone here already: dissolve it, or choose another directory")]
    ZoneExists,
    /// The zone takes no new members or admins.
    #[error("the zone is being dissolved")]
    Dissolving,
    /// A name, number or request is out of range.
    #[error("{0}")]
    Invalid(&'static str),
    /// A table of the zone is at its limit.
    #[error("the zone has its maximum of {1} {0}: remove one first")]
    Full(&'static str, usize),
    /// The id is not in the member list.
    #[error("{0} is no member of this zone")]
    NoMember(DeviceId),
    /// The member's record cannot be read.
    #[error("the member {0} cannot be used: {1}")]
    UnreadableMember(DeviceId, String),
    /// The member may only be told to leave.
    #[error("{0} is revoked, and will be removed when it next appears")]
    Revoked(DeviceId),
    /// Nobody announces the discriminator.
    #[error("nothing announces discriminator {0}: open its commissioning window, or give its address")]
    NotFound(Discriminator),
    /// No address is known.
    #[error("the peer is not announced on this network: give its address")]
    NoAddress,
    /// No TCP connection came about.
    #[error("cannot reach {0}: {1}")]
    Unreachable(SocketAddr, std::io::Error),
    /// The device turned down every commissioning protocol that was offered.
    #[error("the device's commissioning window is closed{}", if *.unbound_allowed { "" } else {
        ", or it knows only the unbound exchange, which must be allowed (mashctl --allow-unbound)"
    })]
    WindowClosed {
        /// Whether the unbound exchange was among them.
        unbound_allowed: bool,
    },
    /// The peer ended commissioning or pairing.
    #[error("the peer refused ({code}): {text:?}")]
    Refused {
        /// Its error code.
        code: ErrorCode,
        /// Its reason.
        text: String,
        /// When to try again; 0 gives no hint.
        retry_after_ms: u32,
    },
    /// The device did not take a certificate.
    #[error("the device did not take its certificate: {0}")]
    Install(InstallStatus),
    /// The device answered a request with an error.
    #[error("the device answered \"{status}\": {text:?}")]
    Status {
        /// Its status code.
        status: Status,
        /// Its reason.
        text: String,
    },
    /// The owner turned an admin away.
    #[error(transparent)]
    Admin(#[from] Refusal),
    /// The peer broke the protocol.
    #[error("the peer sent something other than {0}")]
    Unexpected(&'static str),
    /// The peer did not answer.
    #[error("the peer did not answer in time")]
    Timeout,
    /// An operational connection ended.
    #[error("the connection ended: {0}")]
    Disconnected(String),
    /// A record is sealed correctly, but its content is of no version that we know.
    #[error("the record {name:?} was left as it is, since this release cannot read it: {cause}")]
    Record {
        /// The record's name in the store.
        name: String,
        /// What is wrong with it.
        cause: String,
    },
    /// The setup code was not proved.
    #[error(transparent)]
    Pase(#[from] pase::Error),
    /// A certificate or request was refused.
    #[error(transparent)]
    Pki(#[from] pki::Error),
    /// TLS failed.
    #[error(transparent)]
    Tls(#[from] tls::Error),
    /// A frame could not be sent or received.
    #[error(transparent)]
    Frame(#[from] FrameError),
    /// A frame made no sense.
    #[error("the peer sent a bad message: {0}")]
    Decode(#[from] DecodeError),
    /// mDNS failed.
    #[error(transparent)]
    Discovery(#[from] discovery::Error),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] keystore::Error),
}

impl From<tokio::time::error::Elapsed> for Error {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::Timeout
    }
}
