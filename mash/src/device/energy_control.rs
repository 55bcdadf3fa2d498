//! EnergyControl on the wire: its attributes, commands and event.

use super::config::FAILSAFE_SECONDS;
use super::limits::{self, Claim, Kind, PHASES, Term};
use super::model::{Answer, Refusal, View, read_only, refuse};
use super::state::State;
use super::{Cause, ControlState, Process};
use crate::pki::ZoneType;
use crate::wire::ids::energy_control::*;
use crate::wire::ids::{electrical, feature};
use crate::wire::{DecodeError, Key, Map, Status, Value};

const COMMANDS: &[u8] = &[
    SET_LIMIT,
    CLEAR_LIMIT,
    SET_CURRENT_LIMITS,
    CLEAR_CURRENT_LIMITS,
    SET_SETPOINT,
    CLEAR_SETPOINT,
    PAUSE,
    RESUME,
    STOP,
];

/// 100 MW. A limit beyond both this and the rating is a mistake, such as a wrong unit.
pub(super) const ABSURD_MW: i64 = 100_000_000_000;
/// The values of `processState` that zones bring about.
pub(super) const PAUSED: u8 = 4;
pub(super) const ABORTED: u8 = 6;
/// The `overrideReason` nearest to a user's button, for which MASH has none.
const UNCONTROLLED_LOAD: u8 = 3;
const CONSUMPTION: u8 = 0;
const PRODUCTION: u8 = 1;
const BOTH_DIRECTIONS: u8 = 2;

/// SetLimit's `rejectReason`.
#[derive(Clone, Copy)]
enum Rejection {
    InvalidValue = 2,
    DeviceOverride = 3,
    NotSupported = 4,
}

pub(super) fn commands(state: &State, view: View) -> &'static [u8] {
    let is_stoppable = state.config.limits(view.endpoint).is_some_and(|limits| limits.is_stoppable);
    COMMANDS.strip_suffix(&[STOP]).filter(|_| !is_stoppable).unwrap_or(COMMANDS)
}

pub(super) fn attributes(state: &State, view: View) -> Map {
    let (Some(limits), Some(control)) = (state.config.limits(view.endpoint), state.control(view.endpoint))
    else {
        return Map::new();
    };
    let mine = state.settings.claim(view.zone, view.endpoint);
    // A runner's zone binds nothing, but sees its own commands take effect.
    let pretends = |kind| view.is_runner(state) && mine.value(kind).is_some();
    let process = if control.stopped || pretends(Kind::Stop) {
        ABORTED
    } else if control.paused || pretends(Kind::Pause) {
        PAUSED
    } else {
        state.processes.get(&view.endpoint).copied().unwrap_or_default() as u8
    };
    let electrical = state.attributes.get(&(view.endpoint, feature::ELECTRICAL));
    let most_mw = electrical.and_then(|values| values.int(electrical::NOMINAL_MAX_CONSUMPTION));
    let is_overridden = control.state == ControlState::Override;
    Map::new()
        .with(DEVICE_TYPE, limits.device_type)
        .with(CONTROL_STATE, control.state as u8)
        .with(OPT_OUT_STATE, 0)
        .with(ACCEPTS_LIMITS, true)
        .with(ACCEPTS_CURRENT_LIMITS, true)
        .with(ACCEPTS_SETPOINTS, true)
        .with(ACCEPTS_CURRENT_SETPOINTS, false)
        .with(IS_PAUSABLE, true)
        .with(IS_SHIFTABLE, false)
        .with(IS_STOPPABLE, limits.is_stoppable)
        .with(EFFECTIVE_CONSUMPTION_LIMIT, control.limit_mw.map(|limit| limit.min(most_mw.unwrap_or(limit))))
        .with(MY_CONSUMPTION_LIMIT, mine.value(Kind::Power))
        .with(EFFECTIVE_CURRENT_LIMITS_CONSUMPTION, by_phase(control.current_ma))
        .with(MY_CURRENT_LIMITS_CONSUMPTION, by_phase(PHASES.map(|phase| mine.value(phase))))
        .with(EFFECTIVE_CONSUMPTION_SETPOINT, control.setpoint_mw)
        .with(MY_CONSUMPTION_SETPOINT, mine.value(Kind::Setpoint))
        .with(FAILSAFE_CONSUMPTION_LIMIT, mine.failsafe_limit(limits))
        .with(FAILSAFE_DURATION, mine.failsafe_time(limits))
        .with(CONTRACTUAL_CONSUMPTION_MAX, Value::Null)
        .with(PROCESS_STATE, process)
        .with(OVERRIDE_REASON, is_overridden.then_some(UNCONTROLLED_LOAD))
        .with(OVERRIDE_DIRECTION, is_overridden.then_some(CONSUMPTION))
}

fn by_phase(currents: [Option<i64>; 3]) -> Option<Map> {
    let set: Map = (0u8..).zip(currents).filter_map(|(phase, current)| Some((phase, current?))).collect();
    (!set.is_empty()).then_some(set)
}

