//! Phases, DC, the car's own range, and Stop.

use mash::wire::Map;
use mash::wire::ids::{charging_session, electrical, energy_control, feature};
use mash_bridge::{Facts, IdKind, Rating};

use crate::site::Site;

#[tokio::test]
async fn a_limit_that_swings_about_the_threshold_switches_the_phases_once() {
    let (mut site, zone) = Site::new(|settings| settings.phase_switching = true).await;
    site.plug(0, None, None);
    for _ in 0..5 {
        for (watts, offer) in [(3000, (1, 13, "zone")), (5000, (1, 16, "delay")), (0, (1, 0, "zone"))] {
            zone.limit(watts, 3).await;
            assert_eq!(site.offer(0), offer);
            site.clock.advance(50);
        }
    }
    zone.limit(5000, 3).await;
    assert_eq!(site.offer(0).0, 1);
    site.clock.advance(20);
    assert_eq!(site.offer(0), (3, 7, "zone"));
}

#[tokio::test]
async fn a_car_that_turns_out_to_have_three_phases_is_limited_on_three_at_once() {
    for can_switch in [false, true] {
        let (mut site, zone) = Site::new(|settings| settings.phase_switching = can_switch).await;
        zone.limit(5000, 3).await;
        site.plug(0, None, None);
        for (phases, amperes) in [(1, 16), (3, 7)] {
            site.report(0, |facts| facts.car_data.phases = Some(phases));
            assert_eq!((site.offer(0).0, site.offer(0).1), (phases, amperes), "{can_switch}");
        }
    }
}

#[tokio::test]
async fn a_cars_maximum_power_lowers_the_offer_but_not_under_the_least_current() {
    for (dc_power_w, car_w, watts) in [(None, 7000.0, 7000), (None, 100.0, 4140), (Some(50_000), 100.0, 100)]
    {
        let (mut site, _zone) = Site::new(|settings| settings.dc_power_w = dc_power_w).await;
        site.plug(0, None, None);
        site.report(0, |facts| facts.car_data.max_power_w = Some(car_w));
        assert_eq!((site.allowance(0).watts, site.offer(0).2), (watts, "car"));
    }
}

#[tokio::test]
async fn electrical_follows_the_car_and_what_it_cannot_use_goes_to_the_other() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(12_000)).await;
    let range = async || {
        let values = zone.read(feature::ELECTRICAL).await;
        [10, 12, 13, 14].map(|id| values.int::<i64>(id).unwrap() / 1000)
    };
    site.plug(0, None, None);
    site.plug(1, None, None);
    site.report(0, |facts| (facts.car_data.phases, facts.car_data.max_current_a) = (Some(1), Some(10.0)));
    assert_eq!(range().await, [2300, 1380, 10, 6]);
    assert_eq!([site.offer(0), site.offer(1)], [(1, 10, "car"), (3, 14, "total")]);
    zone.limit(5000, 3).await;
    let limits = zone.read(feature::ENERGY_CONTROL).await;
    assert_eq!([20, 21].map(|id| limits.int(id)), [Some(2_300_000), Some(5_000_000)]);
    site.report(0, |facts| *facts = Facts::default());
    assert_eq!(range().await, [11_040, 4140, 16, 6]);
}

#[tokio::test]
async fn a_dc_connector_is_rated_in_watts_and_has_no_floor() {
    let mut dc = Rating::default();
    dc.dc_power_w = Some(50_000);
    let (site, zone) = Site::new(|settings| settings.ratings = [("a".into(), dc)].into()).await;
    assert_eq!([0, 1].map(|index| site.allowance(index).watts), [50_000, 11_040]);
    assert_eq!(zone.read(feature::ELECTRICAL).await.int(electrical::NOMINAL_MIN_POWER), Some(0));
    zone.limit(700, 3).await;
    let allowance = site.allowance(0);
    assert_eq!((allowance.watts, allowance.phases, allowance.is_pause()), (700, 0, false));
}

#[tokio::test]
async fn pause_resume_and_stop_show_in_the_process_and_a_stop_ends_at_the_unplug() {
    use energy_control::*;
    let (mut site, zone) = Site::new(|_| {}).await;
    site.report(0, |_| {});
    assert_eq!(zone.command(STOP).await, Map::new().with("success", false), "there is no car");
    site.plug(0, None, None);
    for (command, process, amperes) in [(PAUSE, 4, 0), (RESUME, 3, 16), (STOP, 6, 0), (RESUME, 6, 0)] {
        zone.command(command).await;
        let shown = zone.read(feature::ENERGY_CONTROL).await.int(PROCESS_STATE);
        assert_eq!((shown, site.offer(0).1), (Some(process), amperes), "{command}");
    }
    assert_eq!(site.offer(0).2, "stopped");
    site.report(0, |facts| *facts = Facts::default());
    site.plug(0, None, None);
    assert_eq!(site.offer(0), (3, 16, "rating"));
}

#[tokio::test]
async fn card_numbers_are_shown_only_if_allowed_and_the_charge_gives_the_need() {
    for (allowed, count) in [(false, 1), (true, 3)] {
        let (mut site, zone) = Site::new(|settings| settings.show_card_numbers = allowed).await;
        site.plug(0, None, None);
        site.report(0, |facts| {
            let car = &mut facts.car_data;
            car.identifications =
                [IdKind::Vin, IdKind::Rfid, IdKind::ContractId].map(|kind| (kind, "1".into())).into();
            (car.soc_percent, car.target_soc_percent, car.capacity_wh) =
                (Some(30.0), Some(80.0), Some(60_000.0));
        });
        site.hour(1.0);
        let session = zone.read(feature::CHARGING_SESSION).await;
        assert_eq!(
            session.get(charging_session::EV_IDENTIFICATIONS).unwrap().as_array().unwrap().len(),
            count
        );
        assert_eq!([30, 42, 43].map(|id| session.int(id)), [Some(30), Some(30_960_000), Some(18_960_000)]);
    }
}

#[tokio::test]
async fn an_unknown_pilot_keeps_its_share_for_a_minute_and_while_it_draws() {
    let (mut site, _zone) = Site::new(|settings| settings.total_w = Some(12_000)).await;
    site.report(0, |facts| facts.pilot_unknown = true);
    site.plug(1, None, None);
    let watts = |site: &Site| [0, 1].map(|index| site.allowance(index).watts);
    site.clock.advance(59);
    assert_eq!(watts(&site), [6000, 6000]);
    site.clock.advance(1);
    assert_eq!(watts(&site), [0, 11_040]);
    site.report(0, |facts| facts.meter.power_w = Some(0.0));
    assert_eq!(watts(&site), [0, 11_040]);
    site.report(0, |facts| facts.meter.power_w = Some(4000.0));
    assert_eq!(watts(&site), [6000, 6000]);
}

#[tokio::test]
async fn a_dc_car_that_states_a_maximum_power_of_0_is_not_left_without() {
    let (mut site, _zone) = Site::new(|settings| settings.dc_power_w = Some(50_000)).await;
    site.plug(0, None, None);
    site.report(0, |facts| facts.car_data.max_power_w = Some(0.0));
    assert_eq!(site.allowance(0).watts, 50_000);
}
