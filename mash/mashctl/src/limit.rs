//! Setting and lifting a limit.

use clap::{Args, ValueEnum};
use mash::controller::{Owner, Wish};
use mash::pki::{DeviceId, ZoneType};
use mash::wire::Operation;
use mash::wire::ids::energy_control::{CONTROL_STATE, EFFECTIVE_CONSUMPTION_LIMIT, MY_CONSUMPTION_LIMIT};
use mash::wire::ids::feature::ENERGY_CONTROL;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::attributes::to_json;
use crate::failure::Outcome;
use crate::values::{self, Power};
use crate::wishes::{Endpoints, Report};

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Limit {
    #[command(flatten)]
    endpoints: Endpoints,
    /// Watts, as in 4200, 4200W or 4.2kW; or "none" to lift the limit
    #[arg(value_parser = values::power)]
    power: Power,
    /// End it after this time, as in 1h, 90min or 3600, and a day at most [default: never]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    duration: Option<u32>,
    /// Why [default: grid-optimisation in a grid zone, else local-optimisation]
    #[arg(long)]
    cause: Option<Cause>,
}

/// In the order of their numbers.
#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
#[value(rename_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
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

impl Limit {
    pub(crate) async fn set(&self, owner: &Owner) -> Outcome<Report> {
        let (id, endpoints) = self.endpoints.find(owner, ENERGY_CONTROL).await?;
        let wish = wish(owner, self.power.milliwatts, self.cause, self.duration);
        let mut report = set(owner, id, &endpoints, wish).await?;
        if let Some(watts) =
            self.power.milliwatts.map(|power| power / 1000).filter(|_| self.power.is_doubtful)
        {
            report
                .warnings
                .push(format!("did you mean {watts}kW? {watts} was taken as watts, which stops a car"));
        }
        Ok(report)
    }
}

pub(crate) fn wish(
    owner: &Owner,
    milliwatts: Option<i64>,
    cause: Option<Cause>,
    duration_s: Option<u32>,
) -> Wish {
    let is_grid = owner.ca().zone_type() == ZoneType::Grid;
    let usual = if is_grid { Cause::GridOptimisation } else { Cause::LocalOptimisation };
    let cause = cause.unwrap_or(usual) as u8;
    milliwatts.map_or(Wish::NoLimit, |milliwatts| Wish::Limit { milliwatts, cause, duration_s })
}

/// Each result has the limit that is then in force.
pub(crate) async fn set(owner: &Owner, id: DeviceId, endpoints: &[u8], wish: Wish) -> Outcome<Report> {
    let mut report = Report::of_wish(owner, id, endpoints, wish).await?;
    for mut result in std::mem::take(&mut report.results) {
        let endpoint = serde_json::from_value(result["endpoint"].clone())?;
        match add_limits(owner, id, endpoint, &mut result).await {
            Ok(()) => report.results.push(result),
            Err(failure) => {
                report.trouble(endpoint, format!("took it, but could not be read afterwards: {failure}"))
            }
        }
    }
    // The Go reference reports no change when a limit is set.
    if !report.results.is_empty()
        && let Err(error) = owner.refresh(id).await
    {
        log::debug!("cannot read {id} again: {error}");
    }
    Ok(report)
}

async fn add_limits(owner: &Owner, id: DeviceId, endpoint: u8, result: &mut Value) -> Outcome {
    let read = Operation::Read(vec![CONTROL_STATE, EFFECTIVE_CONSUMPTION_LIMIT, MY_CONSUMPTION_LIMIT]);
    let now = owner.link(id).await?.request(endpoint, ENERGY_CONTROL, read).await?;
    result["control_state"] = to_json(&now.get(CONTROL_STATE));
    result["effective_mw"] = to_json(&now.get(EFFECTIVE_CONSUMPTION_LIMIT));
    result["own_mw"] = to_json(&now.get(MY_CONSUMPTION_LIMIT));
    Ok(())
}
