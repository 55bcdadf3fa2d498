//! What came of a wish, at the device and on the owner's disk.

use std::fmt;

use crate::controller::Error;
use crate::wire::{Map, Status};

/// By `rejectReason`.
const REJECTIONS: [&str; 5] = [
    "it is below the device's minimum",
    "it is above the contractual maximum",
    "the value is invalid",
    "the device is overridden",
    "the device does not take limits",
];
const DEVICE_OVERRIDE: usize = 3;

/// What [`Owner::want`](crate::controller::Owner::want) returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Receipt {
    /// For each endpoint.
    pub deliveries: Vec<(u8, Delivery)>,
    /// Whether the wish outlasts a restart of the owner.
    pub keeping: Keeping,
}

/// What an endpoint made of a wish. Unless it acknowledged or refused it, the owner says it again.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// The device has taken it.
    Acknowledged,
    /// The user has pressed the device's button.
    Overridden,
    /// The device lacks the resources, as when its disk is full. Our own device obeys it all the same.
    NotStored(String),
    /// The device did not answer.
    Unanswered(String),
    /// The device will not take it. The earlier wish stands.
    Refused(String),
    /// It was not said, because the device may hold something newer than the owner's disk does.
    Withheld,
}

/// Where the owner keeps a wish.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keeping {
    /// On the disk.
    Stored,
    /// In memory until the disk takes it, for this reason. A restart meanwhile leaves the device as it is.
    InMemory(String),
    /// In memory, for this reason, and the disk still holds an earlier wish that a restart may bring back.
    Outdated(String),
}

impl Delivery {
    pub(super) fn of(answer: Result<Map, Error>) -> Self {
        let answer = match answer {
            Ok(answer) => answer,
            Err(error @ Error::Status { status: Status::RESOURCE_EXHAUSTED | Status::BUSY, .. }) => {
                return Self::NotStored(error.to_string());
            }
            Err(error @ (Error::Status { .. } | Error::Invalid(_))) => {
                return Self::Refused(error.to_string());
            }
            Err(error) => return Self::Unanswered(error.to_string()),
        };
        if answer.get("applied").or(answer.get("success")) != Some(&false.into()) {
            return Self::Acknowledged;
        }
        match answer.int("rejectReason") {
            Some(DEVICE_OVERRIDE) => Self::Overridden,
            code => {
                let known = code.and_then(|code| REJECTIONS.get(code).copied());
                Self::Refused(answer.text("reason").or(known).unwrap_or("the device gave no reason").into())
            }
        }
    }

    /// Whether saying it again on this connection would change nothing.
    pub(super) fn is_final(&self) -> bool {
        matches!(self, Self::Acknowledged | Self::Refused(_))
    }

    pub(super) fn is_success(&self) -> bool {
        matches!(self, Self::Acknowledged | Self::Withheld)
    }
}

impl fmt::Display for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Acknowledged => f.write_str("the device has taken it"),
            Self::Overridden => f.write_str("the device is overridden by its button"),
            Self::NotStored(why) | Self::Unanswered(why) | Self::Refused(why) => f.write_str(why),
            Self::Withheld => f.write_str("the device may hold something newer"),
        }
    }
}
