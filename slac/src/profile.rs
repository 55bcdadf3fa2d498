//! The three profiles, as presets of one table of rules.

use core::time::Duration;

use crate::Config;
use crate::timing::{C_CONN_MAX_MATCH, TP_EV_MATCH_SESSION, TP_LINK_READY_NOTIFICATION, TT_EVSE_SLAC_INIT};

/// A car counts its time from when our message arrives, and we from when it left.
const TRAVEL_TIME: Duration = Duration::from_millis(10);
/// How late a certified connector lets a car begin to sound. A tester tries 200 ms, and must be refused.
const LATE_START: Duration = Duration::from_millis(100);
/// A tester counts TT_EVSE_SLAC_init from when it set state B, and allows this long for us to see that.
const PILOT_ALLOWANCE: Duration = Duration::from_secs(2);

/// How much a connector demands of a car. No profile gives the key to a car that it has not measured, or
/// that named another charger.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// Matches every car that it safely can.
    #[default]
    Tolerant,
    /// Refuses what a test case of ISO 15118-5 forbids, and is tolerant in all else.
    Certified,
    /// Also follows the letter of Green PHY chapter 13 and ISO 15118-3, which turns some real cars away.
    Strict,
}

impl Profile {
    /// Every profile, from the most tolerant.
    pub const ALL: &'static [Self] = &[Self::Tolerant, Self::Certified, Self::Strict];

    /// A stable name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Tolerant => "tolerant",
            Self::Certified => "certified",
            Self::Strict => "strict",
        }
    }
}

/// What a connector demands of a car. The names in brackets are the test cases of ISO 15118-5 that ask for it.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    /// The length of TT_EVSE_SLAC_init (CmSlacParm 004).
    pub(crate) slac_init: Duration,
    /// CM_SLAC_PARM.REQ is answered even after TT_EVSE_SLAC_init has run out (CmSlacParm 004 to 006).
    pub(crate) answers_after_slac_init: bool,
    /// How often a car may sound during one plug-in.
    pub(crate) attempts: Option<u8>,
    /// The latest CM_START_ATTEN_CHAR.IND, counted from CM_SLAC_PARM.CNF (AttenuationCharacterization 012).
    pub(crate) start_within: Option<Duration>,
    pub(crate) announcement: AnnouncementRule,
    /// A car is measured even without a valid CM_START_ATTEN_CHAR.IND (AttenuationCharacterization 013).
    pub(crate) sounds_without_start: bool,
    /// The counter of CM_MNBC_SOUND.IND must fall, and its SenderID must be zero.
    pub(crate) exact_sounds: bool,
    /// Profiles that a slow modem delivers after TT_EVSE_match_MNBC still count.
    pub(crate) late_profiles: bool,
    /// The identifiers in CM_ATTEN_CHAR.RSP and CM_SLAC_MATCH.REQ must be zero, and MVFLength right
    /// (AttenuationCharacterization 009, CmSlacMatch 011 to 018).
    pub(crate) exact_identifiers: bool,
    /// A run fails for good when its last CM_ATTEN_CHAR.IND goes unanswered (AttenuationCharacterization 004).
    pub(crate) needs_atten_char_rsp: bool,
    /// The latest CM_SLAC_MATCH.REQ, counted from the number of toggles in CM_VALIDATE.CNF (CmSlacMatch 006).
    pub(crate) match_after_validation: Duration,
    /// The matched car may begin a new run until its link is up.
    pub(crate) restart_before_link: bool,
    /// How long the modem must have shown the link before D-LINK_READY.
    pub(crate) link_notice: Duration,
}

/// What CM_START_ATTEN_CHAR.IND may announce.
#[derive(Clone, Copy)]
pub(crate) enum AnnouncementRule {
    Anything,
    /// Any number of sounds, time-out and response type but 0 (AttenuationCharacterization 015 to 017).
    NotZero,
    /// The values of our CM_SLAC_PARM.CNF.
    AsConfirmed,
}

impl Rules {
    pub(crate) fn new(config: &Config) -> Self {
        let timers = &config.timers;
        let tolerant = Self {
            slac_init: timers.first_request,
            answers_after_slac_init: true,
            attempts: None,
            start_within: None,
            announcement: AnnouncementRule::Anything,
            sounds_without_start: true,
            exact_sounds: false,
            late_profiles: true,
            exact_identifiers: false,
            needs_atten_char_rsp: false,
            match_after_validation: timers.match_session,
            restart_before_link: true,
            link_notice: Duration::ZERO,
        };
        let certified = Self {
            slac_init: shorten_for_tester(timers.first_request),
            answers_after_slac_init: false,
            start_within: Some(timers.match_sequence + LATE_START),
            announcement: AnnouncementRule::NotZero,
            sounds_without_start: false,
            exact_identifiers: true,
            needs_atten_char_rsp: true,
            match_after_validation: TP_EV_MATCH_SESSION,
            ..tolerant
        };
        let strict = Self {
            attempts: Some(C_CONN_MAX_MATCH),
            start_within: Some(timers.match_sequence + TRAVEL_TIME),
            announcement: AnnouncementRule::AsConfirmed,
            exact_sounds: true,
            late_profiles: false,
            match_after_validation: timers.match_sequence + TRAVEL_TIME,
            restart_before_link: false,
            link_notice: TP_LINK_READY_NOTIFICATION,
            ..certified
        };
        match config.profile_in_force() {
            Profile::Tolerant => tolerant,
            Profile::Certified => certified,
            Profile::Strict => strict,
        }
    }
}

/// Makes TT_EVSE_SLAC_init end before a tester's does. A setting beyond the standard's range is kept as it is.
fn shorten_for_tester(setting: Duration) -> Duration {
    if setting > TT_EVSE_SLAC_INIT { setting } else { setting.min(TT_EVSE_SLAC_INIT - PILOT_ALLOWANCE) }
}
