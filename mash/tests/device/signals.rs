//! Constraints, prices and tariffs from several zones, through restarts, wrong clocks and bad input.

use mash::clock::DAY;
use mash::pki::ZoneType::{Grid, Local};
use mash::wire::ids::signals::*;
use mash::wire::ids::{feature, tariff};
use mash::wire::{ConstraintSlot, Map, Operation, PriceSlot, Signal, Slot, Status, Value};

use crate::bench::{Bench, Line, START};

/// Slots of 100 s, with these maxima in kW.
pub(crate) fn constraints(start: u64, maxima: &[Option<i64>]) -> Signal<ConstraintSlot> {
    let slot = |most: &Option<i64>| {
        let mut slot = ConstraintSlot::new(100);
        slot.consumption_max_mw = most.map(|most| most * 1_000_000);
        slot
    };
    Signal::new(0, start, maxima.iter().map(slot).collect())
}

fn prices(values: &[i32]) -> Signal<PriceSlot> {
    Signal::new(1, START, values.iter().map(|price| PriceSlot::new(900, *price)).collect())
}

pub(crate) async fn send(line: &mut Line, operation: Operation) -> Result<Map, Status> {
    line.ask(1, feature::SIGNALS, operation).await
}

/// The limit in kW now, and after each further 100 s.
fn limits<const N: usize>(bench: &Bench) -> [Option<i64>; N] {
    [(); N].map(|()| {
        let limit = bench.control().limit_mw.map(|limit| limit / 1_000_000);
        bench.pass(100);
        limit
    })
}

#[tokio::test]
async fn every_zones_constraints_bind_and_last_through_a_restart() {
    let bench = Bench::new().await;
    let ((_, mut local), (_, mut grid)) = (bench.join(Local).await, bench.join(Grid).await);
    send(&mut grid, constraints(START + 100, &[Some(8), None, Some(0)]).operation()).await.unwrap();
    send(&mut local, constraints(0, &[None, Some(9), Some(5), Some(5)]).operation()).await.unwrap();
    let outlook = bench.device.outlook(1).unwrap().controls;
    let ahead: Vec<_> = outlook.iter().map(|(from, control)| (from - START, control.limit_mw)).collect();
    assert_eq!(
        ahead,
        [(0, None), (100, Some(8_000_000)), (200, Some(5_000_000)), (300, Some(0)), (400, None)]
    );
    assert_eq!(limits(&bench), [None, Some(8)]);
    assert_eq!(limits(&bench.restart().await), [Some(5), Some(0), None]);
}

#[tokio::test]
async fn a_constraint_outlasts_the_failsafe_time_and_subscribers_hear_of_its_edges() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(Grid).await;
    send(&mut line, constraints(START + DAY, &[Some(4)]).operation()).await.unwrap();
    let bench = bench.restart().await;
    bench.pass(DAY - 1);
    let mut line = bench.connect(&zone).await;
    line.subscribe(feature::ENERGY_CONTROL, 1, 0).await.unwrap();
    bench.pass(1);
    assert_eq!(line.report().await.int(20), Some(4_000_000));
}

#[tokio::test]
async fn a_clock_that_steps_lifts_no_constraint() {
    for (start, step, expected) in [
        // One without a date is not moved at all.
        (0, 100, [Some(2), Some(9), Some(4), None, None]),
        (START, 100, [Some(2), Some(4), Some(4), None, None]),
        (START, -100, [Some(2), Some(2), Some(4), Some(4), None]),
        (START, 9000, [Some(2), Some(9), Some(4), None, None]),
    ] {
        let bench = Bench::new().await;
        let (_, mut line) = bench.join(Local).await;
        send(&mut line, constraints(start, &[Some(2), Some(9), Some(4)]).operation()).await.unwrap();
        bench.config.clock.set(START.saturating_add_signed(step));
        assert_eq!(limits(&bench), expected, "{start} {step}");
    }
}

#[tokio::test]
async fn after_a_reboot_every_slot_binds_that_may_be_running() {
    for (date, expected) in [
        (START, [Some(9), Some(7), Some(2), Some(8), None]),
        (START + 100, [Some(7), Some(2), Some(2), Some(8), None]),
        (0, [Some(2), Some(2), Some(2), Some(8), None]),
    ] {
        let bench = Bench::new().await;
        let signal = constraints(0, &[Some(9), Some(7), Some(2), Some(8)]);
        send(&mut bench.join(Local).await.1, signal.operation()).await.unwrap();
        assert_eq!(limits(&bench.reboot(date).await), expected, "{date}");
    }
}

