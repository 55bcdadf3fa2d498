//! Limits from several zones, through silence, restarts and the button.

use mash::device::ControlState::*;
use mash::pki::ZoneType::{Grid, Local};
use mash::wire::ids::energy_control::*;
use mash::wire::ids::feature::ENERGY_CONTROL;
use mash::wire::{Control, Map, Message, Operation, Status, Value};

use crate::bench::{Bench, Line, limit, limits, until};
use crate::signals::{constraints, send};

async fn write(line: &mut Line, values: Map) -> Result<Map, Status> {
    line.ask(1, ENERGY_CONTROL, Operation::Write(values)).await
}

#[tokio::test]
async fn the_smallest_limit_wins_and_the_loser_is_told() {
    let bench = Bench::new().await;
    let ((_, mut local), (_, mut grid)) = (bench.join(Local).await, bench.join(Grid).await);
    local.limit(8_000_000).await.unwrap();
    local.subscribe(ENERGY_CONTROL, 1, 0).await.unwrap();

    grid.limit(6_000_000).await.unwrap();
    assert_eq!(local.report().await, Map::new().with(EFFECTIVE_CONSUMPTION_LIMIT, 6_000_000));
    let event =
        Map::new().with("event", "not_in_force").with("attributes", Value::array([MY_CONSUMPTION_LIMIT]));
    assert_eq!(local.report().await, event);

    let answer = local.limit(0).await.unwrap();
    assert_eq!(
        answer,
        Map::new().with("applied", true).with("controlState", 1).with("effectiveConsumptionLimit", 0)
    );
    assert_eq!(grid.energy(MY_CONSUMPTION_LIMIT).await, 6_000_000.into());
    assert_eq!(bench.device.control(2).unwrap().limit_mw, None, "a limit binds its own endpoint");
    local.command(CLEAR_LIMIT, Map::new()).await.unwrap();
    assert_eq!(bench.control().limit_mw, Some(6_000_000));
}

#[tokio::test]
async fn setpoints_go_by_priority_and_currents_and_pauses_by_the_smallest() {
    let bench = Bench::new().await;
    let ((_, mut local), (_, mut grid)) = (bench.join(Local).await, bench.join(Grid).await);
    for (line, setpoint, a, b) in
        [(&mut grid, 9_000_000, 10_000, 16_000), (&mut local, 5_000_000, 12_000, 8000)]
    {
        line.command(SET_SETPOINT, Map::new().with("consumptionSetpoint", setpoint)).await.unwrap();
        line.command(SET_CURRENT_LIMITS, Map::new().with("phases", Map::new().with(0, a).with(1, b)))
            .await
            .unwrap();
    }
    local.command(PAUSE, Map::new()).await.unwrap();
    grid.command(RESUME, Map::new()).await.unwrap();
    let control = bench.control();
    assert_eq!((control.setpoint_mw, control.paused), (Some(9_000_000), true));
    assert_eq!(control.current_ma, [Some(10_000), Some(8000), None]);

    local.command(RESUME, Map::new()).await.unwrap();
    grid.command(CLEAR_SETPOINT, Map::new()).await.unwrap();
    assert_eq!((bench.control().setpoint_mw, bench.control().paused), (Some(5_000_000), false));
}

#[tokio::test]
async fn a_bad_limit_changes_nothing() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    line.limit(5_000_000).await.unwrap();
    assert_eq!(line.limit(-1).await.unwrap().int("rejectReason"), Some(2));
    let production = line.command(SET_LIMIT, Map::new().with("productionLimit", 1)).await;
    assert_eq!(production.unwrap().int("rejectReason"), Some(4));
    for (parameters, status) in [
        (limit(999_999_999_999, 3), Status::CONSTRAINT_ERROR),
        (limit(1, 5), Status::INVALID_PARAMETER),
        (limit(1, 3).with("duration", -1), Status::INVALID_PARAMETER),
        (Map::new().with("consumptionLimit", "none"), Status::INVALID_PARAMETER),
        (Map::new().with("consumptionLimit", u64::MAX), Status::INVALID_PARAMETER),
        // Taken for an empty SetLimit, either would lift the limit.
        (Map::new().with(1, 1000), Status::INVALID_PARAMETER),
        (Map::new().with("consumptionlimit", 1000).with("cause", 3), Status::INVALID_PARAMETER),
    ] {
        assert_eq!(line.command(SET_LIMIT, parameters.clone()).await, Err(status), "{parameters:?}");
    }
    for parameters in [
        Map::new().with("productionLimit", Value::Null),
        Map::new().with("productionLimit", 1).with("consumptionLimit", Value::Null),
        Map::new().with("cause", 3),
    ] {
        let answer = line.command(SET_LIMIT, parameters).await.unwrap();
        assert_eq!(answer.int("effectiveConsumptionLimit"), Some(5_000_000));
    }
    let half_good = Map::new().with(MY_CONSUMPTION_LIMIT, 1).with(FAILSAFE_DURATION, 7199);
    assert_eq!(write(&mut line, half_good).await, Err(Status::CONSTRAINT_ERROR));
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
}

