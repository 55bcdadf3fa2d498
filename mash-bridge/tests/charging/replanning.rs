//! When a plan stands, and when it is made anew.

use mash::wire::ids::{feature, plan};

use crate::site::{HOUR, START, Site, Zone, mode};

async fn planned(need_wh: f64, prices: &[i32]) -> (Site, Zone) {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(prices).await;
    site.plug(0, Some(need_wh), Some(START + prices.len() as u64 * HOUR));
    (site, zone)
}

async fn version(zone: &Zone) -> u32 {
    zone.read(feature::PLAN).await.int(plan::PLAN_VERSION).unwrap()
}

#[tokio::test]
async fn a_meter_that_is_250_wh_or_5_percent_off_brings_a_new_plan() {
    for (need_wh, off_wh, rise) in
        [(11_040.0, 249.0, 0), (11_040.0, 251.0, 1), (2000.0, 99.0, 0), (2000.0, 101.0, 1)]
    {
        let (mut site, zone) = planned(need_wh, &[9, 1]).await;
        let before = version(&zone).await;
        site.report(0, |facts| facts.meter.energy_wh = Some(off_wh));
        assert_eq!(version(&zone).await, before + rise, "{off_wh} of {need_wh}");
    }
}

#[tokio::test]
async fn a_need_that_is_stated_anew_brings_a_new_plan_however_little_it_differs() {
    let (mut site, zone) = planned(11_040.0, &[9, 1]).await;
    site.report(0, |facts| facts.car_data.energy_needed_wh = Some(10_856.0));
    assert_eq!(zone.plan().await, [(3600, 0), (3540, 11_040), (60, 0)]);
}

#[tokio::test]
async fn a_car_that_is_a_little_behind_keeps_its_plan_but_is_not_paused() {
    let (mut site, zone) = planned(11_040.0, &[1, 2]).await;
    let before = version(&zone).await;
    site.minutes(59, 0.99);
    assert_eq!(version(&zone).await, before);
    site.minutes(1, 0.99);
    assert_eq!(site.offer(0).1, 16);
    assert_eq!(zone.plan().await, [(36, 11_040), (3564, 0)]);
}

#[tokio::test]
async fn new_prices_that_lead_to_the_same_plan_leave_its_version() {
    let (mut site, zone) = planned(11_040.0, &[9, 8, 1, 5]).await;
    let before = version(&zone).await;
    for last in [6, 7] {
        site.hour(1.0);
        zone.prices(&[9, 8, 1, last]).await;
        site.allowance(0);
        assert_eq!(version(&zone).await, before, "{last}");
    }
}

#[tokio::test]
async fn an_accepted_plan_is_followed_through_its_slots_and_the_limits_that_it_knew() {
    for total_w in [None, Some(11_040)] {
        let (mut site, zone) = Site::new(|settings| settings.total_w = total_w).await;
        zone.mode(mode(4)).await;
        zone.prices(&[9, 1, 5]).await;
        zone.constraints(&[Some(6000)]).await;
        site.plug(0, Some(11_040.0), Some(START + 3 * HOUR));
        zone.accept_plan().await;
        zone.prices(&[9, 5, 1]).await;
        assert_eq!([(); 3].map(|()| site.hour(1.0)[0]), [0, 11_040, 0], "{total_w:?}");
    }
}

#[tokio::test]
async fn another_car_voids_an_accepted_plan_only_under_a_total() {
    for (total_w, amperes) in [(None, 0), (Some(22_080), 16)] {
        let (mut site, zone) = Site::new(|settings| settings.total_w = total_w).await;
        zone.mode(mode(4)).await;
        zone.prices(&[9, 1]).await;
        site.plug(0, Some(11_040.0), Some(START + 2 * HOUR));
        zone.accept_plan().await;
        zone.prices(&[1, 9]).await;
        site.plug(1, None, None);
        assert_eq!(site.offer(0).1, amperes, "{total_w:?}");
    }
}
