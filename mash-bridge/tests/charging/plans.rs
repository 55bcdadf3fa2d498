//! Modes, plans and what the driver gets.

use std::time::Duration;

use mash::pki::ZoneType;
use mash::wire::ids::{charging_session, energy_control, feature, plan};
use mash::wire::{Map, Status};

use crate::site::{HOUR, START, Site, mode};

#[tokio::test]
async fn a_car_charges_in_the_cheapest_hours_within_the_limits_and_keeps_to_its_plan() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[300, -50, 200, 100, 1]).await;
    site.join(ZoneType::Grid).await.constraints(&[None, Some(6000)]).await;
    site.plug(0, Some(22_080.0), Some(START + 4 * HOUR));
    assert_eq!(zone.plan().await, [(3600, 0), (3600, 5520), (1800, 11_040), (1800, 0), (3600, 11_040)]);
    let before = zone.read(feature::PLAN).await;
    assert_eq!(before.int(plan::TOTAL_ENERGY_PLANNED), Some(22_080_000));
    assert_eq!(site.offer(0), (3, 0, "plan"));

    assert_eq!([(); 3].map(|()| site.hour(1.0)[0]), [0, 5520, 5520]);
    assert_eq!(zone.read(feature::PLAN).await, before, "nothing has changed");
    let need = zone.read(feature::CHARGING_SESSION).await.int(charging_session::EV_TARGET_ENERGY_REQUEST);
    assert_eq!(need, Some(11_040_000));
    assert_eq!(site.hour(1.0)[0], 11_040);
    assert_eq!((site.offer(0), site.strategy(0)), ((3, 16, "rating"), "no_departure"));
}

#[tokio::test]
async fn the_charger_wakes_for_the_start_of_a_planned_slot() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[2, 1]).await;
    site.plug(0, Some(5000.0), Some(START + 2 * HOUR));
    let has_changed = async || tokio::time::timeout(Duration::ZERO, site.charger.changed()).await.is_ok();
    while has_changed().await {
        assert_eq!(site.offer(0).1, 0);
    }
    site.clock.advance(HOUR);
    assert!(has_changed().await);
    assert_eq!(site.offer(0).1, 16);
}

#[tokio::test]
async fn a_car_that_draws_less_than_planned_gets_more_time() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[1, 9, 2, 3]).await;
    site.plug(0, Some(11_040.0), Some(START + 4 * HOUR));
    assert_eq!([(); 4].map(|()| site.hour(0.5)[0]), [5520, 0, 5520, 0]);
}

#[tokio::test]
async fn the_driver_comes_first() {
    let (mut site, zone) = Site::new(|_| {}).await;
    let (need, departure) = (Some(5000.0), Some(START + 2 * HOUR));
    let hurries = |site: &Site, why| assert_eq!((site.strategy(0), site.offer(0).1), (why, 16));
    site.plug(0, need, departure);
    hurries(&site, "mode_off");
    zone.mode(mode(3)).await;
    hurries(&site, "no_prices");
    zone.prices(&[9, 1]).await;
    for (need, departure, why) in [
        (None, departure, "no_need"),
        (need, None, "no_departure"),
        (need, Some(START - 1), "no_departure"),
        (Some(22_100.0), departure, "too_little_time"),
    ] {
        site.plug(0, need, departure);
        hurries(&site, why);
    }
    site.plug(0, need, Some(u64::MAX));
    assert_eq!(site.offer(0), (3, 0, "plan"));
    site.clock.set(60);
    hurries(&site, "no_clock");
    site.clock.set(START);
    assert_eq!(site.offer(0), (3, 0, "plan"));
    site.charger.set_override(0, true).unwrap();
    hurries(&site, "override");
}

#[tokio::test]
async fn hurry_lifts_no_limit() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[-9, -1]).await;
    zone.constraints(&[Some(5000), Some(0)]).await;
    for departure in [START - HOUR, START + 60] {
        site.plug(0, Some(50_000.0), Some(departure));
        assert_eq!(site.offer(0), (3, 7, "zone"));
    }
}

#[tokio::test]
async fn an_accepted_plan_outlasts_new_prices_only_in_the_scheduled_mode() {
    for (number, after) in [(3, [(3600, 11_040), (3600, 0)]), (4, [(3600, 0), (3600, 11_040)])] {
        let (mut site, zone) = Site::new(|_| {}).await;
        zone.mode(mode(number)).await;
        zone.prices(&[9, 1]).await;
        site.plug(0, Some(11_040.0), Some(START + 2 * HOUR));
        let id: u32 =
            zone.invoke(feature::PLAN, plan::REQUEST_PLAN, Map::new()).await.unwrap().int("planId").unwrap();
        let accept = async |version: u32| {
            let parameters = Map::new().with("planId", id).with("planVersion", version);
            zone.invoke(feature::PLAN, plan::ACCEPT_PLAN, parameters).await
        };
        assert_eq!(accept(99).await, Err(Status::CONSTRAINT_ERROR));
        assert_eq!(accept(0).await, Ok(Map::new().with("newCommitment", 2)));

        zone.prices(&[1, 9]).await;
        site.allowance(0);
        assert_eq!(zone.plan().await, after);
        let commitment = async || zone.read(feature::PLAN).await.int(plan::COMMITMENT);
        assert_eq!(commitment().await, Some(number - 2));
        zone.constraints(&[None, Some(0)]).await;
        assert_eq!(site.offer(0).1, 16, "a limit voids any plan");
    }
}