#[tokio::test]
async fn a_limit_ends_with_its_duration_and_subscribers_hear_of_it() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    line.command(SET_LIMIT, limit(5_000_000, 3).with("duration", 60)).await.unwrap();
    line.subscribe(ENERGY_CONTROL, 1, 0).await.unwrap();
    bench.pass(59);
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
    bench.pass(1);
    let lifted = Map::new().with(CONTROL_STATE, 0).with(EFFECTIVE_CONSUMPTION_LIMIT, Value::Null);
    assert_eq!(line.report().await, lifted.with(MY_CONSUMPTION_LIMIT, Value::Null));
}

#[tokio::test]
async fn a_lost_controllers_limit_holds_under_its_failsafe_until_that_time_runs_out() {
    let bench = Bench::new().await;
    let ((_, mut grid), (_, mut local)) = (bench.join(Grid).await, bench.join(Local).await);
    write(&mut grid, Map::new().with(FAILSAFE_CONSUMPTION_LIMIT, 4_200_000).with(FAILSAFE_DURATION, 9000))
        .await
        .unwrap();
    grid.limit(6_000_000).await.unwrap();
    // Another zone's values are its own, and weaken nothing.
    write(&mut local, Map::new().with(FAILSAFE_CONSUMPTION_LIMIT, 11_000_000).with(FAILSAFE_DURATION, 7200))
        .await
        .unwrap();

    drop(grid);
    until("the loss is noticed", || bench.control().state == Failsafe).await;
    bench.pass(8999);
    assert_eq!(bench.control().limit_mw, Some(4_200_000));
    bench.pass(1);
    assert_eq!((bench.control().state, bench.control().limit_mw), (Autonomous, None));
}

#[tokio::test]
async fn a_controller_that_says_goodbye_is_silent_after_95_s_and_ends_the_failsafe_by_returning() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(Local).await;
    write(
        &mut line,
        Map::new().with(MY_CONSUMPTION_LIMIT, 3_000_000).with(FAILSAFE_CONSUMPTION_LIMIT, 4_200_000),
    )
    .await
    .unwrap();
    assert_eq!(line.say(Message::Control(Control::Close)).await, Some(Message::Control(Control::Close)));
    assert_eq!(line.read().await, None);
    bench.pass(94);
    assert_eq!(bench.control().state, Controlled);
    bench.pass(1);
    assert_eq!((bench.control().state, bench.control().limit_mw), (Failsafe, Some(3_000_000)));
    let _line = bench.connect(&zone).await;
    bench.pass(100_000);
    assert_eq!((bench.control().state, bench.control().limit_mw), (Controlled, Some(3_000_000)));
}

#[tokio::test]
async fn a_connection_that_falls_silent_is_probed_and_then_given_up() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    line.limit(5_000_000).await.unwrap();
    tokio::time::pause();
    let started = tokio::time::Instant::now();
    while bench.control().state != Failsafe {
        tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        assert!(started.elapsed().as_secs() <= 96);
    }
    tokio::time::resume();
    for number in [1, 2] {
        assert_eq!(line.next().await, Some(Message::Control(Control::Ping(number))));
    }
    assert!(matches!(line.next().await, Some(Message::Request(_))));
    assert_eq!((line.next().await, bench.control().limit_mw), (None, Some(5_000_000)));
}

#[tokio::test]
async fn a_restart_lifts_no_limit_and_keeps_its_end() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    line.command(SET_LIMIT, limit(5_000_000, 3).with("duration", 600)).await.unwrap();
    bench.device.set_override(1, true).unwrap();
    bench.pass(100);
    let bench = bench.restart().await;
    bench.pass(499);
    assert_eq!((bench.control().state, bench.control().limit_mw), (Failsafe, Some(5_000_000)));
    bench.pass(2);
    assert_eq!(bench.control().limit_mw, None);
}

