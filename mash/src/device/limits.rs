//! What the zones ask of an endpoint, and what comes of it. Times are on the steady clock.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Cause, Limits};

/// What the zones together allow an endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Control {
    /// Who is in charge.
    pub state: ControlState,
    /// The smallest power limit in force, failsafe limits included.
    pub limit_mw: Option<i64>,
    /// The smallest current limit on each phase.
    pub current_ma: [Option<i64>; 3],
    /// The power that the zone of highest priority would like to see.
    pub setpoint_mw: Option<i64>,
    /// A zone has paused the endpoint.
    pub paused: bool,
}

/// EnergyControl's `controlState`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ControlState {
    /// No zone asks for anything.
    Autonomous = 0,
    /// A zone's limit, setpoint or pause is in force.
    Controlled = 1,
    /// A controller that has a say has fallen silent.
    Failsafe = 3,
    /// The user has pressed the button.
    Override = 4,
}

/// The things that a zone can ask for, each with its own value and end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Power,
    CurrentA,
    CurrentB,
    CurrentC,
    Setpoint,
    Pause,
}

pub(super) const PHASES: [Kind; 3] = [Kind::CurrentA, Kind::CurrentB, Kind::CurrentC];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Term {
    /// In mW or mA.
    pub(super) value: i64,
    pub(super) cause: Cause,
    pub(super) end: Option<End>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct End {
    /// In Unix seconds. Only this survives a restart.
    pub(super) at: u64,
    /// Bounds what is left after a restart with a clock that is behind.
    pub(super) duration_s: u32,
    #[serde(skip)]
    pub(super) steady: Duration,
}

/// All that one zone has asked of one endpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Claim {
    pub(super) terms: BTreeMap<Kind, Term>,
    /// Each zone has its own failsafe values, so that none can weaken another's.
    pub(super) failsafe_mw: Option<i64>,
    pub(super) failsafe_s: Option<u32>,
}

impl Claim {
    pub(super) fn value(&self, kind: Kind) -> Option<i64> {
        self.terms.get(&kind).map(|term| term.value)
    }

    pub(super) fn failsafe_limit(&self, limits: &Limits) -> Option<i64> {
        self.failsafe_mw.or(limits.failsafe_mw)
    }

    pub(super) fn failsafe_time(&self, limits: &Limits) -> u32 {
        self.failsafe_s.unwrap_or(limits.failsafe_s)
    }

    /// Whether coming back from a restart with `stored` would lift nothing of this.
    pub(super) fn is_covered_by(&self, stored: &Self) -> bool {
        let ends = |term: &Term| term.end.map_or(u64::MAX, |end| end.at);
        let covered = |(kind, term): (&Kind, &Term)| {
            let old = stored.terms.get(kind);
            old.is_some_and(|old| {
                old.value <= term.value && old.cause == term.cause && ends(old) >= ends(term)
            })
        };
        (self.failsafe_mw, self.failsafe_s) == (stored.failsafe_mw, stored.failsafe_s)
            && self.terms.iter().all(covered)
    }
}

/// One zone's say in an endpoint.
pub(super) struct Voice<'a> {
    pub(super) claim: &'a Claim,
    pub(super) priority: u8,
    /// When its controller fell silent, or will count as silent.
    pub(super) silent_from: Option<Duration>,
}

impl Voice<'_> {
    pub(super) fn failsafe_end(&self, limits: &Limits) -> Option<Duration> {
        Some(self.silent_from? + Duration::from_secs(self.claim.failsafe_time(limits).into()))
    }

    fn is_in_failsafe(&self, limits: &Limits, now: Duration) -> bool {
        let matters = !self.claim.terms.is_empty() || self.claim.failsafe_limit(limits).is_some();
        matters && self.silent_from.is_some_and(|from| from <= now) && self.failsafe_end(limits) > Some(now)
    }
}

/// The smallest limit wins, so that no zone can lift another's protection. Setpoints go by priority.
pub(super) fn resolve(voices: &[Voice], limits: &Limits, overridden: bool, now: Duration) -> Control {
    let binds = |cause| !(overridden && limits.override_lifts.contains(&cause));
    let binding = |voice: &Voice, kind| {
        voice.claim.terms.get(&kind).filter(|term| binds(term.cause)).map(|term| term.value)
    };
    let smallest = |kind| voices.iter().filter_map(|voice| binding(voice, kind)).min();
    let silent = || voices.iter().filter(|voice| voice.is_in_failsafe(limits, now));
    let failsafe = silent().filter_map(|voice| voice.claim.failsafe_limit(limits));
    let setpoints =
        voices.iter().filter_map(|voice| Some((voice.priority, voice.claim.value(Kind::Setpoint)?)));
    Control {
        state: if overridden {
            ControlState::Override
        } else if silent().next().is_some() {
            ControlState::Failsafe
        } else if voices.iter().any(|voice| !voice.claim.terms.is_empty()) {
            ControlState::Controlled
        } else {
            ControlState::Autonomous
        },
        limit_mw: failsafe.filter(|_| binds(Cause::LocalProtection)).chain(smallest(Kind::Power)).min(),
        current_ma: PHASES.map(smallest),
        setpoint_mw: setpoints.min().filter(|_| !overridden).map(|(_, value)| value),
        paused: smallest(Kind::Pause).is_some(),
    }
}
