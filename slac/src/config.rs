use alloc::vec::Vec;
use core::ops::RangeInclusive;
use core::time::Duration;

use mme::MacAddr;

use crate::{Profile, timing};

/// The most carriers that an amplitude map may cover: all of HomePlug AV's.
pub(crate) const MAX_CARRIERS: usize = 1155;

/// The settings of one connector. Start from [`Config::default`], which suits a QCA7000 and every
/// car we have a recording of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// How much is demanded of a car. Default: [`Profile::Tolerant`].
    pub profile: Profile,
    /// Use [`Profile::Strict`], whatever [`profile`](Self::profile) says. Default: off.
    pub strict: bool,
    /// Whether the caller reports the pilot. Without one (a bench) the connector starts in state B
    /// and waits for cars for ever. Default: on.
    pub has_pilot: bool,
    /// Added to each group of the report, to correct for the board's receive path. Default: 0.
    pub attenuation_offset_db: i8,
    /// Withhold the key from a car whose reported mean is above this. Default: none.
    pub attenuation_ceiling_db: Option<u8>,
    /// The key waits, for at most 2 s after its report, for a car that was measured at least this much louder
    /// than the one that asks. With 255 it never waits. Default: 10 dB.
    pub louder_car_margin_db: u8,
    /// For benches whose modem cannot measure: report this for every group when sounds but no
    /// profiles arrive. In the field it attracts the neighbour's car. Default: none.
    pub bench_attenuation_db: Option<u8>,
    /// A pause between the end of sounding and the report, up to 500 ms. Default: none.
    pub report_delay: Duration,
    /// How CM_VALIDATE.REQ is answered. Default: [`Validation::Toggles`].
    pub validation: Validation,
    /// Let the matched car start over even while its link is up. Ignored when strict. Default: off.
    pub restart_while_linked: bool,
    /// How often to ask for an E/F step before giving up on a silent car, up to 10 (C_sequ_retry).
    /// With 0 and a short [`Timers::first_request`], AC cars without a modem start quickly. Default: 2.
    #[doc(alias = "C_sequ_retry")]
    pub ef_retries: u8,
    /// The charger's amplitude map: for each carrier, from 0 (full power) to 15 (off). Default: none.
    pub amplitude_map: Option<Vec<u8>>,
    /// Send with this 802.1Q tag, and accept only frames of this VLAN. Default: none.
    pub vlan: Option<Vlan>,
    /// The protocol's time-outs.
    pub timers: Timers,
    /// How the modem is driven.
    pub modem: ModemConfig,
    /// How the link is watched.
    pub link: LinkConfig,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            profile: Profile::default(),
            strict: false,
            has_pilot: true,
            attenuation_offset_db: 0,
            attenuation_ceiling_db: None,
            louder_car_margin_db: 10,
            bench_attenuation_db: None,
            report_delay: Duration::ZERO,
            validation: Validation::default(),
            restart_while_linked: false,
            ef_retries: timing::C_SEQU_RETRY,
            amplitude_map: None,
            vlan: None,
            timers: Timers::default(),
            modem: ModemConfig::default(),
            link: LinkConfig::default(),
        }
    }
}

impl Config {
    /// The profile that [`profile`](Self::profile) and [`strict`](Self::strict) amount to.
    pub const fn profile_in_force(&self) -> Profile {
        if self.strict { Profile::Strict } else { self.profile }
    }

    /// Without a pilot, only the loss of the link ever ends a match.
    pub(crate) const fn detects_link(&self) -> bool {
        self.link.detect || !self.has_pilot
    }

    /// Checks every setting against its range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let Self { timers, modem, link, .. } = self;
        let spans = [
            ("report_delay", self.report_delay, 0..=500),
            ("timers.first_request", timers.first_request, 1000..=600_000),
            ("timers.match_sequence", timers.match_sequence, 100..=10_000),
            ("timers.sounding", timers.sounding, 100..=1100),
            ("timers.match_response", timers.match_response, 20..=2000),
            ("timers.match_session", timers.match_session, 500..=60_000),
            ("timers.match_join", timers.match_join, 500..=120_000),
            ("timers.wake_up", timers.wake_up, 500..=120_000),
            ("timers.unplug", timers.unplug, 0..=2000),
            ("modem.key_timeout", modem.key_timeout, 100..=5000),
            ("modem.idle_check", modem.idle_check, 2000..=3_600_000),
            ("modem.settle_time", modem.settle_time, 0..=120_000),
            ("modem.reset_delay", modem.reset_delay, 0..=10_000),
            ("modem.reset_wait", modem.reset_wait, 0..=9000),
            ("link.poll_interval", link.poll_interval, 20..=10_000),
        ];
        for (setting, span, range) in spans {
            within(setting, u64::try_from(span.as_millis()).unwrap_or(u64::MAX), range, " ms")?;
        }
        within("louder_car_margin_db", self.louder_car_margin_db.into(), 1..=255, " dB")?;
        within("ef_retries", self.ef_retries.into(), 0..=10, "")?;
        within("link.loss_polls", link.loss_polls.into(), 1..=100, "")?;
        if let Some(db) = self.bench_attenuation_db {
            within("bench_attenuation_db", db.into(), 1..=255, " dB")?;
        }
        if let Some(vlan) = self.vlan {
            within("vlan.id", vlan.id.into(), 0..=4094, "")?;
            within("vlan.priority", vlan.priority.into(), 0..=7, "")?;
        }
        self.amplitude_map.as_deref().map_or(Ok(()), validate_amplitude_map)
    }
}