#[tokio::test]
async fn a_restart_with_the_clock_at_1970_lifts_no_limit() {
    let mut bench = Bench::new().await;
    bench.join(Local).await.1.command(SET_LIMIT, limit(5_000_000, 3).with("duration", 600)).await.unwrap();
    bench.config.clock = mash::clock::Clock::manual(0);
    let bench = bench.restart().await;
    bench.pass(599);
    assert_eq!(bench.control().limit_mw, Some(5_000_000));
    bench.pass(1);
    assert_eq!(bench.control().limit_mw, None);
}

#[tokio::test]
async fn the_button_lifts_optimisation_but_not_protection_and_every_zone_sees_it() {
    let bench = Bench::new().await;
    let ((_, mut local), (_, mut grid)) = (bench.join(Local).await, bench.join(Grid).await);
    bench.device.set_override(1, true).unwrap();
    for (cause, binds) in [(0, true), (1, false), (2, true), (3, false), (4, false)] {
        let answer = grid.command(SET_LIMIT, limit(4_200_000, cause)).await.unwrap();
        assert_eq!(
            (answer.get("applied"), answer.int("rejectReason")),
            (Some(&binds.into()), (!binds).then_some(3))
        );
        assert_eq!(bench.control().limit_mw, binds.then_some(4_200_000), "cause {cause}");
    }
    assert_eq!(local.energy(CONTROL_STATE).await, 4.into());
    bench.device.set_override(1, false).unwrap();
    assert_eq!((bench.control().state, bench.control().limit_mw), (Controlled, Some(4_200_000)));
}

#[tokio::test]
async fn a_limit_above_the_rating_replaces_a_lower_one_as_the_rating() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    line.limit(5_000_000).await.unwrap();
    assert_eq!(line.limit(22_000_000).await.unwrap().get("applied"), Some(&true.into()));
    assert_eq!(bench.control().limit_mw, Some(11_000_000));
    line.command(SET_LIMIT, Map::new().with("consumptionLimit", Value::Null)).await.unwrap();
    assert_eq!(bench.control().limit_mw, None);
}

#[tokio::test]
async fn what_the_button_lifts_is_answered_as_not_in_force_and_binds_afterwards() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    assert_eq!(line.energy(OVERRIDE_REASON).await, Value::Null);
    bench.device.set_override(1, true).unwrap();
    assert_eq!(
        [line.energy(OVERRIDE_REASON).await, line.energy(OVERRIDE_DIRECTION).await],
        [3.into(), 0.into()]
    );
    let lifted = Ok(Map::new().with("success", false).with("rejectReason", 3));
    assert_eq!(line.command(PAUSE, Map::new()).await, lifted);
    assert_eq!(line.energy(PROCESS_STATE).await, 0.into());
    let phases = Map::new().with("phases", Map::new().with(0, 8000));
    assert_eq!(line.command(SET_CURRENT_LIMITS, phases.clone()).await, lifted);
    assert_eq!(send(&mut line, constraints(0, &[Some(2)]).operation()).await, lifted);
    let protecting = line.command(SET_CURRENT_LIMITS, phases.with("cause", 2)).await;
    assert_eq!(protecting, Ok(Map::new().with("success", true)));
    bench.device.set_override(1, false).unwrap();
    assert_eq!((bench.control().paused, bench.control().limit_mw), (true, Some(2_000_000)));
}

#[tokio::test]
async fn a_setting_keeps_the_button_from_lifting_anything_of_a_grid_zone() {
    let mut guarded = limits();
    guarded.override_lifts_grid = false;
    let bench =
        Bench::with(|config| config.endpoints[0] = config.endpoints[0].clone().with_limits(guarded)).await;
    let ((_, mut local), (_, mut grid)) = (bench.join(Local).await, bench.join(Grid).await);
    bench.device.set_override(1, true).unwrap();
    local.limit(1_000_000).await.unwrap();
    assert_eq!(grid.limit(6_000_000).await.unwrap().int("effectiveConsumptionLimit"), Some(6_000_000));
    grid.command(SET_SETPOINT, Map::new().with("consumptionSetpoint", 3_000_000)).await.unwrap();
    grid.command(PAUSE, Map::new()).await.unwrap();
    send(&mut grid, constraints(0, &[Some(5)]).operation()).await.unwrap();
    let control = bench.control();
    assert_eq!(
        (control.limit_mw, control.setpoint_mw, control.paused),
        (Some(5_000_000), Some(3_000_000), true)
    );
}
