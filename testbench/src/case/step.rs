//! What a case is made of.

use std::time::Duration;

use mme::{MacAddr, MmType};
use serde::Deserialize;
use sim::{CarModel, ModemFault};
use slac::Pilot;

use crate::declaration::Need;
use crate::layout::{self, Changes, Layout};

/// One line of a case.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) action: Action,
    /// The cars that it concerns, by their place in the case.
    pub(crate) cars: Vec<usize>,
    /// Without this the step is left out, and the case goes on.
    pub(crate) only_if: Option<Need>,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Pilot(Pilot),
    /// This many times C and B.
    Toggle(u8),
    Wait(Duration),
    /// Waits until this long after the last change of the pilot.
    At(Duration),
    /// A wait that real time may shorten.
    Idle(Duration),
    /// Plays what remains of the good run, up to this stage.
    Reach(Stage),
    Send(Sending),
    /// Sends a recorded frame, this long after the step before.
    Play(Duration, Vec<u8>),
    Expect(Expectation),
    Forbid(Signal, Duration),
    Do(Deed),
    Dlink(Dlink),
    ModemFault(ModemFault),
    Attenuation(u8),
    Loss(f64),
    Tamper(Tamper),
}

/// How far a car has come in the good run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    Request,
    Confirmation,
    Starts,
    Sounds,
    Report,
    Acknowledgement,
    Validation,
    Key,
    Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Deed {
    /// The cable goes in and the pilot to B. A model car then matches by itself.
    Plug,
    Unplug,
    /// A model car begins, without a change of the pilot.
    Start,
    /// The car takes a new RunID.
    NewRun,
    /// The car loads the key that it was given.
    Join,
    /// The car loads a key of its own.
    Leave,
    HealModem,
    CarrierDown,
    CarrierUp,
    RestartCharger,
}

/// A request of the layer above SLAC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Dlink {
    Terminate,
    Error,
    Pause,
    Resume,
}

impl Dlink {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Terminate => "terminate",
            Self::Error => "error",
            Self::Pause => "pause",
            Self::Resume => "resume",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Sending {
    pub(crate) message: &'static Layout,
    pub(crate) changes: Changes,
    pub(crate) times: u16,
    pub(crate) gap: Duration,
    /// Cuts the frame to this length, or fills it up with random bytes.
    pub(crate) size: Option<usize>,
}

impl Sending {
    /// The gap between the conformance tester's start messages and sounds.
    pub(crate) const GAP: Duration = Duration::from_millis(30);

    pub(crate) fn once(message: &'static Layout) -> Self {
        Self { message, changes: Changes::new(), times: 1, gap: Self::GAP, size: None }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Expectation {
    pub(crate) signal: Signal,
    /// Without it, the standard's limit for the signal.
    pub(crate) within: Option<Duration>,
    pub(crate) not_before: Duration,
    /// The car repeats its last frame at this interval meanwhile.
    pub(crate) resend: Option<Duration>,
    /// Without it, no field is compared.
    pub(crate) fields: Option<Changes>,
    pub(crate) check: Option<Check>,
}

impl Expectation {
    pub(crate) fn of(signal: Signal) -> Self {
        let fields = Some(Changes::new());
        Self { signal, within: None, not_before: Duration::ZERO, resend: None, fields, check: None }
    }
}

/// What a message must hold beyond fixed values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Check {
    /// The report has the number and the mean of the modem's profiles.
    Measured,
    /// The report's mean has changed since the car's last report as the line's attenuation has.
    FollowsLine,
    /// The key is the one that the car was given before.
    SameKey,
    /// The key is not drawn from a small alphabet, and the NID is derived from it.
    StrongKey,
}

/// Something that the bench can see.
#[derive(Clone, Debug)]
pub(crate) enum Signal {
    Message(&'static Layout),
    AnyMessage,
    Event(String),
    State(State),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Link,
    /// A link, with no failed attempt of the model car before it.
    LinkAtFirstTry,
    NoLink,
    /// The charger's modem holds a key.
    KeyLoaded,
    /// The charger's modem no longer holds the key that the car was given.
    ChargerLeft,
    /// The charger's output holds a key that it gave out.
    KeyInOutput,
}

/// Does something to the next frames of a type, whoever sends them.
#[derive(Clone, Debug)]
pub(crate) struct Tamper {
    pub(crate) mmtype: MmType,
    pub(crate) fate: Fate,
    /// So many pass untouched first.
    pub(crate) skip: u16,
    pub(crate) times: u16,
}

#[derive(Clone, Debug)]
pub(crate) enum Fate {
    Drop,
    Delay(Duration),
    Change(&'static Layout, Changes),
}

/// A car of a case. Without a model it sends only what the steps say.
#[derive(Clone, Debug)]
pub(crate) struct Role {
    pub(crate) name: String,
    pub(crate) model: Option<CarModel>,
    pub(crate) attenuation_db: u8,
    pub(crate) address: Option<MacAddr>,
}

impl Role {
    pub(crate) const USUAL_DB: u8 = 30;

    pub(crate) fn scripted() -> Self {
        Self { name: "car".into(), model: None, attenuation_db: Self::USUAL_DB, address: None }
    }
}

impl From<Action> for Step {
    /// A step of the first car.
    fn from(action: Action) -> Self {
        Self { action, cars: vec![0], only_if: None }
    }
}

impl Action {
    /// What the step cannot do without. A car at a bench without a pilot counts as plugged in.
    pub(crate) fn need(&self) -> Option<Need> {
        match self {
            Self::Pilot(Pilot::B) => None,
            Self::Pilot(_) | Self::Toggle(_) | Self::Idle(_) | Self::Do(Deed::Unplug) => Some(Need::Pilot),
            Self::Reach(Stage::Validation) => Some(Need::Pilot),
            Self::Dlink(_) => Some(Need::Dlink),
            Self::Do(Deed::RestartCharger | Deed::CarrierDown | Deed::CarrierUp) => Some(Need::FreshCharger),
            Self::ModemFault(_) | Self::Attenuation(_) | Self::Loss(_) | Self::Do(Deed::HealModem) => {
                Some(Need::SimulatedModem)
            }
            Self::Send(sending) if sending.message.sender == layout::Sender::Modem => {
                Some(Need::SimulatedModem)
            }
            Self::Tamper(tamper) if tamper.mmtype == MmType::ATTEN_PROFILE_IND => Some(Need::SimulatedModem),
            Self::Expect(Expectation { check: Some(Check::Measured), .. }) => Some(Need::SimulatedModem),
            Self::Expect(Expectation { signal, .. }) | Self::Forbid(signal, _) => match signal {
                Signal::Event(_) => Some(Need::Events),
                Signal::State(State::KeyLoaded | State::ChargerLeft) => Some(Need::SimulatedModem),
                Signal::State(State::KeyInOutput) => Some(Need::FreshCharger),
                _ => None,
            },
            _ => None,
        }
    }

    /// The time that passes even with the quickest charger, short steps aside.
    pub(crate) fn least_time(&self) -> Duration {
        match self {
            Self::Wait(time) | Self::Idle(time) | Self::Forbid(_, time) | Self::Play(time, _) => *time,
            Self::Expect(expectation) => expectation.not_before,
            _ => Duration::ZERO,
        }
    }
}
