use alloc::vec::Vec;
use core::time::Duration;

use mme::RunId;

use crate::timing;

/// The settings of a [`Car`](super::Car). The defaults follow ISO 15118-3.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// How each attempt is named. Default: [`RunIds::Random`].
    pub run_ids: RunIds,
    /// A charger that reports this mean attenuation or less is chosen as it stands. Default: 50 dB,
    /// since production cars accept 47.
    pub direct_db: u8,
    /// A charger that reports more than `direct_db` but no more than this must pass validation, and
    /// any weaker one is refused. Default: 60 dB.
    pub indirect_db: u8,
    /// Validate even a charger that reports `direct_db` or less. Default: off.
    pub always_validate: bool,
    /// The map to offer once the link is up: for each carrier, from 0 (full power) to 15 (off).
    /// Default: none.
    pub amplitude_map: Option<Vec<u8>>,
    /// Pauses and time-outs.
    pub timing: Timing,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            run_ids: RunIds::Random,
            direct_db: 50,
            indirect_db: 60,
            always_validate: false,
            amplitude_map: None,
            timing: Timing::default(),
        }
    }
}

/// How a car names its attempts. Production cars use all of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunIds {
    /// Eight new random bytes each time.
    Random,
    /// Always the same.
    Fixed(RunId),
    /// The car's address, followed by these two bytes.
    Address([u8; 2]),
    /// The next eight values of a byte counter.
    Counting,
}

/// A car's pauses and time-outs. Names in brackets are those of ISO 15118-3, Annex A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// From plug-in to the first request. Default: none.
    pub pause_before_request: Duration,
    /// From the first confirmation to the first announcement of sounds. Default: 50 ms.
    pub pause_before_sounding: Duration,
    /// Between announcements and sounds (TP_EV_batch_msg_interval). Default: 25 ms.
    pub sound_gap: Duration,
    /// From the first report to the choice, at least. Default: 50 ms.
    pub pause_before_match: Duration,
    /// The wait before an unanswered request is sent again (TT_match_response). Default: 200 ms.
    pub match_response: Duration,
    /// From the first announcement to the choice, at most (TT_EV_atten_results). Default: 1200 ms.
    pub results: Duration,
    /// Each B and C of a toggle (TP_EV_vald_state_duration). Default: 300 ms.
    pub toggle_state: Duration,
    /// From the key to the link (TT_match_join). Default: 12 s.
    pub match_join: Duration,
    /// The pause between two attempts (TT_matching_rate). Default: 400 ms.
    pub matching_rate: Duration,
    /// How long new attempts are begun (TT_matching_repetition). Default: 10 s.
    pub matching_repetition: Duration,
    /// After giving up, begin again this much later. Default: none, which waits for
    /// [`Command::Restart`](super::Command::Restart).
    pub rest: Option<Duration>,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            pause_before_request: Duration::ZERO,
            pause_before_sounding: Duration::from_millis(50),
            sound_gap: Duration::from_millis(25),
            pause_before_match: Duration::from_millis(50),
            match_response: timing::TT_MATCH_RESPONSE,
            results: timing::TT_EV_ATTEN_RESULTS,
            toggle_state: Duration::from_millis(300),
            match_join: timing::TT_MATCH_JOIN,
            matching_rate: timing::TT_MATCHING_RATE,
            matching_repetition: timing::TT_MATCHING_REPETITION,
            rest: None,
        }
    }
}