pub(crate) fn validate_amplitude_map(map: &[u8]) -> Result<(), ConfigError> {
    within("amplitude_map", map.len() as u64, 1..=MAX_CARRIERS as u64, " entries")?;
    map.iter().try_for_each(|&entry| within("each entry of amplitude_map", entry.into(), 0..=15, ""))
}

fn within(
    setting: &'static str,
    value: u64,
    range: RangeInclusive<u64>,
    unit: &'static str,
) -> Result<(), ConfigError> {
    if range.contains(&value) { Ok(()) } else { Err(ConfigError { setting, value, range, unit }) }
}

/// A setting is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{setting} must be from {} to {}{unit}, not {value}", range.start(), range.end())]
pub struct ConfigError {
    setting: &'static str,
    value: u64,
    range: RangeInclusive<u64>,
    unit: &'static str,
}

/// The time-outs of ISO 15118-3, Annex A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// TT_EVSE_SLAC_init: from plug-in to the first request. The standard allows 20 to 50 s, and
    /// some cars need 30. Certified and strict connectors take 48 s for 48 to 50 s, so that their timer ends
    /// before a tester's. Default: 50 s.
    #[doc(alias = "TT_EVSE_SLAC_init")]
    pub first_request: Duration,
    /// TT_match_sequence: from our confirmation to the start of sounding. A strict connector refuses
    /// a later start, and a certified one a start more than 100 ms later. Default: 400 ms.
    #[doc(alias = "TT_match_sequence")]
    pub match_sequence: Duration,
    /// TT_EVSE_match_MNBC: the sounding window. Default: 600 ms.
    #[doc(alias = "TT_EVSE_match_MNBC")]
    pub sounding: Duration,
    /// TT_match_response: the wait before an unanswered message is sent again. Default: 200 ms.
    #[doc(alias = "TT_match_response")]
    pub match_response: Duration,
    /// TT_EVSE_match_session: from the report to the match request. Default: 10 s.
    #[doc(alias = "TT_EVSE_match_session")]
    pub match_session: Duration,
    /// TT_match_join: from the match to the link. Default: 12 s.
    #[doc(alias = "TT_match_join")]
    pub match_join: Duration,
    /// T_conn_max_comm: from the end of a pause to the link. Default: 8 s.
    #[doc(alias = "T_conn_max_comm")]
    pub wake_up: Duration,
    /// How long the pilot must stay in A, E or F to end a match. The default, 80 ms, catches every
    /// such state of 100 ms even when it is reported a little late.
    pub unplug: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            first_request: timing::TT_EVSE_SLAC_INIT,
            match_sequence: timing::TT_MATCH_SEQUENCE,
            sounding: timing::TT_EVSE_MATCH_MNBC,
            match_response: timing::TT_MATCH_RESPONSE,
            match_session: timing::TT_EVSE_MATCH_SESSION,
            match_join: timing::TT_MATCH_JOIN,
            wake_up: timing::T_CONN_MAX_COMM,
            unplug: Duration::from_millis(80),
        }
    }
}

/// The answer to a car that wants to check its choice by toggling the pilot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Validation {
    /// Count B-C-B toggles. Needs a pilot source that reports C; without a pilot this acts as
    /// [`NotRequired`](Self::NotRequired).
    #[default]
    Toggles,
    /// Tell the car that it need not validate. If it toggles all the same, it gets its count.
    NotRequired,
    /// Tell the car that this charger cannot validate.
    Unsupported,
}

/// An 802.1Q tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vlan {
    /// The VLAN, up to 4094. With 0 the tag only carries the priority.
    pub id: u16,
    /// The priority, up to 7.
    pub priority: u8,
}

