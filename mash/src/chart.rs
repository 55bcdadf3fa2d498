//! Prices, limits and a plan as one drawing, for a device's page and an owner's.

use std::fmt::{self, Write};

use crate::wire::ids::{energy_control, plan, signals};
use crate::wire::{ConstraintSlot, Map, PlanSlot, PriceSlot, Signal, Slot};

const LEFT: f64 = 46.0;
const RIGHT: f64 = 470.0;
/// The top and the bottom of each panel.
const PRICE_PANEL: (f64, f64) = (20.0, 80.0);
const POWER_PANEL: (f64, f64) = (108.0, 188.0);
const SHORTEST_S: u64 = 60;
const LONGEST_S: u64 = 48 * 3600;

/// A value from one time to another, in Unix seconds.
pub type Span = (u64, u64, f64);

/// What there is to draw for one endpoint. Each list is in the order of time.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Chart {
    /// Where the drawing begins, in Unix seconds.
    pub now: u64,
    /// In the currency, for each kWh.
    pub prices: Vec<Span>,
    /// In watts.
    pub limits: Vec<Span>,
    /// In watts.
    pub plan: Vec<Span>,
    /// As in Tariff. It is drawn only if it is three capital letters.
    pub currency: String,
}

impl Chart {
    /// From what a controller has read of Signals, Plan and EnergyControl. What is missing is not drawn.
    pub fn from_attributes(now: u64, signals: &Map, plan: &Map, energy_control: &Map) -> Self {
        let start = |own| signals.int(own).or(signals.int(signals::START_TIME));
        let prices =
            spans(signals, signals::PRICE_SLOTS, start(signals::PRICE_START_TIME), |slot: &PriceSlot| {
                Some(f64::from(slot.price) / 1e6)
            });
        let watts = |milliwatts: i64| milliwatts as f64 / 1e3;
        let of_plan = |power: fn(&PlanSlot) -> i64| {
            spans(plan, plan::SLOTS, plan.int(plan::START_TIME), |slot| Some(watts(power(slot))))
        };
        // A plan knows the limits of every zone. Without a car there is only our own signal.
        let mut limits = of_plan(|slot| slot.max_power_mw);
        if limits.iter().all(|(_, _, most)| *most == 0.0) {
            let start = start(signals::CONSTRAINT_START_TIME);
            limits = spans(signals, signals::CONSTRAINT_SLOTS, start, |slot: &ConstraintSlot| {
                slot.consumption_max_mw.map(watts)
            });
        }
        if limits.is_empty() {
            let in_force = energy_control.int(energy_control::EFFECTIVE_CONSUMPTION_LIMIT);
            limits.extend(in_force.map(|limit| (now, u64::MAX, watts(limit))));
        }
        Self { now, prices, limits, plan: of_plan(|slot| slot.planned_power_mw), currency: String::new() }
    }

    /// An SVG element for a web page, if there is anything to draw. It holds no script and no style, and its
    /// text takes the page's colour. It shows at most 48 hours.
    pub fn svg(&self) -> Option<String> {
        let planned = self.plan.iter().filter(|(_, _, watts)| *watts > 0.0);
        let ends = self.prices.iter().chain(&self.limits).chain(planned).map(|(_, end, _)| *end);
        let ends: Vec<u64> = ends.filter(|end| *end > self.now).collect();
        if ends.is_empty() {
            return None;
        }
        let last = ends.into_iter().filter(|end| *end != u64::MAX).max();
        let length = last.map_or(3600, |last| last - self.now).clamp(SHORTEST_S, LONGEST_S);
        let mut canvas = Canvas { svg: String::new(), start: self.now, end: self.now.saturating_add(length) };
        self.draw(&mut canvas).ok().map(|()| canvas.svg)
    }

