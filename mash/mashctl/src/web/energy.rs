//! The routes that show a member's prices, limits and plan, and that set its limit.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use mash::chart::Chart;
use mash::clock::Clock;
use mash::controller::{Error, Link};
use mash::wire::ids::{energy_control, feature, signals, tariff};
use mash::wire::{Map, Operation};
use serde::Deserialize;
use serde_json::json;

use super::routes::{Allowed, Answer, Body, MANAGE, Problem, member_id, to_the_end};
use crate::limit::{self, Cause};
use crate::values;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Limit {
    /// With its unit, or `none`. It is never optional, so that no mistake lifts a limit.
    power: String,
    duration: Option<String>,
    cause: Option<Cause>,
    endpoint: Option<u8>,
}

pub(super) async fn set_limit(
    Allowed(owner): Allowed<MANAGE>,
    Path(id): Path<String>,
    body: Body<Limit>,
) -> Answer {
    let (id, Json(limit)) = (member_id(&id)?, body?);
    let invalid = |why: String| Problem::new(StatusCode::BAD_REQUEST, "invalid", why);
    let power = values::power(&limit.power).map_err(invalid)?;
    if power.is_doubtful {
        return Err(invalid(format!("did you mean {}kW? Write the unit", limit.power.trim())));
    }
    let duration_s = limit.duration.as_deref().map(values::duration).transpose().map_err(invalid)?;
    let description = owner.member(id)?.description;
    let endpoints = description.endpoints_with(feature::ENERGY_CONTROL);
    let endpoints: Vec<u8> = endpoints.filter(|one| limit.endpoint.is_none_or(|only| only == *one)).collect();
    if endpoints.is_empty() {
        return Err(Problem::new(StatusCode::NOT_FOUND, "not_found", "no such endpoint takes limits"));
    }
    let wish = limit::wish(&owner, power.milliwatts, limit.cause, duration_s);
    to_the_end(async move {
        let failed = |why: String| Problem::new(StatusCode::BAD_GATEWAY, "device_failed", why);
        let report =
            limit::set(&owner, id, &endpoints, wish).await.map_err(|failure| failed(failure.to_string()))?;
        match report.failure() {
            Some(why) => Err(failed(why)),
            None => Ok(json!({"limits": report.results, "warnings": report.warnings})),
        }
    })
    .await
}

/// A member that is not connected has none, so that the page never makes the owner dial.
pub(super) async fn charts(Allowed(owner): Allowed<MANAGE>, Path(id): Path<String>) -> Answer {
    let member = owner.member(member_id(&id)?)?;
    let mut charts = Vec::new();
    if member.connected {
        let link = owner.link(member.id).await?;
        for endpoint in member.description.endpoints_with(feature::ENERGY_CONTROL) {
            let svg = chart(&link, endpoint).await?.svg();
            charts.extend(svg.map(|svg| json!({"endpoint": endpoint, "svg": svg})));
        }
    }
    Ok(Json(json!({"charts": charts})))
}

async fn chart(link: &Link, endpoint: u8) -> Result<Chart, Error> {
    // What a device lacks is not drawn.
    let read = async |feature, attributes: &[u16]| match link
        .request(endpoint, feature, Operation::Read(attributes.into()))
        .await
    {
        Err(Error::Status { .. }) => Ok(Map::new()),
        answer => answer,
    };
    // One at a time, since two full lists of slots do not fit a frame, and not every device has them all.
    let mut held = Map::new();
    for attribute in [
        signals::START_TIME,
        signals::PRICE_START_TIME,
        signals::CONSTRAINT_START_TIME,
        signals::PRICE_SLOTS,
        signals::CONSTRAINT_SLOTS,
    ] {
        held = held.with_some(attribute, read(feature::SIGNALS, &[attribute]).await?.remove(attribute));
    }
    let plan = read(feature::PLAN, &[]).await?;
    let control = read(feature::ENERGY_CONTROL, &[energy_control::EFFECTIVE_CONSUMPTION_LIMIT]).await?;
    let mut chart = Chart::from_attributes(Clock::system().now(), &held, &plan, &control);
    chart.currency =
        read(feature::TARIFF, &[tariff::CURRENCY]).await?.text(tariff::CURRENCY).unwrap_or_default().into();
    Ok(chart)
}
