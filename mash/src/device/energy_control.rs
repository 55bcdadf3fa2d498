//! EnergyControl on the wire: its attributes, commands and event.

use std::time::Duration;

use super::config::FAILSAFE_SECONDS;
use super::limits::{Claim, End, Kind, PHASES, Term};
use super::model::{Answer, Refusal, View, read_only, refuse};
use super::state::State;
use super::{Cause, ControlState};
use crate::pki::ZoneType;
use crate::wire::ids::energy_control::*;
use crate::wire::{DecodeError, Key, Map, Status, Value};

pub(super) const COMMANDS: &[u8] = &[
    SET_LIMIT,
    CLEAR_LIMIT,
    SET_CURRENT_LIMITS,
    CLEAR_CURRENT_LIMITS,
    SET_SETPOINT,
    CLEAR_SETPOINT,
    PAUSE,
    RESUME,
];

/// The only `processState` besides "none".
pub(super) const PAUSED: u8 = 4;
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

pub(super) fn attributes(state: &State, view: View) -> Map {
    let (Some(limits), Some(control)) = (state.config.limits(view.endpoint), state.control(view.endpoint))
    else {
        return Map::new();
    };
    let mine = state.settings.claim(view.zone, view.endpoint);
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
        .with(IS_STOPPABLE, false)
        .with(EFFECTIVE_CONSUMPTION_LIMIT, control.limit_mw)
        .with(MY_CONSUMPTION_LIMIT, mine.value(Kind::Power))
        .with(EFFECTIVE_CURRENT_LIMITS_CONSUMPTION, by_phase(control.current_ma))
        .with(MY_CURRENT_LIMITS_CONSUMPTION, by_phase(PHASES.map(|phase| mine.value(phase))))
        .with(EFFECTIVE_CONSUMPTION_SETPOINT, control.setpoint_mw)
        .with(MY_CONSUMPTION_SETPOINT, mine.value(Kind::Setpoint))
        .with(FAILSAFE_CONSUMPTION_LIMIT, mine.failsafe_limit(limits))
        .with(FAILSAFE_DURATION, mine.failsafe_time(limits))
        .with(CONTRACTUAL_CONSUMPTION_MAX, Value::Null)
        .with(PROCESS_STATE, if control.paused || mine.value(Kind::Pause).is_some() { PAUSED } else { 0 })
        .with(OVERRIDE_REASON, Value::Null)
        .with(OVERRIDE_DIRECTION, (control.state == ControlState::Override).then_some(CONSUMPTION))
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
    let term = |value| Term { value, cause: usual_cause(state, view), end: None };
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
    let success = |done: bool| Ok(Map::new().with("success", done));
    let changes: Vec<(Kind, Option<i64>)> = match command {
        SET_LIMIT => return set_limit(state, view, parameters),
        // Nothing is produced here, so there is nothing of that kind to set or to clear.
        SET_CURRENT_LIMITS if direction == Some(PRODUCTION) => return success(false),
        SET_SETPOINT if number("productionSetpoint")?.is_some() => return success(false),
        CLEAR_LIMIT | CLEAR_CURRENT_LIMITS | CLEAR_SETPOINT if direction == Some(PRODUCTION) => Vec::new(),
        SET_CURRENT_LIMITS => currents(parameters)?,
        SET_SETPOINT => {
            parameters.get("consumptionSetpoint").ok_or(DecodeError::Field("consumptionSetpoint"))?;
            let setpoint = number("consumptionSetpoint")?;
            vec![(Kind::Setpoint, setpoint.map(|power| within_rating(state, view, power)).transpose()?)]
        }
        PAUSE => vec![(Kind::Pause, Some(0))],
        CLEAR_LIMIT => vec![(Kind::Power, None)],
        CLEAR_CURRENT_LIMITS => PHASES.map(|phase| (phase, None)).into(),
        CLEAR_SETPOINT => vec![(Kind::Setpoint, None)],
        RESUME => vec![(Kind::Pause, None)],
        _ => return refuse(Status::INVALID_COMMAND, "command not found"),
    };
    if changes.iter().any(|(_, value)| value.is_some_and(i64::is_negative)) {
        return refuse(Status::CONSTRAINT_ERROR, "a current or setpoint cannot be negative");
    }
    // A setpoint's causes are another list, and the override lifts every setpoint anyway.
    let cause =
        if command == SET_SETPOINT { usual_cause(state, view) } else { cause(state, view, parameters)? };
    let end = end(state, parameters)?;
    for (kind, value) in changes {
        set(
            state.settings.claim_mut(view.zone, view.endpoint),
            kind,
            value.map(|value| Term { value, cause, end }),
        );
    }
    success(true)
}