    fn draw(&self, canvas: &mut Canvas) -> fmt::Result {
        canvas.svg.push_str(
            r#"<svg class="chart" viewBox="0 0 480 208" width="100%" role="img" font-size="11" fill="currentColor" aria-label="Prices, limits and the plan over time">"#,
        );
        let is_code = self.currency.len() == 3 && self.currency.bytes().all(|byte| byte.is_ascii_uppercase());
        let unit = if is_code { &self.currency } else { "price" };
        write!(canvas.svg, r##"<text x="{LEFT}" y="12" fill="#b8860b">{unit} per kWh</text>"##)?;
        let scale = canvas.panel(PRICE_PANEL, &[&self.prices], |price| format!("{price:.2}"))?;
        canvas.area("prices", "#b8860b", &self.prices, &scale)?;

        write!(canvas.svg, r##"<text x="{LEFT}" y="100" fill="#2e9e5b">plan in kW</text>"##)?;
        write!(canvas.svg, r##"<text x="130" y="100" fill="#d6453d">limit in kW</text>"##)?;
        let kilowatts = |watts: f64| format!("{:.1}", watts / 1e3);
        let scale = canvas.panel(POWER_PANEL, &[&self.limits, &self.plan], kilowatts)?;
        canvas.area("plan", "#2e9e5b", &self.plan, &scale)?;
        canvas.line("limits", "#d6453d", &self.limits, &scale)?;
        canvas.times()?;
        canvas.svg.write_str("</svg>")
    }
}

fn spans<S: Slot>(values: &Map, id: u16, start: Option<u64>, value: impl Fn(&S) -> Option<f64>) -> Vec<Span> {
    let slots = values.get(id).and_then(|slots| S::list_from(slots).ok());
    let Some((start, slots)) = start.zip(slots) else { return Vec::new() };
    let signal = Signal::new(0, start, slots);
    signal.spans().filter_map(|(start, end, slot)| Some((start, end, value(slot)?))).collect()
}

struct Canvas {
    svg: String,
    start: u64,
    end: u64,
}

/// From a value to its height in a panel.
struct Scale {
    panel: (f64, f64),
    least: f64,
    most: f64,
}

impl Scale {
    fn y(&self, value: f64) -> f64 {
        let (top, bottom) = self.panel;
        bottom - (bottom - top) * (value - self.least) / (self.most - self.least).max(f64::MIN_POSITIVE)
    }
}

impl Canvas {
    fn x(&self, time: u64) -> f64 {
        let passed = time.clamp(self.start, self.end) - self.start;
        LEFT + (RIGHT - LEFT) * passed as f64 / (self.end - self.start).max(1) as f64
    }

    /// The spans in view, with their left and right edge.
    fn visible(&self, spans: &[Span]) -> Vec<(f64, f64, f64)> {
        let shown = spans.iter().filter(|(start, end, _)| *end > self.start && *start < self.end);
        shown.map(|(start, end, value)| (self.x(*start), self.x(*end), *value)).collect()
    }

    /// Draws the axis of a panel that holds zero and all of `lists`.
    fn panel(
        &mut self,
        panel: (f64, f64),
        lists: &[&[Span]],
        label: fn(f64) -> String,
    ) -> Result<Scale, fmt::Error> {
        let values: Vec<f64> =
            lists.iter().flat_map(|spans| self.visible(spans)).map(|span| span.2).collect();
        let least = values.iter().copied().fold(0.0, f64::min);
        let scale = Scale { panel, least, most: values.into_iter().fold(0.0, f64::max) };
        for value in [scale.least, scale.most] {
            let (y, text) = (scale.y(value), label(value));
            write!(self.svg, r#"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="currentColor" opacity="0.2"/>"#)?;
            write!(self.svg, r#"<text x="40" y="{:.1}" text-anchor="end">{text}</text>"#, y + 4.0)?;
        }
        Ok(scale)
    }

    fn area(&mut self, class: &str, colour: &str, spans: &[Span], scale: &Scale) -> fmt::Result {
        write!(self.svg, r#"<path class="{class}" fill="{colour}" opacity="0.6" d=""#)?;
        for (left, right, value) in self.visible(spans) {
            write!(self.svg, "M{left:.1} {0:.1}V{1:.1}H{right:.1}V{0:.1}Z", scale.y(0.0), scale.y(value))?;
        }
        self.svg.write_str(r#""/>"#)
    }

    fn line(&mut self, class: &str, colour: &str, spans: &[Span], scale: &Scale) -> fmt::Result {
        write!(self.svg, r#"<path class="{class}" fill="none" stroke="{colour}" stroke-width="2" d=""#)?;
        let mut pen = None;
        for (left, right, value) in self.visible(spans) {
            let command = if pen == Some(left) { 'L' } else { 'M' };
            write!(self.svg, "{command}{left:.1} {:.1}H{right:.1}", scale.y(value))?;
            pen = Some(right);
        }
        self.svg.write_str(r#""/>"#)
    }

    fn times(&mut self) -> fmt::Result {
        let steps = [60, 300, 900, 3600, 2 * 3600, 4 * 3600, 12 * 3600];
        let step = steps.into_iter().find(|step| (self.end - self.start) / step <= 6).unwrap_or(LONGEST_S);
        self.svg.push_str(r#"<text x="0" y="204">UTC</text>"#);
        let first = self.start.checked_next_multiple_of(step).unwrap_or(u64::MAX);
        for time in (first..self.end).step_by(step as usize) {
            let (x, hour, minute) = (self.x(time), time / 3600 % 24, time / 60 % 60);
            write!(
                self.svg,
                r#"<text x="{x:.1}" y="204" text-anchor="middle">{hour:02}:{minute:02}</text>"#
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Value;

    #[test]
    fn what_a_controller_reads_is_drawn_to_scale() {
        let prices = [PriceSlot::new(3600, 300_000), PriceSlot::new(3600, -100_000)];
        let slots = [PlanSlot::new(3600, 0, 0, 8_000_000), PlanSlot::new(3600, 4_000_000, 0, 4_000_000)];
        let signals = Map::new().with(2, 7200).with(10, Value::array(prices.iter().map(Slot::to_map)));
        let plan = Map::new().with(10, 7200).with(40, Value::array(slots.iter().map(Slot::to_map)));
        let mut chart = Chart::from_attributes(7200, &signals, &plan, &Map::new());
        chart.currency = "<b>".into();
        let svg = chart.svg().unwrap();
        for part in [
            "M46.0 65.0V20.0H258.0V65.0ZM258.0 65.0V80.0H470.0V65.0Z",
            "M258.0 188.0V148.0H470.0V188.0Z",
            "M46.0 108.0H258.0L258.0 148.0H470.0",
            ">03:00<",
            ">price per kWh<",
        ] {
            assert!(svg.contains(part), "{part} in {svg}");
        }
    }

    #[test]
    fn nothing_is_drawn_of_the_past() {
        let chart = Chart { now: 100, prices: vec![(0, 100, 1.0)], ..Chart::default() };
        assert_eq!(chart.svg(), None);
    }
}
