use mme::MacAddr;

use crate::{Attenuation, DropCause, ModemInfo, Pilot, Reason, Run};

/// Where a connector stands. Green PHY's Unmatched is split in two, and its Matched in three.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// No car is plugged in, and nothing is answered.
    Unoccupied,
    /// A car is plugged in, and no attempt is under way.
    Unmatched,
    /// At least one attempt is under way.
    Matching,
    /// A car has the key, and the modem has not reported a link.
    Matched,
    /// The link is up.
    Linked,
    /// The match stands while the car sleeps.
    Paused,
}

impl State {
    /// A stable name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unoccupied => "unoccupied",
            Self::Unmatched => "unmatched",
            Self::Matching => "matching",
            Self::Matched => "matched",
            Self::Linked => "linked",
            Self::Paused => "paused",
        }
    }

    /// Whether a car holds the key.
    pub const fn is_matched(self) -> bool {
        matches!(self, Self::Matched | Self::Linked | Self::Paused)
    }
}

/// A snapshot of one connector.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Where matching stands.
    pub state: State,
    /// The pilot, as last reported.
    pub pilot: Pilot,
    /// A car that keeps asking while the pilot says A, and that no charger answers. It stays for ten minutes
    /// after its last request, or until the pilot shows a car.
    pub asking_car: Option<MacAddr>,
    /// The local modem.
    pub modem: ModemInfo,
    /// What keeps the modem from working, if anything.
    pub modem_fault: Option<Reason>,
    /// Whether the modem has confirmed the current key.
    pub key_loaded: bool,
    /// The matched car's attempt.
    pub run: Option<Run>,
    /// The matched car's attenuation.
    pub attenuation: Option<Attenuation>,
    /// Whether the match used Secure SLAC.
    pub secure: bool,
    /// The latest failure since the last plug-in or match.
    pub last_failure: Option<Reason>,
    /// Requests that have not begun to sound; at most [`MAX_REQUESTS`](Self::MAX_REQUESTS).
    pub requests: usize,
    /// Runs that are sounding or measured; at most [`MAX_RUNS`](Self::MAX_RUNS).
    pub runs: usize,
    /// Totals since the connector was made.
    pub counters: Counters,
}

impl Status {
    /// The most requests that a connector remembers.
    pub const MAX_REQUESTS: usize = 512;
    /// The most runs that a connector follows at once.
    pub const MAX_RUNS: usize = 16;
}

/// Totals since a connector was made.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Frames handed to the connector.
    pub frames_received: u64,
    /// Frames taken from the connector.
    pub frames_sent: u64,
    /// Cars plugged in.
    pub plug_ins: u64,
    /// Matches made.
    pub matches: u64,
    /// Failures reported.
    pub failures: u64,
    /// Links that ended without anyone asking.
    pub links_lost: u64,
    /// Restarts of the modem chip that the connector asked for.
    pub modem_resets: u64,
    dropped: [u64; DropCause::ALL.len()],
}

impl Counters {
    /// The number of frames dropped for this cause.
    pub const fn dropped(&self, cause: DropCause) -> u64 {
        self.dropped[cause as usize]
    }

    pub(crate) fn count_drops(&mut self, cause: DropCause, frames: u64) {
        self.dropped[cause as usize] += frames;
    }
}
