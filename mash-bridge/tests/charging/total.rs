//! The total, where it meets plans, delays and phases.

use crate::site::{HOUR, START, Site, mode};

#[tokio::test]
async fn a_plan_takes_what_a_car_that_cannot_wait_cannot_use() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(11_040)).await;
    zone.mode(mode(3)).await;
    zone.prices(&[9, 1]).await;
    site.plug(1, None, None);
    site.report(1, |facts| facts.car_data.max_current_a = Some(6.0));
    site.plug(0, Some(6900.0), Some(START + 2 * HOUR));
    assert_eq!(zone.plan().await, [(3600, 0), (3600, 6900)]);
}

#[tokio::test]
async fn a_car_that_cannot_wait_keeps_its_share_beyond_its_departure() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(11_040)).await;
    zone.mode(mode(3)).await;
    zone.prices(&[9, 1, 2]).await;
    site.plug(1, Some(50_000.0), Some(START + HOUR));
    site.plug(0, Some(11_040.0), Some(START + 3 * HOUR));
    assert_eq!(zone.plan().await, [(3600, 0), (7200, 5520)]);
}

#[tokio::test]
async fn a_car_that_is_full_or_has_left_lessens_nobodys_share() {
    for (need_wh, departure) in [(0.0, START + 2 * HOUR), (1000.0, START + HOUR)] {
        let (mut site, zone) = Site::<3>::start(|settings| settings.total_w = Some(16_560)).await;
        zone.mode(mode(3)).await;
        zone.prices(&[9, 1]).await;
        site.plug(2, None, None);
        site.plug(1, Some(need_wh), Some(departure));
        site.plug(0, Some(4140.0), Some(START + 2 * HOUR));
        assert_eq!(zone.plan().await, [(3600, 0), (1800, 8280), (1800, 0)], "{need_wh}");
    }
}

#[tokio::test]
async fn a_stop_delay_takes_nothing_from_the_plan_of_the_next_car() {
    for (total_w, amperes) in [(11_040, [0, 16]), (15_180, [6, 16])] {
        let (mut site, zone) = Site::new(|settings| settings.total_w = Some(total_w)).await;
        zone.mode(mode(3).with("stopDelay", 600)).await;
        zone.prices(&[5, 1, 9]).await;
        site.plug(0, Some(11_040.0), Some(START + HOUR));
        site.plug(1, Some(11_040.0), Some(START + 2 * HOUR));
        assert_eq!(site.minutes(59, 1.0), [10_856, 0]);
        site.plug(0, Some(0.0), Some(START + 3 * HOUR));
        site.minutes(1, 1.0);
        assert_eq!([0, 1].map(|index| site.offer(index).1), amperes);
    }
}

#[tokio::test]
async fn a_connector_that_waits_to_go_back_to_three_phases_keeps_to_its_share() {
    let (mut site, zone) = Site::new(|settings| {
        (settings.max_current_a, settings.phase_switching, settings.total_w) = (32, true, Some(11_040));
    })
    .await;
    site.plug(0, None, None);
    site.plug(1, None, None);
    for (weakest_a, watts) in [(0, [5520, 5520]), (6, [4140, 6900])] {
        zone.current_limits([32, weakest_a, 32]).await;
        assert_eq!(site.offer(0).0, 1);
        assert_eq!([0, 1].map(|index| site.allowance(index).watts), watts);
    }
}

#[tokio::test]
async fn an_unknown_pilot_keeps_its_share_beside_a_planned_car() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(12_000)).await;
    zone.mode(mode(3)).await;
    zone.prices(&[1, 9]).await;
    site.report(0, |facts| facts.pilot_unknown = true);
    site.plug(1, Some(11_040.0), Some(START + 2 * HOUR));
    let watts = |site: &Site| [0, 1].map(|index| site.allowance(index).watts);
    assert_eq!(watts(&site), [6000, 6000]);
    site.clock.advance(60);
    assert_eq!(watts(&site), [0, 11_040]);
    site.report(0, |facts| facts.meter.power_w = Some(4000.0));
    assert_eq!(watts(&site), [6000, 6000]);
}

#[tokio::test]
async fn a_plan_leaves_one_phase_to_a_car_that_cannot_wait_if_the_total_has_no_room_for_three() {
    let (mut site, zone) =
        Site::new(|settings| (settings.total_w, settings.phase_switching) = (Some(7000), true)).await;
    zone.mode(mode(3)).await;
    zone.prices(&[10, 20, 30, 40]).await;
    site.plug(0, Some(8000.0), Some(START + 4 * HOUR));
    site.plug(1, None, None);
    assert_eq!((site.strategy(0), site.offer(0)), ("cheapest", (3, 6, "plan")));
    assert_eq!(site.offer(1), (1, 12, "total"));
}
