//! Setting and lifting a limit.

use clap::{Args, ValueEnum};
use mash::controller::Owner;
use mash::pki::ZoneType;
use mash::wire::ids::energy_control::{
    CLEAR_LIMIT, CONTROL_STATE, EFFECTIVE_CONSUMPTION_LIMIT, MY_CONSUMPTION_LIMIT, SET_LIMIT,
};
use mash::wire::ids::feature::ENERGY_CONTROL;
use mash::wire::{Map, Operation};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::attributes::{places, to_json};
use crate::failure::{Failure, Outcome};
use crate::request::{Member, Results};

/// By `rejectReason`.
const REJECTIONS: [&str; 5] = [
    "it is below the device's minimum",
    "it is above the contractual maximum",
    "the value is invalid",
    "the device is overridden",
    "the device does not take limits",
];

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Limit {
    #[command(flatten)]
    member: Member,
    /// Watts, as in 4200, 4200W or 4.2kW; or "none" to lift the limit
    #[arg(value_parser = parse_power)]
    power: Power,
    /// End it after this many seconds [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..=86_400))]
    duration: Option<u32>,
    /// Why [default: grid-optimisation in a grid zone, else local-optimisation]
    #[arg(long)]
    cause: Option<Cause>,
    /// Only this endpoint [default: each that has EnergyControl]
    #[arg(long)]
    endpoint: Option<u8>,
}

/// In mW.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Power(Option<i64>);

/// In the order of their numbers.
#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
#[value(rename_all = "snake_case")]
enum Cause {
    #[value(alias = "grid-emergency")]
    GridEmergency,
    #[value(alias = "grid-optimisation")]
    GridOptimisation,
    #[value(alias = "local-protection")]
    LocalProtection,
    #[value(alias = "local-optimisation")]
    LocalOptimisation,
    #[value(alias = "user-preference")]
    UserPreference,
}

pub(crate) async fn set(owner: &Owner, limit: &Limit, results: &Results) -> Outcome {
    let id = limit.member.find(owner)?;
    let link = owner.link(id).await?;
    let operation = limit.operation(owner.ca().zone_type());
    for (endpoint, _) in places(owner, id, limit.endpoint, Some(ENERGY_CONTROL))? {
        let answer = link.request(endpoint, ENERGY_CONTROL, operation.clone()).await?;
        if answer.get("applied").or(answer.get("success")) != Some(&true.into()) {
            let reason = answer.int("rejectReason").and_then(|code: usize| REJECTIONS.get(code));
            let reason = reason.unwrap_or(&"the device gave no reason");
            return Err(Failure::Failed(format!("endpoint {endpoint} did not apply it: {reason}")));
        }
        let read = Operation::Read(vec![CONTROL_STATE, EFFECTIVE_CONSUMPTION_LIMIT, MY_CONSUMPTION_LIMIT]);
        let now = link.request(endpoint, ENERGY_CONTROL, read).await?;
        let result = json!({
            "device": id,
            "endpoint": endpoint,
            "control_state": to_json(&now.get(CONTROL_STATE)),
            "effective_mw": to_json(&now.get(EFFECTIVE_CONSUMPTION_LIMIT)),
            "own_mw": to_json(&now.get(MY_CONSUMPTION_LIMIT)),
        });
        results.send(result).await?;
    }
    // The Go reference reports no change when a limit is set.
    Ok(owner.refresh(id).await?)
}

impl Limit {
    fn operation(&self, zone: ZoneType) -> Operation {
        let Power(Some(milliwatts)) = self.power else {
            return Operation::Invoke { command: CLEAR_LIMIT, parameters: Map::new() };
        };
        let usual = if zone == ZoneType::Grid { Cause::GridOptimisation } else { Cause::LocalOptimisation };
        let parameters = Map::new()
            .with("consumptionLimit", milliwatts)
            .with("cause", self.cause.unwrap_or(usual) as u8)
            .with_some("duration", self.duration);
        Operation::Invoke { command: SET_LIMIT, parameters }
    }
}

fn parse_power(text: &str) -> Result<Power, &'static str> {
    let text = text.to_ascii_lowercase();
    if text == "none" {
        return Ok(Power(None));
    }
    let (number, scale) = match text.strip_suffix("kw") {
        Some(number) => (number, 1e6),
        None => (text.strip_suffix('w').unwrap_or(&text), 1e3),
    };
    let milliwatts = number.trim().parse::<f64>().ok().map(|number| (number * scale).round());
    let milliwatts = milliwatts.filter(|milliwatts| (0.0..=1e12).contains(milliwatts));
    Ok(Power(Some(milliwatts.ok_or("give watts from 0 up, as in 4200 or 4.2kW, or none")? as i64)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn power_is_read_with_or_without_a_unit() {
        for text in ["4200", "4200W", "4.2kW", "4.2 KW"] {
            assert_eq!(parse_power(text), Ok(Power(Some(4_200_000))), "{text}");
        }
        assert_eq!(parse_power("0"), Ok(Power(Some(0))));
        assert_eq!(parse_power("None"), Ok(Power(None)));
        for text in ["", "-1", "NaN", "inf", "4,2kW", "16A", "5mW", "1e30"] {
            assert!(parse_power(text).is_err(), "{text}");
        }
    }
}
