//! Each connector's plan as an event, as part of the status, and as a drawing for the page.

use mash::clock::Clock;
use mash_bridge::{Charger, Overview, Strategy};
use serde_json::{Value, json};

use crate::hub::{Announcement, Hub, Port, Section};

const SECTION: &str = "plans";

/// Remembers what was published last, for each connector.
#[derive(Default)]
pub(super) struct PlanReporter(Vec<Option<Overview>>);

impl PlanReporter {
    pub(super) fn publish(&mut self, hub: &Hub, charger: &Charger) {
        let overviews: Vec<_> = hub.ports().iter().map(|port| charger.overview(port.index())).collect();
        if overviews == self.0 {
            return;
        }
        let (mut summary, mut details) = (Vec::new(), Vec::new());
        for (port, overview) in hub.ports().iter().zip(&overviews) {
            let Some(overview) = overview else { continue };
            let before = self.0.get(port.index()).and_then(Option::as_ref);
            if overview.strategy != Strategy::NoCar && news(overview) != before.and_then(news) {
                announce(port, overview);
            }
            if news(overview).is_some() || overview.need_wh.is_some() && overview.strategy != Strategy::NoCar
            {
                summary.push(format!("{}: charges {}", port.name(), describe(overview)));
                let mut fields = fields(overview);
                fields["connector"] = port.name().into();
                details.push(fields);
            }
            let chart = overview.chart.clone();
            hub.set_drawing(port, move || {
                let mut chart = chart.clone();
                chart.now = Clock::system().now();
                chart.svg().filter(|_| !chart.prices.is_empty() || !chart.limits.is_empty())
            });
        }
        if summary.is_empty() {
            hub.remove_section(SECTION);
        } else {
            hub.set_section(SECTION, Section { summary, details: details.into(), gauges: Vec::new() });
        }
        self.0 = overviews;
    }
}

/// What is worth an event when it changes: the strategy, and the next start. Nothing while no mode is chosen.
fn news(overview: &Overview) -> Option<(Strategy, Option<u64>)> {
    let is_managed = !matches!(overview.strategy, Strategy::NoCar | Strategy::ModeOff);
    is_managed.then(|| (overview.strategy, next_start(overview)))
}

/// `None` while the car is to charge, and once it is done.
fn next_start(Overview { chart, .. }: &Overview) -> Option<u64> {
    let (start, ..) = chart.plan.iter().find(|(_, end, _)| *end > chart.now)?;
    Some(*start).filter(|start| *start > chart.now)
}

fn announce(port: &Port, overview: &Overview) {
    let mut event = Announcement::new("plan", format!("The car charges {}.", describe(overview)));
    if let Value::Object(fields) = fields(overview) {
        event.fields = fields;
    }
    port.announce(event);
}

fn fields(Overview { strategy, need_wh, cost, chart, .. }: &Overview) -> Value {
    let ahead = chart.plan.iter().filter(|(_, end, _)| *end > chart.now);
    let slots =
        ahead.map(|(start, end, watts)| json!({ "start": start, "end": end, "watts": *watts as u64 }));
    json!({
        "strategy": strategy.name(),
        "energy_left_wh": need_wh,
        "cost": need_wh.and(*cost),
        "currency": Some(&chart.currency).filter(|currency| !currency.is_empty()),
        "slots": slots.collect::<Value>(),
    })
}

fn describe(overview: &Overview) -> String {
    let parts = [
        Some(explain(overview.strategy).to_owned()),
        next_start(overview).map(|start| format!("from {:02}:{:02} UTC", start / 3600 % 24, start / 60 % 60)),
        overview.need_wh.map(|need_wh| format!("{:.1} kWh to go", need_wh / 1000.0)),
        overview.need_wh.and(overview.cost).map(|cost| format!("for {cost:.2} {}", overview.chart.currency)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ").trim_end().into()
}

fn explain(strategy: Strategy) -> &'static str {
    match strategy {
        Strategy::Cheapest => "in the cheapest slots",
        Strategy::Override => "at once, because of the button",
        Strategy::NoNeed => "at once, because its need is not known",
        Strategy::NoDeparture => "at once, because no departure lies ahead",
        Strategy::NoClock => "at once, because the clock is not set",
        Strategy::NoPrices => "at once, because no prices are known",
        Strategy::TooLittleTime => "at once, because time is short",
        _ => "at once",
    }
}
