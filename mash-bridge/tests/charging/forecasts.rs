//! What a plan shows to the zones and to people.

use mash::clock::DAY;
use mash::wire::ids::{feature, plan};

use crate::site::{HOUR, START, Site, mode};

#[tokio::test]
async fn without_a_car_the_plan_is_always_a_day_without_power() {
    let (site, zone) = Site::new(|_| {}).await;
    for start in [START, START + DAY] {
        site.clock.set(start);
        site.allowance(0);
        assert_eq!(zone.read(feature::PLAN).await.int(plan::START_TIME), Some(start));
        assert_eq!(zone.plan().await, [(86_400, 0)]);
    }
}

#[tokio::test]
async fn a_car_that_does_not_wait_is_shown_at_its_limits_until_its_need_is_met() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.constraints(&[Some(6000)]).await;
    for (need_wh, departure, slots) in [
        (None, None, &[(3600, 5520), (82_800, 11_040)][..]),
        (Some(11_040.0), Some(START + 2 * HOUR), &[(3600, 5520), (1800, 11_040), (1800, 0)]),
        (None, Some(START + 30 * DAY), &[(3600, 5520), (14 * 86_400 - 3600, 11_040)]),
    ] {
        site.plug(0, need_wh, departure);
        assert_eq!(zone.plan().await, slots);
    }
}

#[tokio::test]
async fn a_car_that_does_not_wait_is_shown_with_its_share_until_its_own_departure() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(11_040)).await;
    site.plug(0, None, Some(START + HOUR));
    site.plug(1, None, Some(START + 2 * HOUR));
    assert_eq!(zone.plan().await, [(3600, 5520)]);
}

#[tokio::test]
async fn each_slot_shows_the_least_and_the_most_that_the_car_could_be_offered() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[9, 9, 1]).await;
    zone.constraints(&[Some(0), Some(6000)]).await;
    site.plug(0, Some(11_040.0), Some(START + 3 * HOUR));
    let slots = zone.slots().await;
    let ranges: Vec<_> =
        slots.iter().map(|slot| (slot.min_power_mw / 1000, slot.max_power_mw / 1000)).collect();
    assert_eq!(ranges, [(0, 0), (4140, 5520), (4140, 11_040)]);
}

#[tokio::test]
async fn a_plan_of_more_than_96_slots_joins_those_of_equal_power_under_the_lower_limit() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices_from(START + 95 * HOUR, &[1, 9, 9]).await;
    zone.constraints(&[Some(8000), Some(6000)].repeat(48)).await;
    site.plug(0, Some(5520.0), Some(START + 96 * HOUR));
    assert_eq!(zone.plan().await.len(), 96);
    for hours in [97, 98] {
        site.plug(0, Some(5520.0), Some(START + hours * HOUR));
        assert_eq!(zone.plan().await, [(95 * 3600, 0), (3600, 5520), ((hours as u32 - 96) * 3600, 0)]);
    }
    assert_eq!(zone.slots().await[0].max_power_mw, 5_520_000);
}

#[tokio::test]
async fn the_overview_draws_the_prices_the_zones_limits_and_the_times_of_charging() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[500_000, 250_000]).await;
    zone.constraints(&[None, Some(6000)]).await;
    site.plug(0, Some(5520.0), Some(START + 2 * HOUR));
    let (chart, middle, end) = (site.charger.overview(0).unwrap().chart, START + HOUR, START + 2 * HOUR);
    assert_eq!(chart.prices, [(START, middle, 0.5), (middle, end, 0.25)]);
    assert_eq!(chart.limits, [(middle, end, 6000.0)]);
    assert_eq!(chart.plan, [(middle, end, 5520.0)]);
}

#[tokio::test]
async fn the_rest_of_a_plan_has_a_cost_if_all_of_it_has_a_price() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[500_000, 250_000]).await;
    let cents =
        |site: &Site| site.charger.overview(0).unwrap().cost.map(|cost| (cost * 100.0).round() as i64);
    for (need_wh, cost) in [(0.0, None), (30_000.0, None), (22_080.0, Some(552 + 276))] {
        site.plug(0, Some(need_wh), Some(START + 3 * HOUR));
        assert_eq!(cents(&site), cost, "{need_wh}");
    }
    site.minutes(30, 1.0);
    assert_eq!(cents(&site), Some(276 + 276));
}