fn set_limit(state: &mut State, view: View, parameters: &Map) -> Answer {
    let number = |name| parameters.optional_int::<i64>(name, name);
    let (consumption, production) = (number("consumptionLimit")?, number("productionLimit")?);
    // Without a limit this command lifts one, which a misspelt or numbered key must never do.
    let known = ["consumptionLimit", "productionLimit", "duration", "cause"].map(Key::from);
    if consumption.or(production).is_none() && parameters.iter().any(|(key, _)| !known.contains(key)) {
        return Err(DecodeError::Field("consumptionLimit").into());
    }
    let (cause, end) = (cause(state, view, parameters)?, end(state, parameters)?);
    let rejection = if consumption.into_iter().chain(production).any(i64::is_negative) {
        Some(Rejection::InvalidValue)
    } else if consumption.is_none() && production.is_some() {
        Some(Rejection::NotSupported)
    } else {
        let value = consumption.map(|power| within_rating(state, view, power)).transpose()?;
        let term = value.map(|value| Term { value, cause, end });
        set(state.settings.claim_mut(view.zone, view.endpoint), Kind::Power, term);
        // Such a limit is kept all the same, and binds once the override has ended.
        let lifts =
            state.config.limits(view.endpoint).is_some_and(|limits| limits.override_lifts.contains(&cause));
        (term.is_some() && lifts && state.overridden.contains(&view.endpoint))
            .then_some(Rejection::DeviceOverride)
    };
    let control = state.control(view.endpoint);
    Ok(Map::new()
        .with("applied", rejection.is_none())
        .with_some("controlState", control.map(|control| control.state as u8))
        .with_some("effectiveConsumptionLimit", control.and_then(|control| control.limit_mw))
        .with_some("rejectReason", rejection.map(|rejection| rejection as u8)))
}

fn set(claim: &mut Claim, kind: Kind, term: Option<Term>) {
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
    if milliwatts > rating {
        return refuse(
            Status::CONSTRAINT_ERROR,
            format!("{milliwatts} mW exceeds the rating of {rating} mW"),
        );
    }
    Ok(milliwatts)
}

fn cause(state: &State, view: View, parameters: &Map) -> Answer<Cause> {
    match parameters.optional_int("cause", "cause")? {
        None => Ok(usual_cause(state, view)),
        Some(number) => Ok(Cause::from_wire(number).ok_or(DecodeError::Field("cause"))?),
    }
}

fn usual_cause(state: &State, view: View) -> Cause {
    match state.zone_type(view.zone) {
        Some(ZoneType::Grid) => Cause::GridOptimisation,
        _ => Cause::LocalOptimisation,
    }
}

fn end(state: &State, parameters: &Map) -> Answer<Option<End>> {
    let duration = parameters.optional_int::<u32>("duration", "duration")?.filter(|seconds| *seconds != 0);
    Ok(duration.map(|duration_s| End {
        // The calendar counts whole seconds, and a restart must not end the limit early.
        at: state.config.clock.now() + u64::from(duration_s) + 1,
        duration_s,
        steady: state.steady() + Duration::from_secs(duration_s.into()),
    }))
}