/// Tells a zone which of its values are not the ones in force.
pub(super) fn event(state: &State, view: View) -> Option<Map> {
    let (mine, control) = (state.settings.claim(view.zone, view.endpoint), state.control(view.endpoint)?);
    let differs = |kind, in_force| mine.value(kind).is_some_and(|own| Some(own) != in_force);
    let lost = [
        (MY_CONSUMPTION_LIMIT, differs(Kind::Power, control.limit_mw)),
        (
            MY_CURRENT_LIMITS_CONSUMPTION,
            PHASES.into_iter().zip(control.current_ma).any(|(a, b)| differs(a, b)),
        ),
        (MY_CONSUMPTION_SETPOINT, differs(Kind::Setpoint, control.setpoint_mw)),
    ];
    let lost: Vec<u16> = lost.into_iter().filter_map(|(id, is_lost)| is_lost.then_some(id)).collect();
    let is_news = !lost.is_empty() && state.zone_type(view.zone) != Some(ZoneType::Test);
    is_news.then(|| Map::new().with("event", "not_in_force").with("attributes", Value::array(lost)))
}

pub(super) fn write(state: &State, view: View, claim: &mut Claim, id: u16, value: &Value) -> Answer<()> {
    let power = || match value.as_int::<i64>() {
        _ if value.is_null() => Ok(None),
        Some(milliwatts @ 0..) => within_rating(state, view, milliwatts).map(Some),
        _ => refuse(Status::CONSTRAINT_ERROR, "expected milliwatts from 0 up, or null"),
    };
    let term = |value| Term { value, cause: usual_cause(state, view), end_ms: None };
    match id {
        MY_CONSUMPTION_LIMIT => set(claim, Kind::Power, power()?.map(term)),
        MY_CONSUMPTION_SETPOINT => set(claim, Kind::Setpoint, power()?.map(term)),
        FAILSAFE_CONSUMPTION_LIMIT => claim.failsafe_mw = power()?,
        FAILSAFE_DURATION => match value.as_int().filter(|seconds| FAILSAFE_SECONDS.contains(seconds)) {
            None => return refuse(Status::CONSTRAINT_ERROR, "expected 7200 to 86400 seconds"),
            seconds => claim.failsafe_s = seconds,
        },
        _ => return read_only(id),
    }
    Ok(())
}

pub(super) fn invoke(state: &mut State, view: View, command: u8, parameters: &Map) -> Answer {
    let number = |name| parameters.optional_int::<i64>(name, name);
    let direction = match parameters.optional_int("direction", "direction")? {
        Some(direction) if direction > BOTH_DIRECTIONS => return Err(DecodeError::Field("direction").into()),
        direction => direction,
    };
    let failure = || Ok(Map::new().with("success", false));
    let changes: Vec<(Kind, Option<i64>)> = match command {
        SET_LIMIT => return set_limit(state, view, parameters),
        // Nothing is produced here, so there is nothing of that kind to set or to clear.
        SET_CURRENT_LIMITS if direction == Some(PRODUCTION) => return failure(),
        SET_SETPOINT if number("productionSetpoint")?.is_some() => return failure(),
        CLEAR_LIMIT | CLEAR_CURRENT_LIMITS | CLEAR_SETPOINT if direction == Some(PRODUCTION) => Vec::new(),
        SET_CURRENT_LIMITS => currents(parameters)?,
        SET_SETPOINT => {
            parameters.get("consumptionSetpoint").ok_or(DecodeError::Field("consumptionSetpoint"))?;
            let setpoint = number("consumptionSetpoint")?;
            vec![(Kind::Setpoint, setpoint.map(|power| within_rating(state, view, power)).transpose()?)]
        }
        PAUSE => vec![(Kind::Pause, Some(0))],
        STOP if state.simulation.move_process(&[Process::Running as u8, PAUSED], ABORTED) => Vec::new(),
        // With nothing to stop, it must not wait for the next process.
        STOP if state.processes.get(&view.endpoint) == Some(&Process::None) => return failure(),
        STOP => vec![(Kind::Stop, Some(0))],
        CLEAR_LIMIT => vec![(Kind::Power, None)],
        CLEAR_CURRENT_LIMITS => PHASES.map(|phase| (phase, None)).into(),
        CLEAR_SETPOINT => vec![(Kind::Setpoint, None)],
        RESUME => {
            state.simulation.move_process(&[PAUSED], Process::Running as u8);
            vec![(Kind::Pause, None)]
        }
        _ => return refuse(Status::INVALID_COMMAND, "command not found"),
    };
    if changes.iter().any(|(_, value)| value.is_some_and(i64::is_negative)) {
        return refuse(Status::CONSTRAINT_ERROR, "a current or setpoint cannot be negative");
    }
    // A setpoint's causes are another list, and the override lifts every setpoint anyway.
    let cause =
        if command == SET_SETPOINT { usual_cause(state, view) } else { cause(state, view, parameters)? };
    let end_ms = end(state, parameters)?.filter(|_| command != STOP);
    let is_lifted =
        if command == SET_SETPOINT { state.is_overridden(view) } else { state.is_lifted(view, cause) };
    let is_lifted = is_lifted && changes.iter().any(|(_, value)| value.is_some());
    let claim = state.settings.claim_mut(view.zone, view.endpoint);
    for (kind, value) in changes {
        set(claim, kind, value.map(|value| Term { value, cause, end_ms }));
    }
    Ok(outcome(is_lifted))
}

