//! What the zones read of a connector and its session.

use mash::wire::ids::{charging_session, electrical, energy_control, feature, global, measurement, status};
use mash::wire::{Map, Value};
use mash_bridge::{Facts, Fault};

use crate::site::{HOUR, START, Site, mode};

#[tokio::test]
async fn session_and_process_follow_a_planned_charge() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.mode(mode(3)).await;
    zone.prices(&[9, 1, 9]).await;
    site.plug(0, Some(11_040.0), Some(START + 3 * HOUR));
    for (why, session, process) in [("waits", 2, 2), ("charges", 3, 3), ("is full", 5, 5)] {
        assert_eq!(
            zone.read(feature::CHARGING_SESSION).await.int(charging_session::STATE),
            Some(session),
            "{why}"
        );
        assert_eq!(
            zone.read(feature::ENERGY_CONTROL).await.int(energy_control::PROCESS_STATE),
            Some(process),
            "{why}"
        );
        site.hour(1.0);
    }
}

#[tokio::test]
async fn a_stop_completes_the_session_until_the_unplug() {
    let (mut site, zone) = Site::new(|_| {}).await;
    let state = async || zone.read(feature::CHARGING_SESSION).await.int(charging_session::STATE);
    site.plug(0, None, None);
    assert_eq!(state().await, Some(3));
    zone.command(energy_control::STOP).await;
    site.allowance(0);
    assert_eq!(state().await, Some(5));
    site.report(0, |facts| *facts = Facts::default());
    assert_eq!(state().await, Some(0));
}

#[tokio::test]
async fn a_need_counts_down_from_when_it_was_stated() {
    let (mut site, zone) = Site::new(|_| {}).await;
    site.plug(0, Some(20_000.0), None);
    site.report(0, |facts| facts.meter.energy_wh = Some(3000.0));
    site.report(0, |facts| facts.car_data.restatements += 1);
    site.report(0, |facts| facts.meter.energy_wh = Some(4000.0));
    let need = zone.read(feature::CHARGING_SESSION).await.int(charging_session::EV_TARGET_ENERGY_REQUEST);
    assert_eq!(need, Some(19_000_000));
}

#[tokio::test]
async fn a_fault_shows_in_the_status_even_while_the_car_charges() {
    let (mut site, zone) = Site::new(|_| {}).await;
    site.plug(0, None, None);
    site.report(0, |facts| facts.fault = Some(Fault { code: 3, message: "the modem is silent".into() }));
    let values = zone.read(feature::STATUS).await;
    assert_eq!([status::OPERATING_STATE, status::FAULT_CODE].map(|id| values.int(id)), [Some(7), Some(3)]);
    assert_eq!(values.get(status::FAULT_MESSAGE), Some(&"the modem is silent".into()));
}

#[tokio::test]
async fn what_no_meter_reports_is_listed_and_null() {
    let (_site, zone) = Site::new(|_| {}).await;
    let values = zone.read(feature::MEASUREMENT).await;
    for id in [measurement::AC_REACTIVE_POWER, measurement::DC_POWER, measurement::TEMPERATURE] {
        assert_eq!(values.get(id), Some(&Value::Null), "{id}");
    }
    assert!(!values.get(global::ATTRIBUTE_LIST).unwrap().is_null());
}

#[tokio::test]
async fn electrical_names_the_connection_to_the_grid() {
    use electrical::*;
    let (_site, zone) =
        Site::new(|settings| (settings.phases, settings.voltage_v, settings.frequency_hz) = (2, 120, 60))
            .await;
    let values = zone.read(feature::ELECTRICAL).await;
    let ids = [PHASE_COUNT, NOMINAL_VOLTAGE, NOMINAL_FREQUENCY, SUPPORTED_DIRECTIONS, NOMINAL_MAX_PRODUCTION];
    assert_eq!(ids.map(|id| values.int(id)), [2, 120, 60, 0, 0].map(Some));
    assert_eq!(values.get(PHASE_MAPPING), Some(&Map::new().with(0, 0).with(1, 1).into()));
}
