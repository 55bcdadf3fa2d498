//! What an owner shows of its zone. Times are Unix seconds.

use std::net::SocketAddr;

use serde::Serialize;

use super::admin::{AdminId, Permission, TokenKind};
use super::{Description, Revocation, WishStatus};
use crate::pki::{Certificate, DeviceId, ZoneId, ZoneType};

/// A zone at one moment. It holds no secret.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ZoneStatus {
    /// The zone's id.
    pub id: ZoneId,
    /// Its name.
    pub name: String,
    /// Its owner's name.
    pub owner: String,
    /// Its type.
    #[serde(rename = "type")]
    pub zone_type: ZoneType,
    /// 1 is the highest.
    pub priority: u8,
    /// When it was made.
    pub created_at: u64,
    /// Whether it only waits for its last members to leave.
    pub dissolving: bool,
    /// Its CA.
    pub ca: CertificateStatus,
    /// The controller's id, which never changes.
    pub controller_id: DeviceId,
    /// The controller's certificate.
    pub controller: CertificateStatus,
    /// Its members, by id.
    pub members: Vec<MemberStatus>,
    /// Its admins and other token holders.
    pub admins: Vec<AdminStatus>,
    /// The open invitation for an admin.
    pub invitation: Option<InvitationStatus>,
    /// The revocation list.
    pub revoked: Vec<Revocation>,
    /// The members that are missing from `members`, because their records cannot be read.
    pub unreadable: Vec<UnreadableMember>,
}

/// A member whose record cannot be read. It is left alone until the record is restored or moved away.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct UnreadableMember {
    /// Its id in this zone.
    pub id: DeviceId,
    /// What is wrong with its record.
    pub problem: String,
}

/// The facts of a certificate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CertificateStatus {
    /// Its serial number, in hex.
    pub serial: String,
    /// Its SHA-256, in hex.
    pub fingerprint: String,
    /// When it expires.
    pub expires_at: u64,
}

impl From<&Certificate> for CertificateStatus {
    fn from(certificate: &Certificate) -> Self {
        Self {
            serial: certificate.serial(),
            fingerprint: certificate.fingerprint(),
            expires_at: certificate.not_after(),
        }
    }
}

/// One device of the zone.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its id in this zone.
    pub id: DeviceId,
    /// Where it stands.
    pub state: MemberState,
    /// Whether a connection to it is open.
    pub connected: bool,
    /// Why the last connection or renewal failed, until one succeeds; or what is wrong with its stored wishes.
    pub problem: Option<String>,
    /// What it says about itself.
    #[serde(flatten)]
    pub description: Description,
    /// Its certificate.
    pub certificate: CertificateStatus,
    /// Whether it was commissioned with the bound exchange.
    pub bound: bool,
    /// When it joined.
    pub commissioned_at: u64,
    /// When it was last connected.
    pub last_seen: Option<u64>,
    /// Where it was last reached.
    pub address: SocketAddr,
    /// Its limits, while the owner serves and it is connected.
    pub limits: Vec<LimitStatus>,
    /// What this zone wants of it.
    pub wishes: Vec<WishStatus>,
}

/// Where a member stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MemberState {
    /// In good standing.
    Member,
    /// Commissioning broke off at its last step. The first connection confirms it.
    Unconfirmed,
    /// Revoked, and to be told when it next appears.
    PendingRemoval,
    /// Its certificate has expired: commission it again.
    Expired,
    /// Still under a CA that has been replaced: commission it again.
    OldCa,
}

/// The limits on one endpoint's consumption.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LimitStatus {
    /// The endpoint.
    pub endpoint: u8,
    /// 0 autonomous, 1 controlled, 2 limited, 3 failsafe, 4 override.
    pub control_state: Option<u8>,
    /// The limit in force, from whichever zone.
    pub effective_mw: Option<i64>,
    /// This zone's limit.
    pub own_mw: Option<i64>,
}

/// The holder of a token.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AdminStatus {
    /// The token's public part.
    pub id: AdminId,
    /// The holder's name. An app chooses its own: escape it before showing it.
    pub name: String,
    /// How the token is presented.
    pub kind: TokenKind,
    /// What it allows.
    pub permissions: Vec<Permission>,
    /// When it was granted.
    pub granted_at: u64,
    /// When it expires.
    pub expires_at: u64,
    /// Whether it has been revoked.
    pub revoked: bool,
}

/// An invitation that is still open.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct InvitationStatus {
    /// When it ends.
    pub expires_at: u64,
    /// The name of the app that has proved the code and waits for the user's answer.
    pub asking: Option<String>,
}

/// Something that happened in the zone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields say what they are")]
pub enum Event {
    /// A device has joined.
    Commissioned { device: DeviceId },
    /// A connection to a member stands.
    Connected { device: DeviceId },
    /// A member was lost, or cannot be reached for a new reason.
    Disconnected { device: DeviceId, reason: String },
    /// A member has a new certificate.
    Renewed { device: DeviceId, expires_at: u64 },
    /// A member could not be told to leave, and is revoked.
    RemovalPending { device: DeviceId },
    /// A member is off the list.
    Removed { device: DeviceId },
    /// The controller has a new certificate.
    ControllerRenewed { expires_at: u64 },
    /// The zone has a new CA, and so a new id.
    CaReplaced { zone: ZoneId },
    /// An app has proved an invitation's code and waits for the user's answer.
    AdminAsks { name: String },
    /// A token was granted.
    AdminAdded { admin: AdminId, name: String },
    /// A token was revoked.
    AdminRevoked { admin: AdminId },
    /// The zone and its keys are erased.
    Dissolved,
}
