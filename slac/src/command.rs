use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use pnet_base::MacAddr;

/// A state of the control pilot (IEC 61851-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pilot {
    /// No car.
    A,
    /// A car is connected.
    B,
    /// The car is ready to charge.
    C,
    /// The car is ready to charge and needs ventilation.
    D,
    /// The pilot is shorted or unpowered.
    E,
    /// The charger signals that it is unavailable.
    F,
}

impl Pilot {
    /// Whether the state shows a connected car: B, C or D.
    pub const fn is_connected(self) -> bool {
        matches!(self, Self::B | Self::C | Self::D)
    }
}

impl fmt::Display for Pilot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl FromStr for Pilot {
    type Err = ParsePilotError;

    /// Reads a letter from A to F, in either case. A to D may have the digit of IEC 61851-1, as in B1 (a
    /// steady 9 V) and B2 (with PWM), which makes no difference to SLAC.
    fn from_str(text: &str) -> Result<Self, ParsePilotError> {
        let state = match text.as_bytes().first().map(u8::to_ascii_uppercase) {
            Some(b'A') => Self::A,
            Some(b'B') => Self::B,
            Some(b'C') => Self::C,
            Some(b'D') => Self::D,
            Some(b'E') => Self::E,
            Some(b'F') => Self::F,
            _ => return Err(ParsePilotError),
        };
        match text.as_bytes() {
            [_] => Ok(state),
            [_, b'1' | b'2'] if !matches!(state, Self::E | Self::F) => Ok(state),
            _ => Err(ParsePilotError),
        }
    }
}

/// The text names no [`Pilot`] state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a pilot state is one letter from A to F, or one such as B1 or C2")]
#[non_exhaustive]
pub struct ParsePilotError;

/// What the rest of the charger tells a [`Connector`](crate::Connector).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// The control pilot is now in this state. Repeats are harmless.
    Pilot(Pilot),
    /// Forget all runs and failures, leave the network if matched, and listen again. The pilot
    /// state is kept.
    Reset,
    /// D-LINK_TERMINATE.request: leave the network. The car may match again without a replug.
    #[doc(alias = "D-LINK_TERMINATE")]
    Terminate,
    /// D-LINK_ERROR.request: leave the network because a higher layer failed. The caller runs the
    /// pilot sequence that restarts the car.
    #[doc(alias = "D-LINK_ERROR")]
    Error,
    /// D-LINK_PAUSE.request: stay matched, keep the key, and let the car's modem sleep.
    #[doc(alias = "D-LINK_PAUSE")]
    Pause,
    /// End a pause from the charger's side. A car that does not return leads to
    /// [`Event::EfStepRequested`](crate::Event::EfStepRequested).
    Resume,
    /// The interface works, and has this address. A new connector assumes that it does.
    InterfaceUp(MacAddr),
    /// The interface is missing, down, without carrier, or its socket failed.
    InterfaceDown,
    /// Restart the modem chip. This ends any link.
    ResetModem,
    /// Send this body of a CM_SLAC_USER_DATA.REQ to the matched car.
    SendUserData(Vec<u8>),
    /// Replace [`Config::amplitude_map`](crate::Config::amplitude_map).
    SetAmplitudeMap(Option<Vec<u8>>),
}

/// Why a [`Command`] was refused. A refused command changes nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The command needs a matched car.
    #[error("no car is matched")]
    NotMatched,
    /// Earlier user data is still waiting for the car's confirmation.
    #[error("the car has not yet confirmed the previous user data; try again in a second")]
    Busy,
    /// The user data cannot be sent.
    #[error("user data must be a CM_SLAC_USER_DATA body of at most 483 bytes")]
    BadUserData,
    /// The new setting is out of range.
    #[error(transparent)]
    Config(#[from] crate::ConfigError),
}
