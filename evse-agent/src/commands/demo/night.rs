//! The last chapter: a night on the charger's clock, with prices and a plan.

use mash::clock::{Clock, DAY};
use mash::controller::Link;
use mash::wire::ids::{charging_session, feature, tariff};
use mash::wire::{ChargingMode, Map, Operation, PriceSlot, Signal};
use mash_bridge::{Charger, Facts, Pilot};

use super::car_park::Bay;
use super::screen::{Screen, Style};
use crate::hub::{Kind, Notice};
use crate::{Failure, Outcome};

const HOUR: u64 = 3600;
const EVENING: u64 = 18;
/// In cents for each kWh, for each hour until the departure.
const PRICES: [i32; 13] = [42, 45, 38, 33, 29, 26, 22, 19, 14, 12, 16, 24, 35];
const NEED_WH: f64 = 30_000.0;

/// A clock that stands at the next evening.
pub(super) fn evening() -> Clock {
    Clock::manual((Clock::system().now() - EVENING * HOUR).next_multiple_of(DAY) + EVENING * HOUR)
}

pub(super) struct Night<'a> {
    pub(super) charger: &'a Charger,
    pub(super) clock: &'a Clock,
    pub(super) manager: &'a Link,
    pub(super) bay: &'a Bay,
    pub(super) facts: Facts,
}

impl Night<'_> {
    pub(super) async fn tell(mut self, screen: &mut Screen) -> Outcome {
        let (start, Bay { index, model, .. }) = (self.clock.now(), self.bay);
        self.facts.pilot = Pilot::Charging;
        self.facts.meter.energy_wh = Some(0.0);
        self.facts.car_data.energy_needed_wh = Some(NEED_WH);
        self.facts.car_data.departure = Some(start + PRICES.len() as u64 * HOUR);
        self.charger.report(*index, self.facts.clone())?;

        let slots = PRICES.map(|cents| PriceSlot::new(3600, cents * 10_000));
        self.send(feature::SIGNALS, Signal::new(3, start, slots.into()).operation()).await?;
        let parameters = Map::new().with("currency", "EUR");
        self.send(feature::TARIFF, Operation::Invoke { command: tariff::SET_TARIFF, parameters }).await?;
        let at_once = self.charger.overview(*index).and_then(|overview| overview.cost);
        let at_once = at_once.ok_or_else(|| Failure::new("the charger has no prices"))?;
        let parameters = Map::new().with("mode", ChargingMode::PriceOptimised as u8);
        let command = charging_session::SET_CHARGING_MODE;
        self.send(feature::CHARGING_SESSION, Operation::Invoke { command, parameters }).await?;

        screen.heading("The night")?;
        screen.line(&format!(
            "  The {} needs {:.0} kWh by 07:00. The energy manager sends",
            model.title,
            NEED_WH / 1e3
        ))?;
        screen.line("  the prices, and the charger plans. Its clock runs fast for a simulated car.")?;
        screen.line("")?;
        let (mut cost, mut offered) = (0.0, None);
        for (hour, cents) in (EVENING..).zip(PRICES) {
            let mut energy_wh = 0.0;
            for _ in 0..60 {
                let limit = crate::mash::limit_of(self.charger.allowances()?[*index]);
                if offered.replace(limit) != Some(limit) {
                    screen.event(&Notice::now(Some((*index, self.bay.name.into())), Kind::Limit(limit)))?;
                }
                energy_wh +=
                    self.draw_for_a_minute(f64::from(limit.amperes * u32::from(limit.phases) * 230))?;
            }
            cost += energy_wh / 1e3 * f64::from(cents) / 100.0;
            let bar = screen.paint(Style::Faint, &format!("{:<23}", "▇".repeat(cents as usize / 2)));
            let charged =
                if energy_wh > 0.0 { format!("charges {:.1} kWh", energy_wh / 1e3) } else { "waits".into() };
            let style = if energy_wh > 0.0 { Style::Good } else { Style::Faint };
            screen.beat();
            screen.line(&format!(
                "  {:02}:00  {cents} ct {bar} {}",
                hour % 24,
                screen.paint(style, &charged)
            ))?;
        }
        let charged = self.facts.meter.energy_wh.unwrap_or(0.0);
        let state = if charged < NEED_WH { "short" } else { "full" };
        let outcome = format!(
            "The car is {state} by morning: {:.1} kWh for {cost:.2} EUR, not {at_once:.2} EUR.",
            charged / 1e3
        );
        screen.line("")?;
        Ok(screen.line(&format!("  {}", screen.paint(Style::Good, &outcome)))?)
    }

    async fn send(&self, feature: u8, operation: Operation) -> Outcome {
        self.manager.request(self.bay.index as u8 + 1, feature, operation).await?;
        Ok(self.charger.allowances().map(drop)?)
    }

    /// Returns the watt-hours. The car stops by itself when it is full.
    fn draw_for_a_minute(&mut self, watts: f64) -> Result<f64, Failure> {
        let before = self.facts.meter.energy_wh.unwrap_or(0.0);
        let after = NEED_WH.min(before + watts / 60.0);
        self.clock.advance(60);
        self.facts.meter.energy_wh = Some(after);
        self.charger.report(self.bay.index, self.facts.clone())?;
        Ok(after - before)
    }
}
