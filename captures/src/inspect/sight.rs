//! Where the tap was and what it missed. This is decided first, so that nobody is blamed for a gap.

use std::fmt;

use mme::MacAddr;

use super::attempt::Attempt;
use super::hosts::Hosts;
use super::seen::name::*;
use super::seen::{Stage, What};

#[derive(Clone, Debug, Default)]
pub(crate) struct Sight {
    pub(crate) tap: Tap,
    pub(crate) gaps: Vec<Gap>,
    pub(crate) hears_car: bool,
    /// Whether the capture provably lost frames here, so that it may have lost others.
    pub(crate) is_lossy: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Tap {
    /// With its address, if that is known.
    Charger(Option<MacAddr>),
    Car,
    BothEnds,
    Bystander(MacAddr),
    #[default]
    Unknown,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Gap {
    SnapLength(u16),
    CarNotRecorded,
    ChargerNotRecorded,
    /// The names of messages that other frames prove to have been sent.
    Lost(Vec<&'static str>),
    Damage,
    /// The modem reported a link for which the recording holds no match.
    UnexplainedLink,
}

impl Sight {
    pub(super) fn new(attempt: &Attempt, hosts: &Hosts) -> Self {
        let trace = &attempt.trace;
        let tap = tap(attempt, hosts);
        let hears_car = trace.frames.iter().any(|seen| seen.source == trace.pev_mac);
        let hears_charger = attempt.charger().is_some();
        let has_gone_on = trace.stage >= Stage::Sounding;
        let is_elsewhere = !hears_charger && has_gone_on && is_elsewhere(attempt, hosts, tap);
        let local = hosts.local_host(trace.first().segment).filter(|host| host.mac != trace.pev_mac);
        let hears_only_inbound = local.is_some_and(|host| !hosts.is_heard(host));

        let mut gaps = Vec::new();
        gaps.extend(trace.frames.iter().filter_map(|seen| seen.cut).max().map(Gap::SnapLength));
        if !hears_car {
            gaps.push(Gap::CarNotRecorded);
        }
        if !hears_charger && !is_elsewhere && trace.followed.is_none() && (has_gone_on || hears_only_inbound)
        {
            gaps.push(Gap::ChargerNotRecorded);
        }
        let lost = if hears_car && hears_charger { lost(attempt) } else { Vec::new() };
        // A capture that begins in the middle of an attempt has lost nothing since.
        let began_late =
            trace.first().frame == 1 && lost.iter().all(|&name| is_before(name, &trace.first().what));
        let is_link_unexplained = trace.saw_link_come_up && trace.stage < Stage::Matched && !is_elsewhere;
        let is_lossy = (!lost.is_empty() && !began_late) || trace.has_damage || is_link_unexplained;
        gaps.extend((!lost.is_empty()).then_some(Gap::Lost(lost)));
        gaps.extend(trace.has_damage.then_some(Gap::Damage));
        gaps.extend(is_link_unexplained.then_some(Gap::UnexplainedLink));
        Self { tap, gaps, hears_car, is_lossy }
    }

    pub(crate) fn misses_charger(&self) -> bool {
        self.gaps.contains(&Gap::ChargerNotRecorded)
    }
}

const SOME_SOUNDS: &str = "some CM_MNBC_SOUND.IND";
const SOME_PROFILES: &str = "some CM_ATTEN_PROFILE.IND";

fn is_before(name: &str, first: &What) -> bool {
    match name {
        REQUEST => true,
        CONFIRMATION | START | SOUND | SOME_SOUNDS | SOME_PROFILES => first.stage() >= Stage::Sounding,
        _ => first.stage() >= Stage::Reported,
    }
}

fn tap(attempt: &Attempt, hosts: &Hosts) -> Tap {
    let trace = &attempt.trace;
    let host =
        hosts.local_host(trace.first().segment).map(|host| host.mac).filter(|&mac| mac != trace.pev_mac);
    let answering = attempt.evse_mac.into_iter().chain(attempt.chargers.iter().map(|charger| charger.mac));
    let charger = answering.into_iter().find(|&mac| hosts.is_local(mac));
    // A modem sends the standard's profiles to its own host alone, and only a charger's does.
    let has_profiles = trace.all(|what| matches!(what, What::Profile { vendor: false, .. })).next().is_some();
    match (charger, hosts.is_local(trace.pev_mac), host) {
        (Some(_), true, _) => Tap::BothEnds,
        (Some(_), false, _) => Tap::Charger(charger),
        (None, true, _) => Tap::Car,
        (None, false, Some(mac)) if has_profiles || hosts.is_charger(mac) => Tap::Charger(host),
        (None, false, _) if has_profiles => Tap::Charger(None),
        (None, false, Some(mac)) if !attempt.chargers.is_empty() => Tap::Bystander(mac),
        (None, false, _) => Tap::Unknown,
    }
}

/// Whether the car dealt with a charger out of the tap's hearing, and not merely with one whose frames the
/// capture left out.
fn is_elsewhere(attempt: &Attempt, hosts: &Hosts, tap: Tap) -> bool {
    // The tap hears this charger at other times, or lies where the charger's answers must have come.
    let is_in_hearing = attempt.evse_mac.is_some_and(|mac| hosts.is_local(mac) || hosts.is_charger(mac));
    if !attempt.chargers.is_empty() || attempt.is_faint {
        return !is_in_hearing || attempt.is_faint;
    }
    let first = attempt.trace.first();
    match tap {
        _ if is_in_hearing => false,
        _ if attempt.evse_mac.is_none() && attempt.trace.saw_link_come_up => false,
        Tap::Car | Tap::BothEnds => false,
        Tap::Charger(Some(_)) => {
            attempt.evse_mac.is_some()
                || hosts.local_host(first.segment).is_some_and(|host| hosts.is_heard(host))
        }
        _ => hosts.hears_a_charger(first.time),
    }
}

/// A later step proves each earlier one.
fn lost(attempt: &Attempt) -> Vec<&'static str> {
    let trace = &attempt.trace;
    let (mut confirmed, mut started, mut reported, mut acknowledged, mut asked, mut keyed) =
        Default::default();
    for seen in &trace.frames {
        let is_own = Some(seen.source) == attempt.evse_mac;
        let is_to_own = seen.destination.is_zero() || Some(seen.destination) == attempt.evse_mac;
        let step: &mut bool = match seen.what {
            What::Confirmation { .. } if is_own => &mut confirmed,
            What::Start { .. } => &mut started,
            What::Report { .. } if is_own => &mut reported,
            What::Acknowledgement if is_to_own => &mut acknowledged,
            What::MatchRequest { .. } => &mut asked,
            What::MatchConfirmation { .. } if is_own => &mut keyed,
            _ => continue,
        };
        *step = true;
    }
    let sounds = attempt.sounds().0;
    let counted = attempt.report().and_then(|report| report.sounds).map_or(0, usize::from);
    let profiles = attempt.measurement().filter(|it| !it.vendor).map_or(0, |it| it.profiles as usize);
    let has_sounded = started || sounds > 0 || profiles > 0;
    let is_matched = trace.stage == Stage::Matched;
    let has_chosen = is_matched || trace.stage == Stage::Choosing && (has_sounded || reported);
    let rows = [
        (REQUEST, trace.requests.sent == 0),
        (CONFIRMATION, !confirmed),
        (START, !started && (has_sounded || reported || acknowledged || is_matched)),
        (SOUND, sounds == 0 && counted.max(profiles) > 0),
        (SOME_SOUNDS, sounds > 0 && sounds < counted.max(profiles)),
        (SOME_PROFILES, profiles > 0 && profiles < counted),
        (REPORT, !reported && (acknowledged || has_chosen)),
        (ACKNOWLEDGEMENT, !acknowledged && has_chosen),
        (MATCH_REQUEST, !asked && is_matched),
        (KEY, !keyed && is_matched),
    ];
    rows.into_iter().filter_map(|(name, is_lost)| is_lost.then_some(name)).collect()
}

impl Tap {
    pub(crate) fn code(self) -> Option<&'static str> {
        match self {
            Self::Charger(_) => Some("charger"),
            Self::Car => Some("car"),
            Self::BothEnds => Some("both"),
            Self::Bystander(_) => Some("bystander"),
            Self::Unknown => None,
        }
    }
}

impl fmt::Display for Tap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Charger(Some(mac)) => write!(f, "Recorded at the charger {mac}."),
            Self::Charger(None) => f.write_str("Recorded at a charger."),
            Self::Car => f.write_str("Recorded at the car."),
            Self::BothEnds => f.write_str("Recorded at both the car and the charger."),
            Self::Bystander(mac) => write!(f, "Recorded at {mac}, which takes no part."),
            Self::Unknown => f.write_str("The recording does not show where it was made."),
        }
    }
}

impl Gap {
    pub(crate) fn code(&self) -> &'static str {
        match self {
            Self::SnapLength(_) => "snap_length",
            Self::CarNotRecorded => "car_not_recorded",
            Self::ChargerNotRecorded => "charger_not_recorded",
            Self::Lost(_) | Self::UnexplainedLink => "lost_frames",
            Self::Damage => "damage",
        }
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SnapLength(bytes) => {
                write!(f, "The capture cut frames at its snap length of {bytes} bytes.")
            }
            Self::CarNotRecorded => f.write_str("The car's frames are not in the recording."),
            Self::ChargerNotRecorded => f.write_str("The charger's answers are not in the recording."),
            Self::Lost(names) => {
                write!(f, "The recording lacks {}, which other frames imply.", names.join(", "))
            }
            Self::Damage => f.write_str("The file is damaged here, and may lack frames."),
            Self::UnexplainedLink => f.write_str("A link came up for which the recording lacks the match."),
        }
    }
}
