//! What the zones ask of an endpoint, and what comes of it. Times are on the steady clock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::modes::Mode;
use super::signals::{Signals, Tariff};
use super::time::Time;
use super::{Cause, Limits};
use crate::pki::ZoneType;

/// What the zones together allow an endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Control {
    /// Who is in charge.
    pub state: ControlState,
    /// The smallest power limit in force, constraints and failsafe limits included.
    pub limit_mw: Option<i64>,
    /// The smallest current limit on each phase.
    pub current_ma: [Option<i64>; 3],
    /// The power that the zone of highest priority would like to see.
    pub setpoint_mw: Option<i64>,
    /// A zone has paused the endpoint.
    pub paused: bool,
    /// A zone has stopped the endpoint's process. That pauses it too.
    pub stopped: bool,
    /// A zone's stored limits could not be read, and `limit_mw` stands in for them.
    pub is_blind: bool,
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
    /// A controller that has a say has fallen silent, or its stored limits could not be read.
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
    Stop,
    /// Stands in for the terms of a record that could not be read.
    Unknown,
}

pub(super) const PHASES: [Kind; 3] = [Kind::CurrentA, Kind::CurrentB, Kind::CurrentC];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Term {
    /// In mW or mA.
    pub(super) value: i64,
    pub(super) cause: Cause,
    pub(super) end_ms: Option<i64>,
}

/// The least power and current at which an endpoint runs.
#[derive(Clone, Copy)]
pub(super) struct Least {
    pub(super) mw: i64,
    pub(super) ma: i64,
}

impl Least {
    fn is_halted_by(self, kind: Kind, term: &Term) -> bool {
        match kind {
            Kind::Power | Kind::Setpoint => term.value < self.mw.max(1),
            Kind::CurrentA | Kind::CurrentB | Kind::CurrentC => term.value < self.ma.max(1),
            Kind::Pause | Kind::Stop | Kind::Unknown => true,
        }
    }
}

/// All that one zone has asked of one endpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Claim {
    pub(super) terms: BTreeMap<Kind, Term>,
    /// Each zone has its own failsafe values, so that none can weaken another's.
    pub(super) failsafe_mw: Option<i64>,
    pub(super) failsafe_s: Option<u32>,
    #[serde(default)]
    pub(super) signals: Signals,
    pub(super) tariff: Option<Tariff>,
    pub(super) mode: Option<Mode>,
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

    /// The readings of the steady clock at which a limit begins or ends.
    pub(super) fn edges(&self, time: Time) -> impl Iterator<Item = i64> {
        let ends = self.terms.values().filter_map(|term| term.end_ms);
        ends.chain(self.signals.constraints.iter().flat_map(move |held| held.edges(time)))
    }

    /// Whether a power cut would make something of this last longer.
    pub(super) fn is_timed(&self) -> bool {
        let is_timed = |(kind, term): (&Kind, &Term)| term.end_ms.is_some() && *kind != Kind::Unknown;
        self.signals.constraints.is_some() || self.terms.iter().any(is_timed)
    }

    /// Whether coming back from a restart with `stored` would neither lift anything of this, nor halt the
    /// endpoint where this does not.
    pub(super) fn is_covered_by(&self, stored: &Self, least: Least) -> bool {
        let ends = |term: &Term| term.end_ms.unwrap_or(i64::MAX);
        let covered = |(kind, term): (&Kind, &Term)| {
            let old = stored.terms.get(kind);
            old.is_some_and(|old| {
                old.value <= term.value && old.cause == term.cause && ends(old) >= ends(term)
            })
        };
        let halts = |claim: &Self, kind: Kind| {
            claim.terms.get(&kind).is_some_and(|term| least.is_halted_by(kind, term))
        };
        (self.failsafe_mw, self.failsafe_s) == (stored.failsafe_mw, stored.failsafe_s)
            && (&self.signals, &self.tariff, self.mode) == (&stored.signals, &stored.tariff, stored.mode)
            && self.terms.iter().all(covered)
            && stored.terms.keys().all(|kind| !halts(stored, *kind) || halts(self, *kind))
    }
}

