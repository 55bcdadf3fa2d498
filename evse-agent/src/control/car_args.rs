//! The flags of `evse-agent ctl car`.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;
use serde_json::{Value, json};

#[derive(clap::Args, Serialize)]
pub(crate) struct CarArgs {
    /// The energy still to be charged, in watt-hours
    #[arg(long, value_name = "WH")]
    energy_needed_wh: Option<f64>,
    /// When the car leaves: in Unix seconds, or from now, as in 8h or 90m
    #[arg(long, value_name = "TIME", value_parser = departure)]
    departure: Option<u64>,
    /// The battery's state of charge
    #[arg(long, value_name = "PERCENT")]
    soc_percent: Option<f64>,
    /// The state of charge that the driver wants
    #[arg(long, value_name = "PERCENT")]
    target_soc_percent: Option<f64>,
    /// The battery's capacity, in watt-hours
    #[arg(long, value_name = "WH")]
    capacity_wh: Option<f64>,
    /// The least current at which the car charges, on each phase
    #[arg(long, value_name = "A")]
    min_current_a: Option<f64>,
    /// The most current that it takes, on each phase
    #[arg(long, value_name = "A")]
    max_current_a: Option<f64>,
    /// The most power that it takes
    #[arg(long, value_name = "W")]
    max_power_w: Option<f64>,
    /// How many phases it draws from
    #[arg(long, value_name = "N")]
    phases: Option<u8>,
    /// As in vin=WVW123, with the type pcid, rfid, vin, contract_id, evcc_id or other; may be repeated
    #[arg(long = "id", value_name = "TYPE=VALUE", value_parser = identification)]
    identifications: Option<Vec<Value>>,
    /// Needed if there are several
    #[arg(long, value_name = "NAME")]
    connector: Option<String>,
}

impl CarArgs {
    pub(crate) fn request(&self) -> Value {
        let mut request = json!(self);
        if let Some(fields) = request.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        request["command"] = "car".into();
        request
    }
}

fn departure(text: &str) -> Result<u64, String> {
    let from_now = |(suffix, unit_s): (char, f64)| {
        let seconds = text.strip_suffix(suffix)?.parse::<f64>().ok().filter(|count| *count >= 0.0)? * unit_s;
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        Some(now.saturating_add(seconds as u64))
    };
    // A small number is hours or minutes that lack their unit, and no date in 1970.
    let time = text
        .parse()
        .ok()
        .filter(|seconds| *seconds >= 1_000_000)
        .or_else(|| [('h', 3600.0), ('m', 60.0)].into_iter().find_map(from_now));
    time.ok_or_else(|| "give Unix seconds, or hours or minutes from now, as in 8h or 90m".into())
}

fn identification(text: &str) -> Result<Value, String> {
    let (kind, value) = text.split_once('=').ok_or("give a type and a value, as in vin=WVW123")?;
    Ok(json!({ "type": kind, "value": value }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_departure_is_a_date_or_has_a_unit() {
        assert_eq!(departure("1800000000"), Ok(1_800_000_000));
        assert!(departure("8h").unwrap() > departure("90m").unwrap());
        assert!(departure("8").unwrap_err().contains("8h"));
    }
}