#[tokio::test]
async fn cars_that_wait_share_the_total_and_leave_one_that_cannot_its_half() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(11_040)).await;
    zone.mode(mode(3)).await;
    zone.prices(&[9, 1, 5, 7]).await;
    site.plug(0, Some(11_040.0), Some(START + 4 * HOUR));
    site.plug(1, Some(11_040.0), Some(START + 2 * HOUR));
    assert_eq!(zone.plan().await, [(7200, 0), (3600, 11_040), (3600, 0)]);
    site.plug(1, None, None);
    assert_eq!([(); 4].map(|()| site.hour(1.0)), [[0, 11_040], [5520, 5520], [5520, 5520], [0, 11_040]]);
}

#[tokio::test]
async fn delays_smooth_optimisation_and_never_put_off_protection() {
    let (mut site, zone) = Site::new(|_| {}).await;
    let grid = site.join(ZoneType::Grid).await;
    zone.mode(mode(0).with("startDelay", 30).with("stopDelay", 20)).await;
    site.plug(0, None, None);
    let after = |seconds| {
        site.allowance(0);
        site.clock.advance(seconds);
        site.offer(0)
    };
    zone.limit(1000, 3).await;
    assert_eq!([after(19), after(1)], [(3, 6, "delay"), (3, 0, "zone")]);
    zone.limit(7000, 3).await;
    assert_eq!([after(29), after(1)], [(3, 0, "delay"), (3, 10, "zone")]);

    for (sender, cause) in [(&zone, 0), (&zone, 2), (&grid, 1)] {
        sender.limit(1000, cause).await;
        assert_eq!(after(0), (3, 0, "zone"), "cause {cause}");
        sender.limit(7000, 3).await;
        assert_eq!(after(30).1, 10);
    }
    zone.command(energy_control::PAUSE).await;
    assert_eq!(after(0).1, 0);
    zone.command(energy_control::RESUME).await;
    assert_eq!(after(0).1, 10);
    zone.constraints(&[Some(0)]).await;
    assert_eq!(after(0).1, 0);
}

#[tokio::test]
async fn the_start_delay_follows_even_a_short_halt_for_protection() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(0).with("startDelay", 30).with("stopDelay", 20)).await;
    site.plug(0, None, None);
    for (watts, offer) in [(0, (3, 0, "zone")), (7000, (3, 0, "delay"))] {
        zone.limit(watts, 2).await;
        assert_eq!(site.offer(0), offer);
    }
}

#[tokio::test]
async fn the_button_and_too_little_time_skip_the_start_delay() {
    for (is_pressed, need_wh, amperes) in [(false, 11_000.0, 0), (true, 11_000.0, 16), (false, 30_000.0, 16)]
    {
        let (mut site, zone) = Site::new(|_| {}).await;
        zone.mode(mode(3).with("startDelay", 30)).await;
        zone.prices(&[9, 1]).await;
        site.plug(0, Some(5000.0), Some(START + 2 * HOUR));
        site.charger.set_override(0, is_pressed).unwrap();
        site.plug(0, Some(need_wh), Some(START + HOUR));
        assert_eq!(site.offer(0).1, amperes, "{is_pressed} {need_wh}");
    }
}

#[tokio::test]
async fn prices_count_only_between_now_and_the_departure() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices_from(START + HOUR, &[1]).await;
    for (departure, strategy) in [(HOUR, "no_prices"), (HOUR + 1, "cheapest"), (9 * HOUR, "cheapest")] {
        site.plug(0, Some(5000.0), Some(START + departure));
        assert_eq!(site.strategy(0), strategy, "{departure}");
    }
    site.clock.advance(2 * HOUR - 1);
    assert_eq!(site.strategy(0), "cheapest");
    site.clock.advance(1);
    assert_eq!(site.strategy(0), "no_prices");
}

#[tokio::test]
async fn a_plan_may_fall_two_seconds_short_of_the_need() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[1]).await;
    for (need_wh, strategy) in [(11_046.0, "cheapest"), (11_047.0, "too_little_time")] {
        site.plug(0, Some(need_wh), Some(START + HOUR));
        assert_eq!(site.strategy(0), strategy);
    }
}

#[tokio::test]
async fn a_surplus_mode_is_not_offered() {
    let (_site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    let answer =
        zone.invoke(feature::CHARGING_SESSION, charging_session::SET_CHARGING_MODE, mode(1)).await.unwrap();
    assert_eq!((answer.get("success"), answer.int("activeMode")), (Some(&false.into()), Some(3)));
}
