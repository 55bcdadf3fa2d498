//! Clocks that lag, step or were never set.

use mash::clock::DAY;
use mash::device::ClockFault;
use mash::pki::ZoneType::{Grid, Local};
use mash::wire::InstallStatus;
use mash::wire::ids::energy_control::SET_LIMIT;

use crate::bench::{Bench, START, limit, until};

const HOUR: u64 = 3600;

#[tokio::test]
async fn a_board_that_lags_takes_a_limit_gets_its_time_and_restarts_with_the_limit() {
    for reboots in [false, true] {
        let bench = Bench::new().await;
        let (_, mut line) = bench.join(Local).await;
        bench.config.clock.set(START - 3 * HOUR);
        line.command(SET_LIMIT, limit(5_000_000, 3).with("duration", HOUR)).await.unwrap();
        bench.config.clock.set(START);
        let bench = if reboots { bench.reboot(START).await } else { bench.restart().await };
        bench.pass(HOUR - 1);
        assert_eq!(bench.control().limit_mw, Some(5_000_000));
        bench.pass(1);
        assert_eq!(bench.control().limit_mw, None);
    }
}

#[tokio::test]
async fn after_a_reboot_a_limit_goes_on_with_what_was_left_at_the_last_write() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    line.command(SET_LIMIT, limit(5_000_000, 3).with("duration", HOUR)).await.unwrap();
    bench.pass(3000);
    line.ask(0, 1, mash::wire::Operation::Write(mash::wire::Map::new().with(31, "Garage"))).await.unwrap();
    let bench = bench.reboot(START + 9 * DAY).await;
    bench.pass(599);
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
    bench.pass(1);
    assert_eq!(bench.control().limit_mw, None);
}

#[tokio::test]
async fn a_board_in_1970_admits_its_owner_keeps_its_limit_and_names_its_clock() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(Grid).await;
    line.limit(5_000_000).await.unwrap();
    let bench = bench.reboot(0).await;
    assert_eq!(bench.device.status().clock_fault, Some(ClockFault::NotSet));

    // The first had expired before the device was commissioned; the second was issued long after.
    let mut expired = bench.dial(&zone.controller(START - 400 * DAY), zone.id, START).await;
    assert!(!expired.is_alive().await);
    let mut line = bench.dial(&zone.controller(START + 200 * DAY), zone.id, START).await;
    assert!(line.is_alive().await);
    bench.pass(DAY);
    assert_eq!(bench.control().limit_mw, Some(5_000_000));

    bench.config.clock.set(START + 200 * DAY);
    assert_eq!(bench.device.status().clock_fault, None);
}

#[tokio::test]
async fn a_board_in_1970_can_be_commissioned() {
    let bench = Bench::new().await;
    let ca = bench.ca(Local);
    bench.config.clock.set(0);
    let (mut line, request, _) = bench.begin(&ca).await;
    let certificate = ca.issue_device(&request, request.device_id(), START).unwrap();
    assert_eq!(line.install(&certificate).await, InstallStatus::SUCCESS);
    assert!(!bench.device.status().zones[0].expired);
}

#[tokio::test]
async fn an_owner_that_is_refused_because_the_clock_lags_does_not_count_as_silent() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(Local).await;
    line.limit(5_000_000).await.unwrap();
    let bench = bench.restart().await;
    bench.pass(7000);
    let mut early = bench.dial(&zone.controller(START + 30 * DAY), zone.id, START).await;
    assert!(!early.is_alive().await);
    until("the clock is named", || bench.device.status().clock_fault == Some(ClockFault::Behind)).await;
    bench.pass(7000);
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
}

#[tokio::test]
async fn a_clock_that_steps_past_the_certificates_end_lifts_no_limit() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(Grid).await;
    line.limit(5_000_000).await.unwrap();
    bench.config.clock.set(START + 900 * DAY);
    until("the owner is shut out", || !bench.device.status().zones[0].connected).await;
    assert!(
        matches!(line.next().await, Some(mash::wire::Message::Control(_))) && line.next().await.is_none()
    );
    bench.pass(DAY);
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
    bench.config.clock.set(START + DAY);
    let _line = bench.connect(&zone).await;
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
}