#[tokio::test]
async fn a_bad_signal_is_refused_and_leaves_the_last_in_force() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    send(&mut line, constraints(0, &[Some(3)]).operation()).await.unwrap();
    let lasting = |seconds| Signal::new(0, 0, vec![ConstraintSlot::new(seconds); 2]);
    let mut ended = constraints(START + 50, &[None]);
    ended.valid_until = Some(START + 50);
    for signal in [
        constraints(0, &[]),
        constraints(0, &[None; 97]),
        constraints(u64::MAX, &[None]),
        constraints(START * 1000, &[None]),
        constraints(START - 100, &[None]),
        constraints(0, &[Some(-1)]),
        constraints(0, &[Some(1_000_000)]),
        lasting(0),
        lasting(u32::MAX),
        ended,
    ] {
        assert_eq!(send(&mut line, signal.operation()).await, Err(Status::CONSTRAINT_ERROR), "{signal:?}");
    }
    let good = constraints(0, &[None]).parameters();
    for (command, parameters) in [
        (SEND_CONSTRAINT_SIGNAL, good.clone().with("startTime", -1)),
        (SEND_CONSTRAINT_SIGNAL, good.with("slots", Value::array([Map::new().with("duration", u64::MAX)]))),
        (CLEAR_SIGNALS, Map::new().with("signalType", "prices")),
        (CLEAR_SIGNALS, Map::new().with(1, "price")),
    ] {
        assert_eq!(
            send(&mut line, Operation::Invoke { command, parameters }).await,
            Err(Status::INVALID_PARAMETER)
        );
    }
    assert_eq!(limits(&bench), [Some(3)]);
}

#[tokio::test]
async fn prices_go_by_priority_with_their_own_zones_tariff() {
    let bench = Bench::new().await;
    let ((_, mut local), (_, mut grid)) = (bench.join(Local).await, bench.join(Grid).await);
    for (line, price, currency) in [(&mut grid, -5, "CHF"), (&mut local, 7, "EUR")] {
        send(line, prices(&[price]).operation()).await.unwrap();
        let parameters = Map::new().with("currency", currency);
        line.ask(1, feature::TARIFF, Operation::Invoke { command: tariff::SET_TARIFF, parameters })
            .await
            .unwrap();
    }
    let in_force =
        |bench: &Bench| bench.device.outlook(1).map(|all| (all.prices.unwrap(), all.currency.unwrap()));
    assert_eq!(in_force(&bench), Some((prices(&[-5]), "CHF".into())));
    let parameters = Map::new().with("signalType", "price");
    let cleared = send(&mut grid, Operation::Invoke { command: CLEAR_SIGNALS, parameters }).await;
    assert_eq!(cleared, Ok(Map::new().with("cleared", 1)));
    assert_eq!(in_force(&bench.restart().await), Some((prices(&[7]), "EUR".into())));
}

#[tokio::test]
async fn full_signals_of_two_kinds_are_cut_to_fit_a_frame_and_each_alone_is_whole() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(Local).await;
    let (mut price, mut bounds) = (prices(&[250_000; 96]), constraints(0, &[Some(11); 96]));
    for (price, bounds) in price.slots.iter_mut().zip(&mut bounds.slots) {
        (price.price_level, price.renewable_percent, price.co2_intensity) = (Some(0), Some(0), Some(0));
        (bounds.consumption_min_mw, bounds.production_max_mw, bounds.production_min_mw) =
            (Some(0), Some(0), Some(0));
    }
    send(&mut line, price.operation()).await.unwrap();
    send(&mut line, bounds.operation()).await.unwrap();
    let primed = line.subscribe(feature::SIGNALS, 0, 0).await.unwrap();
    let some =
        PriceSlot::list_from(primed.get(2).unwrap().as_map().unwrap().get(PRICE_SLOTS).unwrap()).unwrap();
    assert!(some.len() > 48 && price.slots.starts_with(&some));
    let alone = send(&mut line, Operation::Read(vec![CONSTRAINT_SLOTS])).await.unwrap();
    assert_eq!(ConstraintSlot::list_from(alone.get(CONSTRAINT_SLOTS).unwrap()), Ok(bounds.slots));
}
