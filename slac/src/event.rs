use alloc::string::String;
use alloc::vec::Vec;

use mme::{MacAddr, RunId};

use crate::{ModemKind, Reason, State};

/// One attempt of one car. A run ID alone names nothing: some makes give every car the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The address of the car's host.
    pub pev_mac: MacAddr,
    /// The identifier that the car chose.
    pub run_id: RunId,
}

/// The attenuation between a car and this connector, as reported to the car.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attenuation {
    /// The number of sounds that were measured.
    pub sounds: u8,
    /// For each group of carriers, the mean over those sounds plus the offset, in dB.
    pub groups: Vec<u8>,
}

impl Attenuation {
    /// The mean over all groups in dB, by which the car chooses its charger.
    pub fn mean_db(&self) -> f32 {
        self.groups.iter().map(|&db| f32::from(db)).sum::<f32>() / self.groups.len().max(1) as f32
    }
}

/// What is known about the local modem.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemInfo {
    /// The address that it answers from.
    pub mac: Option<MacAddr>,
    /// Its make.
    pub kind: Option<ModemKind>,
    /// Its firmware version, in printable ASCII.
    pub firmware: Option<String>,
}

/// What a [`Connector`](crate::Connector) reports. No event holds a key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The modem confirmed a key for the first time, or for the first time since a fault, which is
    /// hereby cleared.
    ModemReady(ModemInfo),
    /// The modem told its make and firmware, or they changed.
    ModemIdentified(ModemInfo),
    /// The modem cannot be used. Reported once for each cause; the connector keeps trying.
    ModemFault(Reason),
    /// The connector told the modem chip to restart.
    ModemReset(Reason),
    /// The modem holds a fresh key: the next car can match at once.
    KeyLoaded,
    /// The [`State`] changed to this one. It follows the events that explain the change.
    StateChanged(State),
    /// A car was plugged in.
    Plugged,
    /// A car asked to match. It may be a neighbour's. In a flood, not every request is reported.
    #[doc(alias = "CM_SLAC_PARM")]
    Matching(Run),
    /// A car was measured and sent its report.
    #[non_exhaustive]
    #[doc(alias = "CM_ATTEN_CHAR")]
    Measured {
        /// The attempt.
        run: Run,
        /// What was reported.
        attenuation: Attenuation,
    },
    /// A car was told how many pilot toggles this connector saw.
    #[non_exhaustive]
    #[doc(alias = "CM_VALIDATE")]
    Validated {
        /// The attempt.
        run: Run,
        /// The number of B-C-B toggles.
        toggles: u8,
    },
    /// A measured car chose this connector and was sent the key.
    #[non_exhaustive]
    #[doc(alias = "CM_SLAC_MATCH")]
    Matched {
        /// The attempt.
        run: Run,
        /// What was reported to the car.
        attenuation: Attenuation,
        /// Whether the run used Secure SLAC.
        secure: bool,
    },
    /// D-LINK_READY: the modem sees the car in its network.
    #[doc(alias = "D-LINK_READY")]
    LinkUp(Run),
    /// A second after the match, the modem has not said whether the car has joined. The match stands.
    LinkUnknown(Run),
    /// The link that [`LinkUp`](Self::LinkUp) announced has ended.
    #[non_exhaustive]
    LinkDown {
        /// The attempt that made the link.
        run: Run,
        /// Why it ended.
        reason: Reason,
    },
    /// The modem listed the other stations of its network. More than one is an intruder.
    Stations(Vec<MacAddr>),
    /// The link is paused; the key is kept.
    Paused,
    /// An attempt, or a step after it, failed. The state tells whether a match still stands.
    #[non_exhaustive]
    Failed {
        /// The attempt, if a car spoke.
        run: Option<Run>,
        /// What went wrong.
        reason: Reason,
    },
    /// The caller should hold the pilot in E or F for at least 4 s, to restart the car.
    EfStepRequested,
    /// No car matched in all the tries. An AC charger should fall back to basic charging.
    Fallback,
    /// The modem took this amplitude map.
    AmplitudeMap(Vec<u8>),
    /// A car sent user data. Nothing authenticates it.
    #[non_exhaustive]
    UserData {
        /// The sender: the matched car or, before a match, a measured one.
        run: Run,
        /// The body of the message.
        data: Vec<u8>,
    },
    /// The car was unplugged.
    Unplugged,
    /// A car asked for the key, but must wait while a much louder car chooses its charger.
    #[non_exhaustive]
    KeyHeld {
        /// The attempt that waits.
        run: Run,
        /// The address of the louder car.
        louder_mac: MacAddr,
        /// How much louder it is, in whole dB.
        louder_by_db: u8,
    },
    /// This car keeps asking, but the pilot says A. Either the pilot is not wired, or it is a neighbour's car
    /// that its own charger ignores. Reported at most every ten minutes, or every hour once the pilot has
    /// shown a car.
    CarAsking(MacAddr),
    /// More than one modem answers on the interface. Only `ours` gets keys from now on; name it in
    /// [`ModemConfig::address`](crate::ModemConfig::address) to be sure.
    #[non_exhaustive]
    SeveralModems {
        /// The one that is taken for the charger's.
        ours: MacAddr,
        /// The others.
        others: Vec<MacAddr>,
    },
}

impl Event {
    /// A stable name in snake case.
    pub const fn name(&self) -> &'static str {
        match self {
            Self::ModemReady(_) => "modem_ready",
            Self::ModemIdentified(_) => "modem_identified",
            Self::ModemFault(_) => "modem_fault",
            Self::ModemReset(_) => "modem_reset",
            Self::KeyLoaded => "key_loaded",
            Self::StateChanged(_) => "state",
            Self::Plugged => "plugged",
            Self::Matching(_) => "matching",
            Self::Measured { .. } => "measured",
            Self::Validated { .. } => "validated",
            Self::Matched { .. } => "matched",
            Self::LinkUp(_) => "link_up",
            Self::LinkUnknown(_) => "link_unknown",
            Self::LinkDown { .. } => "link_down",
            Self::Stations(_) => "stations",
            Self::Paused => "paused",
            Self::Failed { .. } => "failed",
            Self::EfStepRequested => "ef_step_requested",
            Self::Fallback => "fallback",
            Self::AmplitudeMap(_) => "amplitude_map",
            Self::UserData { .. } => "user_data",
            Self::Unplugged => "unplugged",
            Self::SeveralModems { .. } => "several_modems",
            Self::KeyHeld { .. } => "key_held",
            Self::CarAsking(_) => "car_asking",
        }
    }

    /// The attempt that the event is about, if any.
    pub const fn run(&self) -> Option<Run> {
        match self {
            Self::Matching(run)
            | Self::Measured { run, .. }
            | Self::Validated { run, .. }
            | Self::KeyHeld { run, .. }
            | Self::Matched { run, .. }
            | Self::LinkUp(run)
            | Self::LinkUnknown(run)
            | Self::LinkDown { run, .. }
            | Self::UserData { run, .. } => Some(*run),
            Self::Failed { run, .. } => *run,
            _ => None,
        }
    }

    /// The reason that the event gives, if any.
    pub const fn reason(&self) -> Option<Reason> {
        match self {
            Self::ModemFault(reason)
            | Self::ModemReset(reason)
            | Self::LinkDown { reason, .. }
            | Self::Failed { reason, .. } => Some(*reason),
            _ => None,
        }
    }
}
