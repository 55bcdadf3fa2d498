//! Signals and Tariff on the wire. Every zone's constraints bind; prices and forecasts go by priority.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::config::MAX_TEXT_BYTES;
use super::energy_control::{self, ABSURD_MW};
use super::held::Held;
use super::limits::{Claim, Kind};
use super::model::{Answer, View, refuse};
use super::records::Zone;
use super::state::State;
use super::time::{Shift, Time};
use crate::clock::DAY;
use crate::pki::ZoneId;
use crate::wire::ids::signals::*;
use crate::wire::ids::tariff;
use crate::wire::{
    ConstraintSlot, DecodeError, ForecastSlot, MAX_SLOTS, Map, PriceSlot, Signal, Slot, Status, Value,
};

pub(super) const COMMANDS: &[u8] =
    &[SEND_PRICE_SIGNAL, SEND_CONSTRAINT_SIGNAL, SEND_FORECAST_SIGNAL, CLEAR_SIGNALS];

/// How far ahead a signal may reach.
const HORIZON_DAYS: u64 = 14;
/// What one zone's signals may take in the store, so that six zones fit one record.
const ZONE_BYTES: usize = 140 << 10;

/// What one zone has sent for one endpoint. A signal replaces the last of its kind.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Signals {
    pub(super) prices: Option<Held<PriceSlot>>,
    pub(super) constraints: Option<Held<ConstraintSlot>>,
    pub(super) forecast: Option<Held<ForecastSlot>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Tariff {
    id: u32,
    pub(super) currency: String,
    price_unit: u8,
    description: Option<String>,
}

/// Where a zone's signal of one kind is kept.
pub(super) trait Shelved: Slot + PartialEq {
    fn on(signals: &Signals) -> &Option<Held<Self>>;
    fn on_mut(signals: &mut Signals) -> &mut Option<Held<Self>>;
}

macro_rules! shelve {
    ($($slot:ty => $field:ident),*) => {
        $(impl Shelved for $slot {
            fn on(signals: &Signals) -> &Option<Held<Self>> {
                &signals.$field
            }

            fn on_mut(signals: &mut Signals) -> &mut Option<Held<Self>> {
                &mut signals.$field
            }
        })*

        impl Signals {
            pub(super) const NONE: Self = Self { $($field: None),* };

            /// Returns whether any was over.
            pub(super) fn drop_past(&mut self, time: Time) -> bool {
                [$(self.$field.take_if(|held| held.is_over(time)).is_some()),*].contains(&true)
            }

            pub(super) fn carry_over(&mut self, shift: &Shift) {
                $(self.$field.iter_mut().for_each(|held| held.carry_over(shift));)*
            }

            pub(super) fn ends(&self, time: Time) -> impl Iterator<Item = i64> {
                std::iter::empty()$(.chain(self.$field.iter().flat_map(move |held| held.ends(time))))*
            }
        }
    };
}

shelve!(PriceSlot => prices, ConstraintSlot => constraints, ForecastSlot => forecast);

/// The signal of the zone with the highest priority; among equals, the latest.
pub(super) fn leading<S: Shelved>(state: &State, endpoint: u8) -> Option<(ZoneId, &Held<S>)> {
    let sent = |zone: &Zone| {
        let held = S::on(&state.settings.claim(zone.id, endpoint).signals).as_ref()?;
        let rank = (!held.is_current(state.time), zone.ca.zone_type().priority(), Reverse(held.order));
        held.is_running(state.time).then_some((rank, zone.id, held))
    };
    state.voting_zones().filter_map(sent).min_by_key(|(rank, ..)| *rank).map(|(_, zone, held)| (zone, held))
}

/// Zones read the leading signal, but their own constraints. A runner's zone reads all of its own.
fn shown<S: Shelved>(state: &State, view: View, prefers_own: bool) -> Option<&Held<S>> {
    let own = S::on(&state.settings.claim(view.zone, view.endpoint).signals).as_ref();
    let own = own.filter(|held| (prefers_own || view.is_runner(state)) && held.is_running(state.time));
    own.or_else(|| Some(leading(state, view.endpoint)?.1))
}

