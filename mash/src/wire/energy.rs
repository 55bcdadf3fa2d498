//! What Signals, Plan and ChargingSession carry: slots of time, and the charging mode.

use serde::{Deserialize, Serialize};

use super::ids::signals;
use super::{DecodeError, Map, Operation, Value};

/// The most slots in a signal or a plan.
pub const MAX_SLOTS: usize = 96;

/// A stretch of time in a signal or a plan. Slots follow each other without gaps.
pub trait Slot: Sized + Clone {
    /// How long it lasts.
    fn duration_s(&self) -> u32;

    /// Reads one element of a list of slots.
    fn from_map(fields: &Map) -> Result<Self, DecodeError>;

    /// Leaves out the fields that are not set.
    fn to_map(&self) -> Map;

    /// Reads a list of slots. Null is an empty list.
    fn list_from(value: &Value) -> Result<Vec<Self>, DecodeError> {
        if value.is_null() {
            return Ok(Vec::new());
        }
        let slot = |item: &Value| Self::from_map(item.as_map().ok_or(DecodeError::Field("slots"))?);
        value.as_array().ok_or(DecodeError::Field("slots"))?.iter().map(slot).collect()
    }
}

/// Defines a slot with its required fields, its optional ones, and their names on the wire.
macro_rules! slot {
    (
        $(#[$doc:meta])* $name:ident
        { $($(#[$about:meta])* $field:ident: $kind:ty = $key:literal,)* }
        { $($(#[$about_extra:meta])* $extra:ident: $extra_kind:ty = $extra_key:literal,)* }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub struct $name {
            /// How long it lasts.
            pub duration_s: u32,
            $($(#[$about])* pub $field: $kind,)*
            $($(#[$about_extra])*
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub $extra: Option<$extra_kind>,)*
        }

        impl $name {
            /// With nothing optional.
            pub fn new(duration_s: u32, $($field: $kind),*) -> Self {
                Self { duration_s, $($field,)* $($extra: None,)* }
            }
        }

        impl Slot for $name {
            fn duration_s(&self) -> u32 {
                self.duration_s
            }

            fn from_map(fields: &Map) -> Result<Self, DecodeError> {
                Ok(Self {
                    duration_s: fields.int("duration").ok_or(DecodeError::Field("duration"))?,
                    $($field: fields.int($key).ok_or(DecodeError::Field($key))?,)*
                    $($extra: fields.optional_int($extra_key, $extra_key)?,)*
                })
            }

            fn to_map(&self) -> Map {
                Map::new()
                    .with("duration", self.duration_s)
                    $(.with($key, self.$field))*
                    $(.with_some($extra_key, self.$extra))*
            }
        }
    };
}

slot! {
    /// What energy costs for a while.
    PriceSlot {
        /// In millionths of the currency for each kWh. It may be negative.
        price: i32 = "price",
    } {
        /// From 0, the cheapest, to 10.
        price_level: u8 = "priceLevel",
        /// The share of renewable energy.
        renewable_percent: u8 = "renewablePercent",
        /// In grams for each kWh.
        co2_intensity: u16 = "co2Intensity",
    }
}

slot! {
    /// Bounds on the power for a while.
    ConstraintSlot {} {
        /// The most that may be drawn.
        consumption_max_mw: i64 = "consumptionMax",
        /// The least that should be drawn.
        consumption_min_mw: i64 = "consumptionMin",
        /// The most that may be fed in.
        production_max_mw: i64 = "productionMax",
        /// The least that should be fed in.
        production_min_mw: i64 = "productionMin",
    }
}

slot! {
    /// The power that is expected for a while.
    ForecastSlot {
        /// Generation is negative.
        forecast_power_mw: i64 = "forecastPower",
    } {
        /// Over the whole slot.
        forecast_energy_mwh: i64 = "forecastEnergy",
    }
}

slot! {
    /// What a device means to draw for a while.
    PlanSlot {
        /// What it will draw.
        planned_power_mw: i64 = "plannedPower",
        /// The least that it could draw, short of pausing.
        min_power_mw: i64 = "minPower",
        /// The most that it may draw.
        max_power_mw: i64 = "maxPower",
    } {}
}

/// Prices, constraints or a forecast, as one zone sends them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Signal<S> {
    /// 0 is the grid, 1 a supplier, 2 an aggregator and 3 a local energy manager.
    pub source: u8,
    /// When the first slot begins, in Unix seconds. 0 means on arrival.
    pub start_time: u64,
    /// When it ends, if that is before the end of its last slot.
    pub valid_until: Option<u64>,
    /// At most [`MAX_SLOTS`].
    pub slots: Vec<S>,
}

impl<S: Slot> Signal<S> {
    /// One that is valid until its last slot ends.
    pub fn new(source: u8, start_time: u64, slots: Vec<S>) -> Self {
        Self { source, start_time, valid_until: None, slots }
    }

    /// Reads a command's parameters. A `validUntil` of 0 counts as left out.
    pub fn from_parameters(parameters: &Map) -> Result<Self, DecodeError> {
        Ok(Self {
            source: parameters.int("source").ok_or(DecodeError::Field("source"))?,
            start_time: parameters.int("startTime").ok_or(DecodeError::Field("startTime"))?,
            valid_until: parameters.optional_int("validUntil", "validUntil")?.filter(|time| *time != 0),
            slots: S::list_from(parameters.get("slots").ok_or(DecodeError::Field("slots"))?)?,
        })
    }

    /// The parameters of the command that sends it.
    pub fn parameters(&self) -> Map {
        Map::new()
            .with("source", self.source)
            .with("startTime", self.start_time)
            .with_some("validUntil", self.valid_until)
            .with("slots", Value::array(self.slots.iter().map(S::to_map)))
    }

    /// Each slot with its start and end in Unix seconds, cut off at `valid_until`.
    pub fn spans(&self) -> impl Iterator<Item = (u64, u64, &S)> {
        let last = self.valid_until.unwrap_or(u64::MAX);
        let spans = self.slots.iter().scan(self.start_time, move |next, slot| {
            let start = *next;
            *next = start.saturating_add(slot.duration_s().into());
            Some((start, last.min(*next), slot))
        });
        spans.filter(|(start, end, _)| start < end)
    }

    /// When nothing of it is left.
    pub fn end_time(&self) -> u64 {
        self.spans().last().map_or(self.start_time, |(_, end, _)| end)
    }
}

macro_rules! sent_by {
    ($($slot:ty => $command:ident),*) => {$(
        impl Signal<$slot> {
            /// The operation to send to Signals.
            pub fn operation(&self) -> Operation {
                Operation::Invoke { command: signals::$command, parameters: self.parameters() }
            }
        }
    )*};
}

sent_by!(PriceSlot => SEND_PRICE_SIGNAL, ConstraintSlot => SEND_CONSTRAINT_SIGNAL, ForecastSlot => SEND_FORECAST_SIGNAL);

/// ChargingSession's `chargingMode`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChargingMode {
    /// No optimisation: as fast as allowed.
    #[default]
    Off = 0,
    /// Own generation alone.
    SurplusOnly = 1,
    /// Own generation, with grid power once the surplus is large enough.
    SurplusThreshold = 2,
    /// In the cheapest slots.
    PriceOptimised = 3,
    /// By the plan that a controller has accepted.
    Scheduled = 4,
}

impl ChargingMode {
    /// The mode with this number on the wire.
    pub fn from_number(number: u8) -> Option<Self> {
        use ChargingMode::*;
        [Off, SurplusOnly, SurplusThreshold, PriceOptimised, Scheduled].get(usize::from(number)).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signal_has_text_keys_and_leaves_out_what_is_not_set() {
        let signal = Signal::new(3, 100, vec![PriceSlot::new(900, -5)]);
        let slot = Map::new().with("duration", 900).with("price", -5);
        let parameters =
            Map::new().with("source", 3).with("startTime", 100).with("slots", Value::array([slot]));
        assert_eq!(signal.parameters(), parameters);
        assert_eq!(Signal::from_parameters(&parameters), Ok(signal));
    }

    #[test]
    fn spans_end_at_valid_until_and_never_overflow() {
        let mut signal = Signal::new(0, 100, vec![ConstraintSlot::new(50); 3]);
        signal.valid_until = Some(170);
        let spans: Vec<_> = signal.spans().map(|(start, end, _)| (start, end)).collect();
        assert_eq!(spans, [(100, 150), (150, 170)]);
        assert_eq!(Signal::new(0, u64::MAX - 1, signal.slots).end_time(), u64::MAX);
    }
}
