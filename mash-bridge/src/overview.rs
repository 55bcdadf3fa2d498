//! A connector's prices, limits and plan, for people.

use mash::chart::{Chart, Span};
use mash::device::Control;

use crate::steering::Bay;
use crate::{Settings, Source, Strategy};

/// What [`Charger::overview`](crate::Charger::overview) returns.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Overview {
    /// Why the car charges when it does.
    pub strategy: Strategy,
    /// What is left of its need.
    pub need_wh: Option<f64>,
    /// What the rest of the plan costs, in the chart's currency, if a price is known for all of it.
    pub cost: Option<f64>,
    /// The prices, the zones' limits and the times of charging.
    pub chart: Chart,
}

impl Overview {
    pub(crate) fn of(bay: &Bay, settings: &Settings, now: u64) -> Option<Self> {
        let (outlook, course) = (bay.outlook()?, &bay.course);
        let mut chart = Chart::default();
        chart.now = now;
        chart.currency = outlook.currency.clone().unwrap_or_default();
        let prices = outlook.prices.iter().flat_map(|prices| prices.spans());
        chart.prices = prices.map(|(start, end, slot)| (start, end, f64::from(slot.price) / 1e6)).collect();

        let ends = outlook.controls.iter().skip(1).map(|(start, _)| *start).chain([u64::MAX]);
        let limit = |(end, (start, control)): (u64, &(u64, Control))| {
            let offer = bay.supply().offer(settings.ceiling(control));
            let is_limit = !matches!(offer.source, Source::Rating | Source::Override | Source::Car);
            is_limit.then_some((*start, end, offer.watts as f64))
        };
        chart.limits = ends.zip(&outlook.controls).filter_map(limit).collect();
        let charging = course.stretches.iter().filter(|one| one.watts > 0);
        chart.plan = charging.map(|one| (one.start, one.end, one.watts as f64)).collect();

        let energy_ws = |(start, end, _): &Span| course.energy_ws(now.max(*start), *end);
        let priced_ws: u64 = chart.prices.iter().map(energy_ws).sum();
        let cost = || chart.prices.iter().map(|span| energy_ws(span) as f64 / 3.6e6 * span.2).sum();
        let cost = (priced_ws > 0 && priced_ws == course.energy_ws(now, u64::MAX)).then(cost);
        Some(Self { strategy: course.strategy, need_wh: bay.connector.need_wh(), cost, chart })
    }
}
