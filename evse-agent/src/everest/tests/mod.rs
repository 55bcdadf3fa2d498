//! Restarts and faults on virtual time, with real connectors and cars, and a scripted EVerest.

mod scripted;
mod station;

use std::time::Duration;

use slac::{Event, Pilot, State};

use scripted::{Mode, Signal, Stage};
use station::{Setup, Station};

const SECOND: Duration = Duration::from_secs(1);
/// Room for TT_EVSE_SLAC_init and an E/F step, which is how a silent car is woken at the latest.
const PATIENCE: Duration = Duration::from_secs(80);

const FULL: Setup =
    Setup { modes: [Mode::AcFivePercent, Mode::Dc], has_manager_api: true, cars_retry: true, settings: "" };
const SLAC_ALONE: Setup = Setup { has_manager_api: false, ..FULL };

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outage {
    Everest,
    /// It takes EVerest with it.
    Broker,
    Agent,
    /// The agent's alone.
    Connection,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Phase {
    Empty,
    Waiting,
    Matching,
    Linked,
    Charging,
    Paused,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Stays,
    Leaves,
    Changes,
}

fn both(holds: impl Fn(&Station, usize) -> bool) -> impl Fn(&Station) -> bool {
    move |station| holds(station, 0) && holds(station, 1)
}

fn is_at(station: &Station, number: usize, stage: Stage) -> bool {
    station.bays[number].everest.as_ref().is_some_and(|everest| everest.stage == stage)
}

fn is_linked(station: &Station, number: usize) -> bool {
    let bay = &station.bays[number];
    bay.car.as_ref().is_some_and(|car| car.is_linked)
        && bay.everest.as_ref().is_some_and(|everest| everest.link_ready)
}

fn want_power(station: &mut Station, wants_power: bool) {
    station.bays.iter_mut().flat_map(|bay| &mut bay.car).for_each(|car| car.wants_power = wants_power);
}

fn count(station: &Station, number: usize, event: &Event) -> usize {
    station.bays[number].events.iter().filter(|seen| *seen == event).count()
}

fn station_in(phase: Phase, setup: Setup) -> Station {
    let mut station = Station::new(setup);
    if phase >= Phase::Waiting {
        (0..2).for_each(|number| station.plug(number, true));
        station.run_for(SECOND);
    }
    if phase >= Phase::Matching {
        (0..2).for_each(|number| station.release(number));
        assert!(station.run_until(SECOND, both(|station, number| station.status(number).runs == 1)));
    }
    if phase >= Phase::Linked {
        assert!(station.run_until(PATIENCE, both(is_linked)));
        station.run_for(SECOND);
    }
    if phase >= Phase::Charging {
        want_power(&mut station, true);
        assert!(station.run_until(PATIENCE, both(|station, number| is_at(station, number, Stage::Charging))));
        station.run_for(SECOND);
    }
    if phase == Phase::Paused {
        want_power(&mut station, false);
        station.run_for(SECOND);
        for number in 0..2 {
            if station.everest(number).signal == Signal::FivePercent {
                station.everest(number).pause_link();
            }
        }
        station.run_for(SECOND);
    }
    station
}

fn run_case(setup: Setup, outage: Outage, phase: Phase, fate: Fate) {
    let case = format!("{outage:?} {phase:?} {fate:?} {setup:?}");
    let mut station = station_in(phase, setup);
    match outage {
        Outage::Everest => station.stop_everest(),
        Outage::Broker => {
            station.stop_everest();
            station.disconnect();
        }
        Outage::Agent => station.stop_agent(),
        Outage::Connection => station.disconnect(),
    }
    if fate != Fate::Stays {
        (0..2).for_each(|number| station.unplug(number));
    }
    station.run_for(SECOND);
    if fate == Fate::Changes {
        (0..2).for_each(|number| station.plug(number, true));
    }
    (0..2).for_each(|number| station.release(number));
    let strangers = station.bays[0].car.is_none().then(|| [0, 1].map(|number| station.add_stranger(number)));
    station.run_for(SECOND * 2);
    match outage {
        Outage::Everest => station.start_everest(),
        Outage::Broker => {
            station.connect();
            station.run_for(SECOND);
            station.start_everest();
        }
        Outage::Agent => station.start_agent(),
        Outage::Connection => station.connect(),
    }
    if let Some(strangers) = strangers {
        station.run_for(SECOND * 5);
        for (number, stranger) in strangers.into_iter().enumerate() {
            assert!(
                !station.bays[number].names.contains(&station.name(stranger)),
                "a stranger is named: {case}"
            );
            // With nobody to ask whether the sleeping car has left, its match stands and shuts strangers out.
            let holds_match =
                !setup.has_manager_api && (outage, phase) == (Outage::Connection, Phase::Paused);
            let state = station.status(number).state;
            assert!(state == State::Unoccupied || holds_match && state == State::Paused, "{state:?}: {case}");
            station.send_away(number, stranger);
            station.plug(number, true);
            station.release(number);
        }
    }
    want_power(&mut station, true);
    for number in 0..2 {
        let needs_link = setup.modes[number] == Mode::Dc || setup.cars_retry && setup.has_manager_api;
        let charges = |station: &Station| {
            is_at(station, number, Stage::Charging) && (!needs_link || is_linked(station, number))
        };
        assert!(station.run_until(PATIENCE, charges), "connector {number} strands its car: {case}");
        let name = station.name(station.bays[number].car.as_ref().unwrap().station);
        assert_eq!(station.everest(number).payer, Some(name), "{case}");
    }
}

fn run_matrix(setup: Setup) {
    for outage in [Outage::Everest, Outage::Broker, Outage::Agent, Outage::Connection] {
        for phase in
            [Phase::Empty, Phase::Waiting, Phase::Matching, Phase::Linked, Phase::Charging, Phase::Paused]
        {
            for fate in [Fate::Stays, Fate::Leaves, Fate::Changes] {
                run_case(setup, outage, phase, fate);
            }
        }
    }
}

#[test]
fn no_restart_strands_a_car_or_names_a_stranger() {
    run_matrix(FULL);
}

#[test]
fn nor_does_it_without_five_percent_or_with_cars_that_wait_to_be_woken() {
    run_matrix(Setup { modes: [Mode::Ac, Mode::Dc], cars_retry: false, ..FULL });
}

#[test]
fn nor_does_it_with_the_slac_module_alone() {
    run_matrix(SLAC_ALONE);
}

#[test]
fn a_paused_car_that_never_asks_again_is_woken_with_the_slac_module_alone() {
    let mut station = station_in(Phase::Paused, Setup { cars_retry: false, ..SLAC_ALONE });
    station.stop_agent();
    station.start_agent();
    station.run_for(SECOND * 100);
    want_power(&mut station, true);
    assert!(station.run_until(SECOND * 40, |station| is_at(station, 1, Stage::Charging)));
}

#[test]
fn a_restarted_agent_learns_the_pilot_at_once() {
    for (phase, pilot) in [(Phase::Empty, Pilot::A), (Phase::Waiting, Pilot::B), (Phase::Charging, Pilot::C)]
    {
        let mut station = station_in(phase, Setup { modes: [Mode::Ac; 2], ..FULL });
        station.stop_agent();
        station.start_agent();
        assert!(
            station.run_until(SECOND + SECOND / 10, both(|station, number| station.bays[number].pilot_known))
        );
        assert_eq!(station.status(0).pilot, pilot);
    }
}

#[test]
fn a_link_outlasts_the_agents_own_connection() {
    for setup in [FULL, SLAC_ALONE] {
        let mut station = station_in(Phase::Charging, setup);
        station.disconnect();
        station.run_for(SECOND * 3);
        station.connect();
        station.run_for(SECOND * 30);
        assert!(both(
            |station, number| is_linked(station, number) && station.status(number).counters.matches == 1
        )(&station));
        assert_eq!(station.everest(0).names.len(), 1);
    }
}

#[test]
fn a_silent_everest_makes_the_pilot_unknown() {
    let mut station = station_in(Phase::Waiting, FULL);
    station.stop_everest();
    station.run_for(SECOND * 4);
    assert_eq!((station.bays[0].pilot_known, station.status(0).state), (false, State::Unoccupied));
}

#[test]
fn a_car_that_gave_up_while_everest_was_down_is_woken_after_ten_seconds() {
    let mut station = Station::new(Setup { modes: [Mode::Ac; 2], ..FULL });
    station.stop_everest();
    station.plug(0, true);
    station.release(0);
    station.run_for(SECOND * 20);
    station.start_everest();
    assert!(station.run_until(SECOND * 18, |station| is_linked(station, 0)));
}

#[test]
fn a_car_without_a_modem_charges_by_card_whatever_restarts() {
    for restart in [Station::start_agent, Station::start_everest, |_: &mut Station| ()] {
        let mut station = Station::new(Setup { modes: [Mode::AcFivePercent, Mode::Ac], ..FULL });
        (0..2).for_each(|number| station.plug(number, false));
        want_power(&mut station, true);
        station.run_for(SECOND);
        restart(&mut station);
        station.run_for(SECOND);
        (0..2).for_each(|number| station.everest(number).present("card"));
        assert!(
            station.run_until(SECOND * 30, both(|station, number| is_at(station, number, Stage::Charging)))
        );
    }
}

#[test]
fn a_car_that_never_asks_gets_two_error_routines_in_one_plug_in() {
    for setup in [FULL, SLAC_ALONE] {
        let mut station = station_in(Phase::Waiting, setup);
        station.run_for(SECOND * 300);
        assert_eq!((station.everest(1).error_routines, count(&station, 1, &Event::Plugged)), (2, 1));
    }
}

#[test]
fn a_key_without_a_link_brings_the_error_routine_at_tt_match_join() {
    let mut station = station_in(Phase::Matching, FULL);
    assert!(station.run_until(SECOND, |station| station.status(1).state == State::Matched));
    let car = station.bays[1].car.as_ref().unwrap().station;
    station.send_away(1, car);
    assert!(
        station
            .run_until(SECOND * 13, |station| station.bays[1].everest.as_ref().unwrap().error_routines == 1)
    );
}

#[test]
fn an_early_card_ends_five_percent_only_if_matching_counts_from_the_first_request() {
    for (settings, signal) in [("", Signal::FivePercent), ("matching_from = 'first_request'", Signal::F)] {
        let mut station = station_in(Phase::Waiting, Setup { settings, ..FULL });
        station.everest(0).present("card");
        station.run_for(SECOND * 2);
        assert_eq!(station.everest(0).signal, signal);
    }
}

#[test]
fn the_session_shows_charging_and_everests_own_step_is_no_unplug() {
    for (setup, charging) in [(FULL, Pilot::C), (SLAC_ALONE, Pilot::B)] {
        let mut station = station_in(Phase::Charging, Setup { modes: [Mode::Ac; 2], ..setup });
        assert_eq!(station.status(0).pilot, charging);
        station.everest(0).step_by_itself();
        station.run_for(SECOND * 2);
        assert_eq!(station.status(0).pilot, Pilot::F);
        station.run_for(SECOND * 20);
        assert_eq!((station.status(0).pilot, count(&station, 0, &Event::Unplugged)), (charging, 0));
        station.unplug(0);
        station.run_for(SECOND / 2);
        assert_eq!(count(&station, 0, &Event::Unplugged), 1);
    }
}

#[test]
fn the_cars_address_can_be_withheld() {
    let station = station_in(Phase::Linked, Setup { settings: "publish_mac = false", ..FULL });
    assert!(station.bays.iter().all(|bay| bay.names.is_empty()));
}
