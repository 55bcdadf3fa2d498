use mme::{MacAddr, RunId, UserData};

use crate::{Attenuation, Pilot, Reason};

/// What the rest of the car tells a [`Car`](super::Car).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// The cable is in: find the charger.
    Plug,
    /// The cable is out: leave the network.
    Unplug,
    /// Drop any attempt or link and begin again, as after an E/F step. Does nothing while unplugged.
    Restart,
    /// Drop any attempt or link, and say nothing until [`Restart`](Self::Restart).
    Sleep,
    /// Use this address from the next attempt on.
    ChangeAddress(MacAddr),
}

/// What a [`Car`](super::Car) reports. No event holds a key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// An attempt began.
    Started(RunId),
    /// A charger reported what it measured.
    #[non_exhaustive]
    Report {
        /// The charger's host.
        charger: MacAddr,
        /// What it measured.
        attenuation: Attenuation,
    },
    /// The caller must put the pilot in this state now, for validation.
    Pilot(Pilot),
    /// The chosen charger sent its key.
    #[non_exhaustive]
    Matched {
        /// The charger's host.
        charger: MacAddr,
        /// The attempt.
        run_id: RunId,
        /// Whether the attempt used Secure SLAC.
        secure: bool,
    },
    /// The modem has joined the charger's network.
    LinkUp,
    /// The link has ended.
    LinkDown,
    /// The charger sent user data.
    UserData(UserData),
    /// An attempt failed, or Secure SLAC refused a message.
    Failed(Failure),
    /// The time for attempts is over.
    GaveUp,
}

/// Why a car's attempt failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// No charger confirmed the request.
    #[error("No charger answered.")]
    NoCharger,
    /// No charger reported a measurement.
    #[error("No charger reported a measurement.")]
    NoReport,
    /// Every report was above [`Config::indirect_db`](super::Config::indirect_db).
    #[error("Every charger heard the car too faintly to be its own.")]
    TooFaint,
    /// No charger counted the right number of toggles.
    #[error("No charger saw the pilot toggle.")]
    NotValidated,
    /// The chosen charger sent no key.
    #[error("The chosen charger sent no key.")]
    NoKey,
    /// The car's own modem did not confirm the key.
    #[error("The car's modem did not take the key.")]
    KeyNotLoaded,
    /// The modem found no network with the key.
    #[error("The modem found no network with the charger's key.")]
    NoLink,
    /// Secure SLAC refused a message. The attempt goes on.
    #[error("{0}")]
    Refused(Reason),
}

impl Failure {
    /// A stable name in snake case, for programs.
    pub const fn code(self) -> &'static str {
        match self {
            Self::NoCharger => "no_charger",
            Self::NoReport => "no_report",
            Self::TooFaint => "too_faint",
            Self::NotValidated => "not_validated",
            Self::NoKey => "no_key",
            Self::KeyNotLoaded => "key_not_loaded",
            Self::NoLink => "no_link",
            Self::Refused(reason) => reason.code(),
        }
    }
}
