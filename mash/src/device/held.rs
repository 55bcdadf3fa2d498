//! A signal that a device holds, and where its slots lie when clocks cannot be trusted.
//!
//! A signal has two anchors: the date that its sender gave, and the reading of the steady clock that this date
//! meant on arrival. They agree until the clock is stepped. Either may then be the right one, so a constraint
//! binds at both.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::time::{STEP_MS, Shift, Time};
use crate::wire::{ConstraintSlot, Key, Map, Signal, Slot};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "S: Slot")]
pub(super) struct Held<S> {
    /// Its times count from its own start.
    #[serde(serialize_with = "to_columns", deserialize_with = "from_columns")]
    signal: Arc<Signal<S>>,
    /// Its start, if the sender named one.
    date: Option<u64>,
    steady_ms: i64,
    /// More time may have passed since its start than the steady clock shows.
    is_adrift: bool,
    /// How much more, by a date that a step of the clock has since taken back.
    #[serde(default)]
    lead_ms: i64,
    /// Greater for one that came later.
    pub(super) order: u64,
}

impl<S: Slot + PartialEq> Held<S> {
    pub(super) fn new(mut signal: Signal<S>, time: Time, order: u64) -> Self {
        let date = Some(signal.start_time).filter(|start| *start != 0);
        let start = date.unwrap_or(time.date);
        // A clock that is not set cannot tell how far off a date is.
        let is_placeable = time.is_set || date.is_some();
        signal.valid_until = signal.valid_until.filter(|_| is_placeable).map(|end| end.saturating_sub(start));
        signal.start_time = 0;
        Self {
            signal: Arc::new(signal),
            date,
            steady_ms: date.filter(|_| time.is_set).map_or(time.steady_ms(), |date| time.steady_ms_of(date)),
            is_adrift: date.is_some() && !time.is_set,
            lead_ms: 0,
            order,
        }
    }

    /// Whether this only says again what `old` said.
    pub(super) fn repeats(&self, old: &Self) -> bool {
        (&self.signal, self.date, self.is_adrift, self.lead_ms)
            == (&old.signal, old.date, old.is_adrift, old.lead_ms)
            && (self.steady_ms - old.steady_ms).abs() < STEP_MS
    }

    pub(super) fn carry_over(&mut self, shift: &Shift) {
        if !shift.is_exact {
            let started = shift.old_epoch_ms.and_then(|epoch| u64::try_from(epoch + self.steady_ms).ok());
            self.date = self.date.or(started.map(|milliseconds| (milliseconds + 500) / 1000));
            self.is_adrift = true;
        }
        self.steady_ms += shift.add_ms;
    }

    /// With its times in Unix seconds.
    pub(super) fn dated(&self, time: Time) -> Signal<S> {
        let mut signal = Signal::clone(&self.signal);
        signal.start_time = self.date.unwrap_or(time.date_of(self.steady_ms));
        signal.valid_until = signal.valid_until.map(|end| end.saturating_add(signal.start_time));
        signal
    }

    /// Whether [`dated`](Self::dated) can be believed and has something left.
    pub(super) fn is_current(&self, time: Time) -> bool {
        let start =
            if self.date.is_some() || self.is_adrift { self.dated_start(time) } else { Some(self.steady_ms) };
        start.is_some_and(|start| time.steady_ms() < start + self.length_ms())
    }

    /// Whether something is left of it at either anchor.
    pub(super) fn is_running(&self, time: Time) -> bool {
        self.starts(time).any(|start| time.steady_ms() < start + self.length_ms())
    }

    /// A signal with a date is kept while the clock is not set, since its time may be yet to come.
    pub(super) fn is_over(&self, time: Time) -> bool {
        !self.is_running(time) && (time.is_set || self.date.is_none())
    }

    /// The readings of the steady clock at which it ends.
    pub(super) fn ends(&self, time: Time) -> impl Iterator<Item = i64> {
        self.starts(time).map(|start| start + self.length_ms())
    }

