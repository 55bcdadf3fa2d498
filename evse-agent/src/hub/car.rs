//! What the charge controller or the driver has told of the car.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Announcement;

const MAX_IDENTIFICATIONS: usize = 8;
const MAX_IDENTIFICATION_BYTES: usize = 128;
/// The end of the year 9999. A time in milliseconds lies beyond it.
const LATEST_DEPARTURE: u64 = 253_402_300_799;

/// What is not known is `None`. All of it ends at the unplug.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Car {
    /// As it was stated. The meter counts it down from then on.
    pub(crate) energy_needed_wh: Option<f64>,
    /// In Unix seconds.
    pub(crate) departure: Option<u64>,
    pub(crate) soc_percent: Option<f64>,
    pub(crate) target_soc_percent: Option<f64>,
    pub(crate) capacity_wh: Option<f64>,
    /// On each phase.
    pub(crate) min_current_a: Option<f64>,
    pub(crate) max_current_a: Option<f64>,
    pub(crate) max_power_w: Option<f64>,
    /// How many phases it draws from.
    pub(crate) phases: Option<u8>,
    /// Some authorise payment, so no event and no status shows them.
    #[serde(skip_serializing)]
    pub(crate) identifications: Vec<Identification>,
    /// Raise it to start the count again, although the need is the same number as before.
    #[serde(skip)]
    pub(crate) restatements: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Identification {
    #[serde(rename = "type")]
    pub(crate) kind: IdentificationKind,
    pub(crate) value: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IdentificationKind {
    Pcid,
    Rfid,
    Vin,
    ContractId,
    EvccId,
    Other,
}

impl Car {
    /// The bounds lie far above a lorry's figures.
    pub(super) fn check(&self) -> Result<(), String> {
        let quantities: [(_, _, RangeInclusive<f64>); 9] = [
            ("energy_needed_wh", self.energy_needed_wh, 0.0..=1e8),
            ("departure", self.departure.map(|time| time as f64), 0.0..=LATEST_DEPARTURE as f64),
            ("soc_percent", self.soc_percent, 0.0..=100.0),
            ("target_soc_percent", self.target_soc_percent, 0.0..=100.0),
            ("capacity_wh", self.capacity_wh, 1.0..=1e8),
            ("min_current_a", self.min_current_a, 0.0..=self.max_current_a.map_or(1e5, |most| most.max(0.0))),
            ("max_current_a", self.max_current_a, 1.0..=1e5),
            ("max_power_w", self.max_power_w, 1.0..=1e8),
            ("phases", self.phases.map(f64::from), 1.0..=3.0),
        ];
        for (name, value, range) in quantities {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                return Err(format!("{name} must be from {} to {}, not {value}", range.start(), range.end()));
            }
        }
        let fits = |one: &Identification| (1..=MAX_IDENTIFICATION_BYTES).contains(&one.value.len());
        if self.identifications.len() > MAX_IDENTIFICATIONS || !self.identifications.iter().all(fits) {
            return Err(format!(
                "a car has at most {MAX_IDENTIFICATIONS} identifications, of 1 to {MAX_IDENTIFICATION_BYTES} bytes"
            ));
        }
        Ok(())
    }

    /// Such as "30.0 kWh, leaves at 06:00 UTC", or nothing if none of that is known.
    pub(crate) fn needs(&self) -> Option<String> {
        let parts = [
            self.energy_needed_wh.map(|energy| format!("{:.1} kWh", energy / 1000.0)),
            self.departure.map(|time| format!("leaves at {:02}:{:02} UTC", time / 3600 % 24, time / 60 % 60)),
            self.soc_percent.map(|percent| format!("battery at {percent:.0} %")),
        ];
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        (!parts.is_empty()).then(|| parts.join(", "))
    }

    pub(super) fn announcement(&self) -> Announcement {
        let needs = self.needs().unwrap_or_else(|| "not known".into());
        let mut announcement = Announcement::new("car", format!("The car's needs: {needs}."));
        if let Value::Object(fields) = json!(self) {
            announcement.fields = fields;
        }
        announcement
    }
}