/// How the modem is driven.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemConfig {
    /// The make of the modem. Default: none, which finds out by asking.
    pub kind: Option<ModemKind>,
    /// Which result in CM_SET_KEY.CNF means success. Default: [`KeyResult::ByKind`].
    pub key_result: KeyResult,
    /// When the chip is restarted. Default: [`ResetPolicy::OnFailure`].
    pub reset: ResetPolicy,
    /// When a car arrives or is slow to join, make sure that the modem did not restart unnoticed, by
    /// asking for its network. Default: on.
    pub refresh_key: bool,
    /// The wait for each CM_SET_KEY.CNF. Default: 500 ms.
    pub key_timeout: Duration,
    /// How often a modem without a link is asked whether it is alive. Default: 10 s.
    pub idle_check: Duration,
    /// The modem's own address, for boards on which several obey the alias. Default: none, which learns it.
    pub address: Option<MacAddr>,
    /// How long after a key an old or missing network, silence and a short loss of carrier are normal.
    /// Default: 10 s.
    pub settle_time: Duration,
    /// Under [`ResetPolicy::AfterEachKey`]: from the key's confirmation to the reset. Default: 100 ms.
    pub reset_delay: Duration,
    /// After any reset, how long nothing is sent to the chip while it boots. Default: 1.5 s.
    pub reset_wait: Duration,
}

impl Default for ModemConfig {
    fn default() -> Self {
        Self {
            kind: None,
            key_result: KeyResult::default(),
            reset: ResetPolicy::default(),
            refresh_key: true,
            key_timeout: Duration::from_millis(500),
            idle_check: Duration::from_secs(10),
            address: None,
            settle_time: Duration::from_secs(10),
            reset_delay: Duration::from_millis(100),
            reset_wait: Duration::from_millis(1500),
        }
    }
}

/// A family of modems that share their vendor messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModemKind {
    /// Qualcomm QCA7000, QCA7005 and QCA7006.
    Qualcomm,
    /// Lumissil CG5317.
    Lumissil,
    /// Vertexcom MSE1021 and MSE1022.
    Vertexcom,
}

impl ModemKind {
    /// A stable name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Qualcomm => "qualcomm",
            Self::Lumissil => "lumissil",
            Self::Vertexcom => "vertexcom",
        }
    }
}

/// Which result in CM_SET_KEY.CNF means that the modem took the key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyResult {
    /// [`One`](Self::One), but [`Either`](Self::Either) for Vertexcom modems and for Lumissil modems that do not
    /// speak their maker's form. A Lumissil modem that names the network of a key has taken it in any case.
    #[default]
    ByKind,
    /// 0, as Green PHY defines it.
    Zero,
    /// 1, as Qualcomm firmware answers.
    One,
    /// 0 or 1. Once the modem has named the network of a key, only the result that it gave for that key.
    Either,
}

/// When the connector restarts the modem chip by itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResetPolicy {
    /// Never.
    Never,
    /// When the modem keeps missing keys, measuring nothing or forming no link.
    #[default]
    OnFailure,
    /// On failure, and after each new key.
    AfterEachKey,
}

/// How the link is watched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkConfig {
    /// Keep asking the modem once the link is up. Default: on.
    pub supervise: bool,
    /// The time between two questions. Default: 200 ms.
    pub poll_interval: Duration,
    /// How many answers of "no link" in a row mean that it is lost. Default: 3.
    pub loss_polls: u8,
    /// Report [`Event::EfStepRequested`](crate::Event::EfStepRequested) when a link is lost. Leave it off if
    /// the caller runs that step by itself, or for option B of ISO 15118-3, which has none. Default: off.
    pub ef_step_on_loss: bool,
    /// Report [`Event::EfStepRequested`](crate::Event::EfStepRequested) when no link has formed by
    /// [`Timers::match_join`], without first waiting for the car to start over. Default: off.
    pub ef_step_on_timeout: bool,
    /// Ask the modem whether the car has joined. Otherwise each match is followed at once by
    /// [`Event::LinkUnknown`](crate::Event::LinkUnknown), and a lost link goes unnoticed. Without a pilot the
    /// modem is always asked. Default: on.
    pub detect: bool,
}

impl Default for LinkConfig {
    fn default() -> Self {
        Self {
            supervise: true,
            poll_interval: Duration::from_millis(200),
            loss_polls: 3,
            ef_step_on_loss: false,
            ef_step_on_timeout: false,
            detect: true,
        }
    }
}
