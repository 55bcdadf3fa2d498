//! The rules that differ between a tolerant and a strict connector.

use core::time::Duration;

use crate::Config;
use crate::timing::{C_CONN_MAX_MATCH, TP_LINK_READY_NOTIFICATION};

/// A car counts its time from when our message arrives, and we from when it left.
const TRAVEL_TIME: Duration = Duration::from_millis(10);

/// What a connector demands of a car.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    /// CM_SLAC_PARM.REQ is answered even after TT_EVSE_SLAC_init has run out.
    pub(crate) answers_after_slac_init: bool,
    /// How often a car may sound during one plug-in.
    pub(crate) attempts: Option<u8>,
    /// The latest CM_START_ATTEN_CHAR.IND, counted from CM_SLAC_PARM.CNF.
    pub(crate) start_within: Option<Duration>,
    pub(crate) announcement: AnnouncementRule,
    /// A car is measured even if all its CM_START_ATTEN_CHAR.IND were lost.
    pub(crate) sounds_without_start: bool,
    /// The counter of CM_MNBC_SOUND.IND must fall, and its SenderID must be zero.
    pub(crate) exact_sounds: bool,
    /// Profiles that a slow modem delivers after TT_EVSE_match_MNBC still count.
    pub(crate) late_profiles: bool,
    /// The identifiers in CM_ATTEN_CHAR.RSP and CM_SLAC_MATCH.REQ must be zero, and MVFLength right.
    pub(crate) exact_identifiers: bool,
    /// A run fails for good when its last CM_ATTEN_CHAR.IND goes unanswered.
    pub(crate) needs_atten_char_rsp: bool,
    /// The matched car may begin a new run until its link is up.
    pub(crate) restart_before_link: bool,
    /// How long the modem must have shown the link before D-LINK_READY.
    pub(crate) link_notice: Duration,
}

/// What CM_START_ATTEN_CHAR.IND may announce.
#[derive(Clone, Copy)]
pub(crate) enum AnnouncementRule {
    Anything,
    /// The values of our CM_SLAC_PARM.CNF.
    AsConfirmed,
}

impl Rules {
    pub(crate) fn new(config: &Config) -> Self {
        let tolerant = Self {
            answers_after_slac_init: true,
            attempts: None,
            start_within: None,
            announcement: AnnouncementRule::Anything,
            sounds_without_start: true,
            exact_sounds: false,
            late_profiles: true,
            exact_identifiers: false,
            needs_atten_char_rsp: false,
            restart_before_link: true,
            link_notice: Duration::ZERO,
        };
        let strict = Self {
            answers_after_slac_init: false,
            attempts: Some(C_CONN_MAX_MATCH),
            start_within: Some(config.timers.match_sequence + TRAVEL_TIME),
            announcement: AnnouncementRule::AsConfirmed,
            sounds_without_start: false,
            exact_sounds: true,
            late_profiles: false,
            exact_identifiers: true,
            needs_atten_char_rsp: true,
            restart_before_link: false,
            link_notice: TP_LINK_READY_NOTIFICATION,
        };
        if config.strict { strict } else { tolerant }
    }
}