pub(super) fn attributes(state: &State, view: View) -> Map {
    /// Returns the signal's place in the order of arrival, and the attributes that the kinds have to share.
    fn add<S: Shelved>(
        values: &mut Map,
        ids: (u16, u16),
        held: Option<&Held<S>>,
        time: Time,
    ) -> (Option<u64>, Map) {
        let dated = held.map(|held| held.dated(time));
        let signal = dated.as_ref();
        values.insert(ids.0, signal.map(|signal| Value::array(signal.slots.iter().map(S::to_map))));
        values.insert(ids.1, signal.map(|signal| signal.start_time));
        let shared = Map::new()
            .with(SIGNAL_SOURCE, signal.map(|signal| signal.source))
            .with(START_TIME, signal.map(|signal| signal.start_time))
            .with(VALID_UNTIL, signal.map(|signal| signal.valid_until.unwrap_or(signal.end_time())));
        (held.map(|held| held.order), shared)
    }
    let (mut values, time) = (Map::new(), state.time);
    let kinds = [
        add::<PriceSlot>(&mut values, (PRICE_SLOTS, PRICE_START_TIME), shown(state, view, false), time),
        add::<ConstraintSlot>(
            &mut values,
            (CONSTRAINT_SLOTS, CONSTRAINT_START_TIME),
            shown(state, view, true),
            time,
        ),
        add::<ForecastSlot>(
            &mut values,
            (FORECAST_SLOTS, FORECAST_START_TIME),
            shown(state, view, false),
            time,
        ),
    ];
    let latest = kinds.into_iter().max_by_key(|(order, _)| *order).unwrap_or_default().1;
    latest.iter().fold(values, |values, (key, value)| values.with(key.clone(), value.clone()))
}

/// Full lists of several kinds do not fit one frame, so the longest lose their last slots. One alone always fits.
pub(super) fn cut_to(most_bytes: usize, mut values: Map) -> Map {
    let mut size = values.clone().encode().len();
    let ids = [PRICE_SLOTS, CONSTRAINT_SLOTS, FORECAST_SLOTS];
    while size > most_bytes {
        let count = |id: &u16| values.get(*id).and_then(Value::as_array).map_or(0, <[_]>::len);
        let Some(id) = ids.into_iter().filter(|id| count(id) > 0).max_by_key(count) else { break };
        if let Some(Value::Array(mut slots)) = values.remove(id) {
            size -= slots.pop().map_or(0, |slot| slot.encode().len());
            values.insert(id, Value::Array(slots));
        }
    }
    values
}

pub(super) fn invoke(state: &mut State, view: View, command: u8, parameters: &Map) -> Answer {
    match command {
        SEND_PRICE_SIGNAL => take::<PriceSlot>(state, view, Signal::from_parameters(parameters)?)?,
        SEND_FORECAST_SIGNAL => take::<ForecastSlot>(state, view, Signal::from_parameters(parameters)?)?,
        SEND_CONSTRAINT_SIGNAL => {
            let signal = Signal::<ConstraintSlot>::from_parameters(parameters)?;
            let mut maxima = signal.slots.iter().filter_map(|slot| slot.consumption_max_mw);
            if maxima.any(|most| !(0..=ABSURD_MW).contains(&most)) {
                return refuse(
                    Status::CONSTRAINT_ERROR,
                    format!("consumptionMax is from 0 to {ABSURD_MW} mW"),
                );
            }
            take(state, view, signal)?;
            state.settings.claim_mut(view.zone, view.endpoint).terms.remove(&Kind::Unknown);
            let is_lifted = state.is_lifted(view, energy_control::usual_cause(state, view));
            return Ok(energy_control::outcome(is_lifted));
        }
        _ => return clear(state.settings.claim_mut(view.zone, view.endpoint), parameters),
    }
    Ok(Map::new().with("success", true))
}

/// A signal that is refused leaves the last one in force.
fn take<S: Shelved>(state: &mut State, view: View, signal: Signal<S>) -> Answer<()> {
    check(&signal, state.time).or_else(|rule| refuse(Status::CONSTRAINT_ERROR, rule))?;
    let new = Held::new(signal, state.time, state.settings.last_order + 1);
    let shelf = S::on_mut(&mut state.settings.claim_mut(view.zone, view.endpoint).signals);
    if shelf.as_ref().is_some_and(|old| new.repeats(old)) {
        return Ok(());
    }
    let old = shelf.replace(new);
    let sent = state.settings.claims.get(&view.zone).into_iter().flat_map(|claims| claims.values());
    let stored_size = |claim: &Claim| serde_json::to_vec(&claim.signals).map_or(0, |bytes| bytes.len());
    if sent.map(stored_size).sum::<usize>() > ZONE_BYTES {
        *S::on_mut(&mut state.settings.claim_mut(view.zone, view.endpoint).signals) = old;
        return refuse(
            Status::RESOURCE_EXHAUSTED,
            format!("a zone's signals take at most {} KiB", ZONE_BYTES >> 10),
        );
    }
    state.settings.last_order += 1;
    Ok(())
}

