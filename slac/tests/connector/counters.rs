//! The status, and what is counted when frames are dropped.

use mme::{BROADCAST, Frame, MacAddr, MmType, SlacParmReq};
use slac::{Command, DropCause, Event, Pilot, Run, State};

use crate::bench::*;

/// Leaves the answer in the connector.
fn request_undrained(bench: &mut Bench) {
    let request = Frame::new(BROADCAST, CAR.pev_mac, SlacParmReq { run_id: CAR.run_id, suites: None });
    bench.connector.handle_frame(&request.encode(), bench.now);
}

#[test]
fn the_status_follows_a_plug_in_and_counts_its_frames_and_failures() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(1000);
    assert_eq!(bench.connector.state(), State::Unoccupied);
    bench.pilot(Pilot::B);
    let before = bench.connector.status().counters;
    bench.request(STRANGER);
    bench.request(STRANGER);
    let after = bench.connector.status().counters;
    assert_eq!(after.frames_received - before.frames_received, 2);
    assert_eq!(after.frames_sent, bench.sent.len() as u64);

    bench.wait(2000);
    bench.match_car(CAR);
    let status = bench.connector.status();
    assert_eq!((status.counters.failures, status.run, status.secure), (1, Some(CAR), false));
}

#[test]
fn frames_that_nobody_collects_give_way_and_are_counted() {
    let mut bench = Bench::plugged();
    assert_eq!(bench.dropped(DropCause::Overflow), 0);
    (0..1000).for_each(|_| request_undrained(&mut bench));
    let kept = std::iter::from_fn(|| bench.connector.poll_transmit()).count() as u64;
    assert!(kept < 1000);
    assert_eq!(bench.dropped(DropCause::Overflow), 1000 - kept);
}

#[test]
fn what_was_due_on_a_lost_interface_is_not_sent_on_the_next() {
    let mut bench = Bench::plugged();
    request_undrained(&mut bench);
    bench.command(Command::InterfaceUp(NEIGHBOUR));
    assert_eq!(bench.count(MmType::SLAC_PARM_CNF), 0);
}

#[test]
fn a_request_from_no_stations_address_is_not_answered() {
    let mut bench = Bench::plugged();
    for pev_mac in [BROADCAST, MacAddr::zero(), MacAddr(1, 0, 0x5E, 0, 0, 1)] {
        bench.request(Run { pev_mac, ..CAR });
    }
    assert_eq!((bench.answers().count(), bench.dropped(DropCause::BadField)), (0, 3));
}

#[test]
fn sounds_in_state_a_and_profiles_after_the_report_are_dropped_for_those_causes() {
    let mut bench = Bench::cold(|_| {});
    bench.wait(1000);
    bench.bare_sound(CAR, 9);
    assert_eq!(bench.dropped(DropCause::Unoccupied), 1);

    let mut bench = Bench::plugged();
    bench.measure(CAR);
    bench.acknowledge(CAR);
    assert_eq!(bench.dropped(DropCause::UnknownRun), 0);
    bench.profile(CAR, 25);
    assert_eq!(bench.dropped(DropCause::StrayProfile), 1);
}

#[test]
fn events_name_their_run_and_the_states_have_the_manuals_names() {
    let mut bench = Bench::plugged();
    bench.request(STRANGER);
    bench.wait(2000);
    bench.link(CAR);
    let run_of = |name| bench.events.iter().find(|event| event.name() == name).and_then(Event::run);
    assert_eq!(["failed", "matched", "state"].map(run_of), [Some(STRANGER), Some(CAR), None]);
    let state =
        |event: &Event| if let Event::StateChanged(state) = event { Some(state.name()) } else { None };
    let states: Vec<_> = bench.events.iter().filter_map(state).collect();
    assert_eq!(states, ["matching", "unmatched", "matching", "matched", "linked"]);
}
