//! The timers of a connector and of its runs: their names, their lengths, and when each runs out.

use alloc::vec::Vec;
use core::time::Duration;

use super::context::Context;
use crate::Instant;
use crate::timing::{TT_EVSE_VALD_TOGGLE, TT_MATCH_SEQUENCE};

/// Names that begin with `Tt` or `TConn` are those of ISO 15118-3, Annex A. The others are our own.
/// Timers that run out together are handled in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    // Each run has these.
    /// From CM_SLAC_PARM.CNF to CM_START_ATTEN_CHAR.IND, and from that to the first sound. It is longer
    /// than the standard's, and [`Rules::start_within`](crate::profile::Rules) refuses a late start.
    TtMatchSequence,
    /// The sounding window.
    TtEvseMatchMnbc,
    /// From the end of sounding to CM_ATTEN_CHAR.IND.
    ReportDelay,
    /// From CM_ATTEN_CHAR.IND to CM_VALIDATE.REQ or CM_SLAC_MATCH.REQ.
    TtEvseMatchSession,
    /// From CM_ATTEN_CHAR.IND to CM_ATTEN_CHAR.RSP.
    TtMatchResponse,
    /// From the first CM_VALIDATE.CNF to the second CM_VALIDATE.REQ.
    ValidateStep2,
    /// The window in which pilot toggles count.
    TtEvseValdToggle,
    /// From a louder car's CM_ATTEN_CHAR.IND until the key stops waiting for its choice.
    LouderCar,
    /// How long CM_SLAC_MATCH.REQ waits for the modem to confirm a key.
    KeyWait,
    /// From CM_SLAC_MATCH.CNF to the link.
    TtMatchJoin,
    /// From the end of a pause to the link.
    TConnMaxComm,
    /// Between two questions to the modem about the link.
    LinkPoll,
    /// From CM_SLAC_MATCH.CNF until a modem that says nothing of the link is taken at that.
    LinkAnswer,

    // The connector has these.
    /// How long the pilot must show no car before that is believed.
    Unplug,
    /// From the plug-in to the match.
    TtEvseSlacInit,
    /// From our CM_AMP_MAP.REQ to the car's confirmation.
    TtAmpMapExchange,
    /// From our CM_SLAC_USER_DATA.REQ to the car's confirmation.
    UserDataCnf,
    /// From the car's CM_AMP_MAP.REQ until it is refused, unless the modem has taken the map.
    CarAmpMapReq,
    /// How long the matched car's new CM_SLAC_PARM.REQ waits for the modem to say whether its link is up.
    LinkBeforeRestart,
    /// How long the status names a car that asked while the pilot said A.
    AskingCar,
    /// How long a chip reset waits for a car that has just asked to begin sounding.
    ResetDelay,

    // The modem's supervisor has these.
    /// From a question at the alias until all modems that obey it have answered.
    ModemSearch,
    /// How long several modems get to tell their roles.
    ModemCompare,
    /// From a key or a question to its answer.
    ModemAnswer,
    /// From a confirmed key until the modem must have that network.
    ModemSettle,
    /// Between two checks that the modem is alive.
    ModemIdle,
    /// How long the carrier may be gone while the modem settles.
    ModemCarrier,
    /// From a restart of the settling modem until a linked car must have joined again.
    ModemRejoin,
    /// From our CM_AMP_MAP.REQ to the modem's confirmation.
    ModemAmpMapCnf,
    /// From CM_SET_KEY.CNF to the reset that the settings ask for.
    ChipResetDelay,
    /// From a reset to the next frame for the modem.
    ChipResetWait,
}

impl Timer {
    /// The usual length. A timer whose length depends on the messages is set with [`TimerTable::set`].
    pub(super) fn length(self, cx: &Context) -> Duration {
        let config = &cx.config;
        let timers = &config.timers;
        match self {
            Self::TtMatchSequence => Duration::from_secs(2).max(timers.match_sequence * 2),
            Self::TtEvseMatchMnbc => timers.sounding,
            Self::ReportDelay => config.report_delay,
            Self::TtEvseMatchSession => timers.match_session,
            Self::TtMatchResponse | Self::TtAmpMapExchange | Self::UserDataCnf | Self::ModemAmpMapCnf => {
                timers.match_response
            }
            Self::ValidateStep2 => TT_MATCH_SEQUENCE,
            Self::TtEvseValdToggle => TT_EVSE_VALD_TOGGLE,
            Self::LouderCar | Self::KeyWait => Duration::from_secs(2),
            Self::TtMatchJoin => timers.match_join,
            Self::TConnMaxComm => timers.wake_up,
            Self::LinkPoll => config.link.poll_interval,
            Self::Unplug => timers.unplug,
            Self::TtEvseSlacInit => cx.rules.slac_init,
            // The answer must still leave within TP_match_response.
            Self::LinkBeforeRestart => Duration::from_millis(60),
            Self::AskingCar => Duration::from_secs(10 * 60),
            Self::ResetDelay => TT_MATCH_SEQUENCE + Duration::from_millis(100),
            Self::LinkAnswer => Duration::from_secs(1),
            // The answer must still arrive within the car's TT_amp_map_exchange.
            Self::CarAmpMapReq => Duration::from_millis(150),
            Self::ModemSearch => Duration::from_millis(100),
            Self::ModemCompare => Duration::from_millis(300),
            Self::ModemAnswer => config.modem.key_timeout,
            // The margin is for a modem that takes all of its time.
            Self::ModemSettle => config.modem.settle_time + config.modem.settle_time / 20,
            Self::ModemIdle => config.modem.idle_check,
            // `qcaspi` takes 1 s. An Ethernet PHY also has to negotiate.
            Self::ModemCarrier => Duration::from_secs(5),
            Self::ModemRejoin => config.modem.settle_time,
            Self::ChipResetDelay => config.modem.reset_delay,
            Self::ChipResetWait => config.modem.reset_wait,
        }
    }
}

/// The timers that are running, each with the time at which it runs out.
#[derive(Clone, Default)]
pub(super) struct TimerTable(Vec<(Timer, Instant)>);

impl TimerTable {
    pub(super) fn set(&mut self, timer: Timer, end: Instant) {
        self.stop(timer);
        self.0.push((timer, end));
    }

    pub(super) fn stop(&mut self, timer: Timer) {
        self.0.retain(|&(running, _)| running != timer);
    }

    pub(super) fn stop_all(&mut self) {
        self.0.clear();
    }

    pub(super) fn end_of(&self, timer: Timer) -> Option<Instant> {
        self.0.iter().find(|&&(running, _)| running == timer).map(|&(_, end)| end)
    }

    /// When the next timer runs out.
    pub(super) fn next(&self) -> Option<Instant> {
        self.0.iter().map(|&(_, end)| end).min()
    }

    /// Stops this timer if it has run out, and says whether it had.
    pub(super) fn take_if_expired(&mut self, timer: Timer, now: Instant) -> bool {
        let has_expired = self.end_of(timer).is_some_and(|end| end <= now);
        if has_expired {
            self.stop(timer);
        }
        has_expired
    }

    /// Stops and returns one timer that has run out.
    pub(super) fn pop_expired(&mut self, now: Instant) -> Option<Timer> {
        let (timer, _) = *self.0.iter().filter(|&&(_, end)| end <= now).min()?;
        self.stop(timer);
        Some(timer)
    }
}
