//! Modes, pausing, stopping and plans.

use clap::{Args, ValueEnum};
use mash::controller::{Error, Link, Owner, Wish};
use mash::wire::ids::{energy_control, feature, plan};
use mash::wire::{ChargingMode, Map, Operation, PlanSlot, Signal, Slot};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::attributes::to_json;
use crate::failure::{Failure, Outcome};
use crate::values;
use crate::wishes::{Endpoints, Report};

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct ModeArgs {
    #[command(flatten)]
    endpoints: Endpoints,
    /// How the car is to be charged
    mode: Mode,
    /// Put a restart off by this time, as in 2min [default: as it is]
    #[arg(long, value_name = "TIME", value_parser = values::delay)]
    start_delay: Option<u32>,
    /// Put a halt off by this time; protection is never put off [default: as it is]
    #[arg(long, value_name = "TIME", value_parser = values::delay)]
    stop_delay: Option<u32>,
}

#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
enum Mode {
    /// As fast as the limits allow
    Off,
    /// In the cheapest slots before the departure
    #[value(aliases = ["price", "price_optimised", "price-optimized", "price_optimized"])]
    PriceOptimised,
    /// By the plan that `plan --accept` has accepted
    Scheduled,
}

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct PauseArgs {
    #[command(flatten)]
    endpoints: Endpoints,
    /// Resume after this time, as in 1h, 90min or 3600 [default: never]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    duration: Option<u32>,
}

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct PlanArgs {
    #[command(flatten)]
    endpoints: Endpoints,
    /// Also accept it
    #[arg(long)]
    accept: bool,
}

pub(crate) async fn set_mode(owner: &Owner, args: &ModeArgs) -> Outcome<Report> {
    let mode = match args.mode {
        Mode::Off => ChargingMode::Off,
        Mode::PriceOptimised => ChargingMode::PriceOptimised,
        Mode::Scheduled => ChargingMode::Scheduled,
    };
    let wish = Wish::Mode { mode, start_delay_s: args.start_delay, stop_delay_s: args.stop_delay };
    Ok(make(owner, &args.endpoints, wish).await?.with(&json!({"mode": mode})))
}

pub(crate) async fn pause(owner: &Owner, args: &PauseArgs) -> Outcome<Report> {
    let report = make(owner, &args.endpoints, Wish::Pause { duration_s: args.duration }).await?;
    Ok(report.with(&json!({"paused": true, "duration_s": args.duration})))
}

pub(crate) async fn resume(owner: &Owner, endpoints: &Endpoints) -> Outcome<Report> {
    Ok(make(owner, endpoints, Wish::Resume).await?.with(&json!({"paused": false})))
}

async fn make(owner: &Owner, endpoints: &Endpoints, wish: Wish) -> Outcome<Report> {
    let (id, endpoints) = endpoints.find(owner, wish.subject().feature()).await?;
    Report::of_wish(owner, id, &endpoints, wish).await
}

/// It ends one session, so it is neither stored nor repeated.
pub(crate) async fn stop(owner: &Owner, endpoints: &Endpoints) -> Outcome<Report> {
    let (id, endpoints) = endpoints.find(owner, feature::ENERGY_CONTROL).await?;
    let link = owner.link(id).await?;
    let mut report = Report::default();
    for endpoint in endpoints {
        let stop = Operation::Invoke { command: energy_control::STOP, parameters: Map::new() };
        match link.request(endpoint, feature::ENERGY_CONTROL, stop).await {
            Ok(answer) if answer.get("success") == Some(&false.into()) => {
                let why = answer.text("reason").unwrap_or("it has no session, or its button was pressed");
                report.trouble(endpoint, format!("did not stop: {why}"));
            }
            Ok(_) => report.results.push(json!({"device": id, "endpoint": endpoint, "stopped": true})),
            Err(error) => report.trouble(endpoint, format!("did not stop: {error}")),
        }
    }
    Ok(report)
}

pub(crate) async fn show_plan(owner: &Owner, args: &PlanArgs) -> Outcome<Report> {
    let (id, endpoints) = args.endpoints.find(owner, feature::PLAN).await?;
    let link = owner.link(id).await?;
    let mut report = Report::default();
    for endpoint in endpoints {
        match fetch_plan(&link, endpoint, args.accept).await {
            Ok(plan) => report.results.push(plan),
            Err(failure) => report.trouble(endpoint, format!("gave no plan: {failure}")),
        }
    }
    Ok(report.with(&json!({"device": id})))
}

async fn fetch_plan(link: &Link, endpoint: u8, accept: bool) -> Outcome<Value> {
    let ask =
        async |operation| -> Result<Map, Error> { link.request(endpoint, feature::PLAN, operation).await };
    ask(Operation::Invoke { command: plan::REQUEST_PLAN, parameters: Map::new() }).await?;
    let values = ask(Operation::Read(Vec::new())).await?;
    let mut commitment = values.int::<u8>(plan::COMMITMENT);
    if accept {
        let parameters = Map::new()
            .with("planId", values.int::<u32>(plan::PLAN_ID))
            .with("planVersion", values.int::<u32>(plan::PLAN_VERSION));
        commitment =
            ask(Operation::Invoke { command: plan::ACCEPT_PLAN, parameters }).await?.int("newCommitment");
        // 2 is committed, and 3 executing.
        if commitment < Some(2) {
            return Err(Failure::Failed("it changed before it was accepted; try again".into()));
        }
    }
    let slots = values.get(plan::SLOTS).map(PlanSlot::list_from).transpose()?.unwrap_or_default();
    let timed = Signal::new(0, values.int(plan::START_TIME).unwrap_or_default(), slots);
    let slot = |(start, end, slot): (u64, u64, &PlanSlot)| json!({"start_time": start, "end_time": end, "planned_mw": slot.planned_power_mw, "max_mw": slot.max_power_mw});
    Ok(json!({
        "endpoint": endpoint,
        "plan_id": to_json(&values.get(plan::PLAN_ID)),
        "plan_version": to_json(&values.get(plan::PLAN_VERSION)),
        "commitment": commitment,
        "total_energy_mwh": to_json(&values.get(plan::TOTAL_ENERGY_PLANNED)),
        "slots": timed.spans().map(slot).collect::<Vec<_>>(),
    }))
}
