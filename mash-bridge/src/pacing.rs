//! Keeps a connector from flapping: the start and stop delays, and the wait before going back to all phases.
//! Times are on the steady clock.

use std::time::Duration;

use mash::device::Mode;

use crate::supply::{Ceiling, Supply};
use crate::{Allowance, Source};

/// Whether the car may charge, with the zones' delays applied.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Gate {
    /// The next start is not delayed: there was no car, or a zone had paused it.
    #[default]
    Ready,
    Open,
    /// It should have halted since then, and goes on at the least current.
    Closing(Duration),
    Closed,
    /// It could have started since then.
    Opening(Duration),
}

/// What the limits and the plan make of a connector, before any delay.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Call {
    Charge,
    /// The button is pressed, or time is short.
    ChargeAtOnce,
    Halt,
    /// For protection, or for another zone.
    HaltAtOnce,
    Pause,
}

impl Gate {
    pub(crate) fn follow(&mut self, call: Call, mode: Mode, now: Duration) {
        *self = match (*self, call) {
            (_, Call::Pause) => Self::Ready,
            (_, Call::ChargeAtOnce) | (Self::Ready | Self::Open | Self::Closing(_), Call::Charge) => {
                Self::Open
            }
            (Self::Closed, Call::Charge) => Self::Opening(now),
            (Self::Open, Call::Halt) => Self::Closing(now),
            (Self::Opening(_), Call::Charge) | (Self::Closing(_), Call::Halt) => *self,
            (_, Call::Halt | Call::HaltAtOnce) => Self::Closed,
        };
        if self.deadline(mode).is_some_and(|deadline| deadline <= now) {
            *self = if call == Call::Charge { Self::Open } else { Self::Closed };
        }
    }

    pub(crate) fn deadline(self, mode: Mode) -> Option<Duration> {
        match self {
            Self::Closing(since) => Some(since + Duration::from_secs(mode.stop_delay_s.into())),
            Self::Opening(since) => Some(since + Duration::from_secs(mode.start_delay_s.into())),
            Self::Ready | Self::Open | Self::Closed => None,
        }
    }
}

/// The phases of a connector that can switch. It goes down to one at once, since a limit demands that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phases {
    #[default]
    All,
    /// No more are possible.
    One,
    /// One has not been necessary since then.
    OneSince(Duration),
}

impl Phases {
    pub(crate) fn offer(
        &mut self,
        supply: Supply,
        ceiling: Ceiling,
        wait: Duration,
        now: Duration,
    ) -> Allowance {
        let best = supply.offer(ceiling);
        *self = match *self {
            _ if !supply.can_switch => Self::All,
            _ if best.phases == 1 => Self::One,
            Self::One => Self::OneSince(now),
            other => other,
        };
        if !best.is_pause() && self.deadline(wait).is_some_and(|deadline| deadline <= now) {
            *self = Self::All;
        }
        if !matches!(self, Self::OneSince(_)) {
            return best;
        }
        // One phase may allow more than the weakest of three, but the total was shared by what `best` takes.
        let one = supply.offer_on(1, ceiling.lowered(Some(best.watts), best.source));
        if one.watts < best.watts { Allowance { source: Source::Delay, ..one } } else { one }
    }

    pub(crate) fn deadline(self, wait: Duration) -> Option<Duration> {
        if let Self::OneSince(since) = self { Some(since + wait) } else { None }
    }
}
