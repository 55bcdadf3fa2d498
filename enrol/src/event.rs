use std::fmt;

use serde::Serialize;

use crate::{Address, DeviceCode, Failure, Stage};

/// A step of enrolment. It serialises with its name in `event`, and displays as a sentence.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// The central party knows no operator for the device yet.
    #[serde(rename = "enrolment_deferred")]
    #[non_exhaustive]
    Deferred {
        /// Seconds until it is asked again.
        retry_in_s: u64,
    },
    /// The central party named the device's operator.
    #[serde(rename = "enrolment_referred")]
    #[non_exhaustive]
    Referred {
        /// The operator's name.
        operator: String,
        /// Its registration server.
        address: Address,
    },
    /// The device got a licence.
    #[non_exhaustive]
    LicenceIssued {
        /// The operator's name.
        operator: String,
        /// When the licence ends, in Unix seconds.
        expires: i64,
    },
    /// The service accepted the licence.
    #[non_exhaustive]
    ServiceConnected {
        /// The operator's name.
        operator: String,
        /// The server.
        address: Address,
    },
    /// The connection has ended.
    ServiceDisconnected,
    /// The service sent the device to another server.
    #[non_exhaustive]
    ServiceRedirected {
        /// That server.
        address: Address,
    },
    /// An attempt came to nothing, or the connection was lost.
    #[serde(rename = "enrolment_failed")]
    #[non_exhaustive]
    Failed {
        /// With which server.
        stage: Stage,
        /// Why.
        #[serde(flatten)]
        failure: Failure,
        /// The server to be tried next.
        next: Stage,
        /// Seconds until then.
        retry_in_s: u64,
    },
    /// A person started the ladder again.
    #[serde(rename = "enrolment_restarted")]
    Restarted,
    /// The store cannot be written. Enrolment goes on from memory, and tries again each hour.
    #[serde(rename = "enrolment_storage_failed")]
    #[non_exhaustive]
    StorageFailed {
        /// The cause.
        message: String,
    },
}

impl Event {
    /// The stable name that it serialises with.
    pub const fn name(&self) -> &'static str {
        match self {
            Self::Deferred { .. } => "enrolment_deferred",
            Self::Referred { .. } => "enrolment_referred",
            Self::LicenceIssued { .. } => "licence_issued",
            Self::ServiceConnected { .. } => "service_connected",
            Self::ServiceDisconnected => "service_disconnected",
            Self::ServiceRedirected { .. } => "service_redirected",
            Self::Failed { .. } => "enrolment_failed",
            Self::Restarted => "enrolment_restarted",
            Self::StorageFailed { .. } => "enrolment_storage_failed",
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Deferred { retry_in_s } => {
                write!(f, "the central party knows no operator yet; asking again {}", Delay(*retry_in_s))
            }
            Self::Referred { operator, address } => {
                write!(f, "referred to the operator {operator} at {address}")
            }
            Self::LicenceIssued { operator, .. } => write!(f, "licensed by {operator}"),
            Self::ServiceConnected { operator, address } => {
                write!(f, "connected to the service of {operator} at {address}")
            }
            Self::ServiceDisconnected => f.write_str("disconnected from the service"),
            Self::ServiceRedirected { address } => write!(f, "sent on to the service at {address}"),
            Self::Failed { stage, failure, next, retry_in_s } => {
                write!(f, "{stage}: {failure}; trying {next} {}", Delay(*retry_in_s))
            }
            Self::Restarted => f.write_str("any wait is over, and the ladder starts again"),
            Self::StorageFailed { message } => write!(f, "the licence is not stored: {message}"),
        }
    }
}

struct Delay(u64);

impl fmt::Display for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => f.write_str("at once"),
            seconds @ ..120 => write!(f, "in {seconds} s"),
            seconds @ ..7200 => write!(f, "in {} min", seconds / 60),
            seconds @ ..172_800 => write!(f, "in {} hours", seconds / 3600),
            seconds => write!(f, "in {} days", seconds / 86_400),
        }
    }
}

/// Where enrolment stands.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The device's code.
    pub device: DeviceCode,
    /// The server that is being tried, or waited for.
    pub stage: Stage,
    /// Whether the service has accepted the licence on the present connection.
    pub connected: bool,
    /// Who issued the licence.
    pub operator: Option<String>,
    /// The service's address.
    pub service: Option<Address>,
    /// When the licence ends, in Unix seconds.
    pub licence_expires: Option<i64>,
    /// When the next attempt or the renewal is due, in Unix seconds.
    pub next_attempt: Option<i64>,
    /// The latest failure since the service last accepted the device.
    pub last_failure: Option<Failure>,
}