/// What the override lifts is kept all the same, and binds once the override has ended.
pub(super) fn outcome(is_lifted: bool) -> Map {
    let rejection = is_lifted.then_some(Rejection::DeviceOverride as u8);
    Map::new().with("success", !is_lifted).with_some("rejectReason", rejection)
}

/// Only an explicit null lifts the limit, and only in a command that says nothing else.
fn set_limit(state: &mut State, view: View, parameters: &Map) -> Answer {
    let number = |name| parameters.optional_int::<i64>(name, name);
    let (consumption, production) = (number("consumptionLimit")?, number("productionLimit")?);
    let known = ["consumptionLimit", "productionLimit", "duration", "cause"].map(Key::from);
    if consumption.or(production).is_none() && parameters.iter().any(|(key, _)| !known.contains(key)) {
        return Err(DecodeError::Field("consumptionLimit").into());
    }
    let (cause, end_ms) = (cause(state, view, parameters)?, end(state, parameters)?);
    let rejection = if consumption.into_iter().chain(production).any(i64::is_negative) {
        Some(Rejection::InvalidValue)
    } else if consumption.is_none() && production.is_some() {
        Some(Rejection::NotSupported)
    } else if parameters.get("consumptionLimit").is_none() {
        // Lifting the production limit is done as soon as asked, since there never is one.
        parameters.get("productionLimit").is_none().then_some(Rejection::InvalidValue)
    } else {
        let value = consumption.map(|power| within_rating(state, view, power)).transpose()?;
        let term = value.map(|value| Term { value, cause, end_ms });
        set(state.settings.claim_mut(view.zone, view.endpoint), Kind::Power, term);
        (term.is_some() && state.is_lifted(view, cause)).then_some(Rejection::DeviceOverride)
    };
    let mut in_force = attributes(state, view);
    Ok(Map::new()
        .with("applied", rejection.is_none())
        .with_some("controlState", in_force.remove(CONTROL_STATE))
        .with_some("effectiveConsumptionLimit", in_force.int::<i64>(EFFECTIVE_CONSUMPTION_LIMIT))
        .with_some("rejectReason", rejection.map(|rejection| rejection as u8)))
}

/// The zone has spoken, so nothing need stand in for its stored limits any longer.
fn set(claim: &mut Claim, kind: Kind, term: Option<Term>) {
    claim.terms.remove(&Kind::Unknown);
    match term {
        Some(term) => claim.terms.insert(kind, term),
        None => claim.terms.remove(&kind),
    };
}

/// Phases go by number or by letter. One that is left out keeps its limit, and a null one loses it.
fn currents(parameters: &Map) -> Answer<Vec<(Kind, Option<i64>)>> {
    let bad = || Refusal::from(DecodeError::Field("phases"));
    let phases = parameters.get("phases").and_then(Value::as_map).ok_or_else(bad)?;
    let entry = |(key, value): (&Key, &Value)| {
        let by_letter = || ["A", "B", "C"].iter().position(|letter| Key::from(*letter) == *key);
        let phase = *PHASES.get(key.as_int().or_else(by_letter)?)?;
        Some((phase, if value.is_null() { None } else { Some(value.as_int()?) }))
    };
    phases.iter().map(entry).collect::<Option<_>>().ok_or_else(bad)
}

fn within_rating(state: &State, view: View, milliwatts: i64) -> Answer<i64> {
    let rating = state.config.limits(view.endpoint).map_or(0, |limits| limits.rating_mw);
    if milliwatts > rating.max(ABSURD_MW) {
        return refuse(
            Status::CONSTRAINT_ERROR,
            format!("{milliwatts} mW exceeds the rating of {rating} mW by far"),
        );
    }
    Ok(milliwatts.min(rating))
}

fn cause(state: &State, view: View, parameters: &Map) -> Answer<Cause> {
    match parameters.optional_int("cause", "cause")? {
        None => Ok(usual_cause(state, view)),
        Some(number) => Ok(Cause::from_wire(number).ok_or(DecodeError::Field("cause"))?),
    }
}

pub(super) fn usual_cause(state: &State, view: View) -> Cause {
    limits::usual_cause(state.zone_type(view.zone).unwrap_or(ZoneType::Local))
}

/// On the steady clock.
fn end(state: &State, parameters: &Map) -> Answer<Option<i64>> {
    let duration = parameters.optional_int::<u32>("duration", "duration")?.filter(|seconds| *seconds != 0);
    Ok(duration.map(|seconds| state.time.steady_ms() + i64::from(seconds) * 1000))
}