/// The cause of a limit that names none, and of a constraint.
pub(super) fn usual_cause(zone_type: ZoneType) -> Cause {
    if zone_type == ZoneType::Grid { Cause::GridOptimisation } else { Cause::LocalOptimisation }
}

/// One zone's say in an endpoint.
pub(super) struct Voice<'a> {
    pub(super) claim: &'a Claim,
    pub(super) limits: &'a Limits,
    pub(super) zone_type: ZoneType,
    /// Its controller is silent, and its failsafe time has not run out.
    pub(super) is_silent: bool,
    /// The user's override reaches this zone.
    pub(super) is_overridden: bool,
    /// Its optimising limits are left out, since its own stop delay may put them off.
    pub(super) is_yielding: bool,
}

impl Voice<'_> {
    fn binds(&self, cause: Cause) -> bool {
        !(self.is_overridden && self.limits.override_lifts.contains(&cause))
    }

    fn term(&self, kind: Kind, time: Time) -> Option<&Term> {
        self.claim.terms.get(&kind).filter(|term| term.end_ms.is_none_or(|end| end > time.steady_ms()))
    }

    fn binding(&self, kind: Kind, time: Time) -> Option<i64> {
        let may_yield = self.is_yielding && (kind == Kind::Power || PHASES.contains(&kind));
        let holds = |term: &&Term| self.binds(term.cause) && (!may_yield || term.cause.is_protection());
        self.term(kind, time).filter(holds).map(|term| term.value)
    }

    fn constraint(&self, time: Time) -> Option<i64> {
        self.claim.signals.constraints.as_ref()?.most_mw(time)
    }

    fn asks(&self, time: Time) -> bool {
        self.claim.terms.keys().any(|kind| self.term(*kind, time).is_some())
            || self.constraint(time).is_some()
    }

    fn is_in_failsafe(&self, time: Time) -> bool {
        self.is_silent && (self.asks(time) || self.claim.failsafe_limit(self.limits).is_some())
            || self.term(Kind::Unknown, time).is_some()
    }

    fn power_limit(&self, time: Time) -> Option<i64> {
        let constraint = self.constraint(time).filter(|_| self.binds(usual_cause(self.zone_type)));
        let failsafe = self.claim.failsafe_limit(self.limits);
        let failsafe = failsafe.filter(|_| self.is_silent && self.binds(Cause::LocalProtection));
        let limits =
            [self.binding(Kind::Power, time), self.binding(Kind::Unknown, time), constraint, failsafe];
        limits.into_iter().flatten().min()
    }

    fn setpoint(&self, time: Time) -> Option<(u8, i64)> {
        let term = self.term(Kind::Setpoint, time).filter(|_| !self.is_overridden)?;
        Some((self.zone_type.priority(), term.value))
    }
}

/// The smallest limit wins, so that no zone can lift another's protection. Setpoints go by priority.
pub(super) fn resolve(voices: &[Voice], overridden: bool, time: Time) -> Control {
    let smallest = |kind| voices.iter().filter_map(|voice| voice.binding(kind, time)).min();
    Control {
        state: if overridden {
            ControlState::Override
        } else if voices.iter().any(|voice| voice.is_in_failsafe(time)) {
            ControlState::Failsafe
        } else if voices.iter().any(|voice| voice.asks(time)) {
            ControlState::Controlled
        } else {
            ControlState::Autonomous
        },
        limit_mw: voices.iter().filter_map(|voice| voice.power_limit(time)).min(),
        current_ma: PHASES.map(smallest),
        setpoint_mw: voices.iter().filter_map(|voice| voice.setpoint(time)).min().map(|(_, value)| value),
        paused: smallest(Kind::Pause).or(smallest(Kind::Stop)).is_some(),
        stopped: smallest(Kind::Stop).is_some(),
        is_blind: smallest(Kind::Unknown).is_some(),
    }
}
