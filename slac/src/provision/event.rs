use core::fmt;

use mme::{MacAddr, Nid, OpenError, SecurityLevel};

use super::NetworkKey;
use crate::reason::coded_enum;

/// What happened at a station.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The old key is gone and this one is in force. Store it.
    #[non_exhaustive]
    KeyChanged {
        /// The new key.
        key: NetworkKey,
        /// How it came.
        method: Method,
        /// The other station in the exchange, if there was one.
        peer: Option<MacAddr>,
    },
    /// Another station has confirmed that it took our key.
    #[non_exhaustive]
    Added {
        /// That station, or the broadcast address if a modem's firmware has found it by its DAK alone.
        peer: MacAddr,
        /// How the key went.
        method: Method,
    },
    /// The local modem has confirmed our key.
    ModemLoaded,
    /// Something that this station began has ended without success. Its key is unchanged.
    #[non_exhaustive]
    Failed {
        /// The other station, if known.
        peer: Option<MacAddr>,
        /// Why.
        reason: Reason,
    },
    /// A message or request of another station was turned down. Whatever is in progress goes on.
    #[non_exhaustive]
    Refused {
        /// That station.
        peer: MacAddr,
        /// Why.
        reason: Reason,
    },
    /// The indicators have changed.
    Status(Status),
}

/// What a device should show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Another station was heard in the last ten seconds.
    pub traffic: bool,
    /// Another station has been found to hold our key.
    pub in_network: bool,
    /// The button is in effect.
    pub connecting: bool,
    /// The level of our key.
    pub level: SecurityLevel,
    /// The network of our key.
    pub nid: Nid,
}

coded_enum! {
    /// How a key reached a station.
    Method {
        Entered = "entered", "The key or its password was entered.";
        Generated = "generated", "The station made a random key.";
        Dak = "dak", "The key travelled under the device's access key.";
        Uke = "uke", "The key travelled by Simple Connect.";
        Server = "server", "The key came from the authentication server.";
    }
}

coded_enum! {
    /// Why a command, a message or an exchange was given up.
    Reason {
        WrongKey = "wrong_key", "The message is encrypted with a key that this station does not hold.";
        BadCrc = "bad_crc", "The message was damaged: its CRC is wrong.";
        Altered = "altered", "The addresses or protocol numbers in clear differ from the encrypted ones.";
        Malformed = "malformed", "The message is cut, or is not what its step of the protocol calls for.";
        WrongNonce = "wrong_nonce", "The message has the wrong nonce: it is replayed from another exchange.";
        OutOfOrder = "out_of_order", "The message fits no exchange in progress: it is replayed or out of order.";
        NoAnswer = "no_answer", "No device answered: it is off, out of reach, or has another device password.";
        Rejected = "rejected", "The device turned the key down: its password differs, or its button is not in effect.";
        Unconfirmed = "unconfirmed", "The key was sent but not confirmed, so the device may or may not hold it.";
        NoPartner = "no_partner", "No other device's button was pressed in time.";
        Overlap = "overlap", "Buttons were pressed on more than two devices at once.";
        NotJoining = "not_joining", "A key was offered by Simple Connect, but this station's button is not in effect.";
        SecureLevel = "secure_level", "Simple Connect is not allowed at the secure level.";
        SameKey = "same_key", "A key cannot change its security level: take a new one.";
        PressTooLong = "press_too_long", "The button was held too long, and is ignored.";
        Cancelled = "cancelled", "The station's key changed during the exchange.";
        Busy = "busy", "Too many exchanges are in progress.";
        NotAuthorised = "not_authorised", "The authentication server has no such entry for this station.";
        ServerUnavailable = "server_unavailable", "The authentication server gave no answer.";
        ModemFailed = "modem_failed", "The modem did not confirm the key.";
        ModemRefused = "modem_refused", "The modem's firmware refused the request, or did not answer it.";
        KeyUnreadable = "key_unreadable", "The modem has joined a network, but does not tell its host the key.";
        FirmwareDecides = "firmware_decides", "The modem's firmware adds whoever asks, so no server can approve a button.";
    }
}

impl core::error::Error for Reason {}

impl Reason {
    pub(super) fn of(error: OpenError) -> Self {
        match error {
            OpenError::WrongKey => Self::WrongKey,
            OpenError::BadCrc => Self::BadCrc,
            OpenError::StepMismatch => Self::Altered,
            _ => Self::Malformed,
        }
    }
}