    fn dated_start(&self, time: Time) -> Option<i64> {
        self.date.filter(|_| time.is_set).map(|date| time.steady_ms_of(date))
    }

    fn starts(&self, time: Time) -> impl Iterator<Item = i64> + use<S> {
        [self.steady_ms].into_iter().chain(self.dated_start(time))
    }

    fn length_ms(&self) -> i64 {
        self.signal.end_time().cast_signed() * 1000
    }
}

impl Held<ConstraintSlot> {
    /// The date may have been right before it was set back, so the slots that it had reached go on binding.
    pub(super) fn remember_date(&mut self, before: Time) {
        if let Some(start) = self.dated_start(before).filter(|_| self.is_adrift) {
            self.lead_ms = self.lead_ms.max(self.steady_ms - start);
        }
    }

    /// The smallest maximum of the slots that may be running.
    pub(super) fn most_mw(&self, time: Time) -> Option<i64> {
        let by_steady = time.steady_ms() - self.steady_ms;
        let by_date = self.dated_start(time).map(|start| time.steady_ms() - start);
        let furthest = match by_date {
            _ if !self.is_adrift => by_steady,
            Some(by_date) if by_date > by_steady - 2 * STEP_MS => by_date.max(by_steady + self.lead_ms),
            // The date is unset or surely behind, so any later slot may be the one.
            _ => i64::MAX,
        };
        let may_run = |(start, end, _): &(u64, u64, _)| {
            let slot = start.cast_signed() * 1000..end.cast_signed() * 1000;
            slot.start <= furthest && by_steady < slot.end || by_date.is_some_and(|at| slot.contains(&at))
        };
        self.signal.spans().filter(may_run).filter_map(|(_, _, slot)| slot.consumption_max_mw).min()
    }

    /// The readings of the steady clock at which [`most_mw`](Self::most_mw) may change.
    pub(super) fn edges(&self, time: Time) -> impl Iterator<Item = i64> {
        self.starts(time).chain([self.steady_ms - self.lead_ms]).flat_map(|start| {
            let ends = self.signal.spans().map(move |(_, end, _)| start + end.cast_signed() * 1000);
            [start].into_iter().chain(ends)
        })
    }
}

/// A signal as it is stored: one list for each field of its slots, which takes a third of the room.
#[derive(Serialize, Deserialize)]
struct Columns {
    source: u8,
    valid_s: Option<u64>,
    slots: BTreeMap<String, Vec<Option<i64>>>,
}

fn to_columns<S: Slot, To: Serializer>(signal: &Arc<Signal<S>>, to: To) -> Result<To::Ok, To::Error> {
    let mut slots: BTreeMap<String, Vec<Option<i64>>> = BTreeMap::new();
    for (row, slot) in signal.slots.iter().enumerate() {
        for (key, value) in slot.to_map().iter() {
            let Key::Text(name) = key else { continue };
            let column = slots.entry(name.clone()).or_default();
            column.resize(row, None);
            column.push(value.as_int());
        }
    }
    Columns { source: signal.source, valid_s: signal.valid_until, slots }.serialize(to)
}

fn from_columns<'de, S: Slot, D: Deserializer<'de>>(from: D) -> Result<Arc<Signal<S>>, D::Error> {
    let Columns { source, valid_s, slots } = Columns::deserialize(from)?;
    let slot = |row: usize| {
        let fields = slots.iter().map(|(name, column)| (name.as_str(), column.get(row).copied().flatten()));
        S::from_map(&fields.collect::<Map>()).map_err(D::Error::custom)
    };
    let rows = slots.values().map(Vec::len).max().unwrap_or(0);
    let mut signal = Signal::new(source, 0, (0..rows).map(slot).collect::<Result<_, _>>()?);
    signal.valid_until = valid_s;
    Ok(Arc::new(signal))
}