fn check<S: Slot>(signal: &Signal<S>, time: Time) -> Result<(), String> {
    let count = signal.slots.len();
    if !(1..=MAX_SLOTS).contains(&count) {
        return Err(format!("a signal has 1 to {MAX_SLOTS} slots, not {count}"));
    }
    if signal.slots.iter().any(|slot| slot.duration_s() == 0) {
        return Err("a slot lasts at least a second".into());
    }
    let start = if signal.start_time == 0 { time.date } else { signal.start_time };
    let length: u64 = signal.slots.iter().map(|slot| u64::from(slot.duration_s())).sum();
    let end = start.saturating_add(length);
    // With a clock that is not set, only a date that no clock shows can be refused.
    let reach = if time.is_set { end.saturating_sub(time.date) } else { length };
    if reach > HORIZON_DAYS * DAY || end > u64::from(u32::MAX) * 4 {
        return Err(format!(
            "a signal reaches at most {HORIZON_DAYS} days ahead; this device's clock says {}",
            time.date
        ));
    }
    let end = end.min(signal.valid_until.unwrap_or(end));
    if end <= start || time.is_set && end <= time.date {
        return Err(format!("the signal is over already; this device's clock says {}", time.date));
    }
    Ok(())
}

fn clear(claim: &mut Claim, parameters: &Map) -> Answer {
    let kind = match parameters.get("signalType").filter(|kind| !kind.is_null()) {
        Some(kind) => {
            kind.as_text().filter(|kind| ["price", "constraint", "forecast"].contains(kind)).map(Some)
        }
        // A misspelt or numbered key must not clear the constraints too.
        None => parameters.iter().all(|(_, value)| value.is_null()).then_some(None),
    };
    let kind = kind.ok_or(DecodeError::Field("signalType"))?;
    let (signals, is_named) = (&mut claim.signals, |name| kind.is_none_or(|kind| kind == name));
    let cleared = [
        signals.prices.take_if(|_| is_named("price")).is_some(),
        signals.constraints.take_if(|_| is_named("constraint")).is_some(),
        signals.forecast.take_if(|_| is_named("forecast")).is_some(),
    ];
    Ok(Map::new().with("cleared", cleared.into_iter().map(u8::from).sum::<u8>()))
}

/// The tariff of the zone whose prices are in force. Without prices, that of the zone with the highest priority.
pub(super) fn leading_tariff(state: &State, endpoint: u8) -> Option<&Tariff> {
    let of = |zone| state.settings.claim(zone, endpoint).tariff.as_ref();
    match leading::<PriceSlot>(state, endpoint) {
        Some((zone, _)) => of(zone),
        None => {
            let labelled = state.voting_zones().filter(|zone| of(zone.id).is_some());
            of(labelled.min_by_key(|zone| zone.ca.zone_type().priority())?.id)
        }
    }
}

pub(super) fn tariff_attributes(state: &State, view: View) -> Map {
    let own =
        state.settings.claim(view.zone, view.endpoint).tariff.as_ref().filter(|_| view.is_runner(state));
    // ISO 4217's code for no currency.
    let none = Tariff { currency: "XXX".into(), ..Tariff::default() };
    let shown = own.or(leading_tariff(state, view.endpoint)).unwrap_or(&none);
    Map::new()
        .with(tariff::TARIFF_ID, shown.id)
        .with(tariff::CURRENCY, shown.currency.as_str())
        .with(tariff::PRICE_UNIT, shown.price_unit)
        .with(tariff::TARIFF_DESCRIPTION, shown.description.as_deref())
}

pub(super) fn set_tariff(state: &mut State, view: View, parameters: &Map) -> Answer {
    let is_code = |code: &&str| code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_alphabetic());
    let currency = parameters.text("currency").filter(is_code).ok_or(DecodeError::Field("currency"))?;
    let tariff = Tariff {
        id: parameters.optional_int("tariffId", "tariffId")?.unwrap_or(0),
        currency: currency.to_ascii_uppercase(),
        price_unit: parameters.optional_int("priceUnit", "priceUnit")?.unwrap_or(0),
        description: parameters.text("description").map(Into::into),
    };
    if tariff.price_unit > 1 || tariff.description.as_ref().is_some_and(|text| text.len() > MAX_TEXT_BYTES) {
        let rule = format!("priceUnit is 0 or 1, and a description has at most {MAX_TEXT_BYTES} bytes");
        return refuse(Status::CONSTRAINT_ERROR, rule);
    }
    state.settings.claim_mut(view.zone, view.endpoint).tariff = Some(tariff);
    Ok(Map::new().with("success", true))
}
