//! The car's state machine.

use mme::{Header, MmType};
use sim::{CarModel, Happening, ModemFault, Simulation, Station};
use slac::Pilot;
use slac::car::{Event, Failure};

use crate::{bench, car_events, millis};

/// A second charger, with a car of its own plugged in, that hears ours too.
fn add_neighbour(sim: &mut Simulation, car: Station, attenuation_db: u8) -> Station {
    let neighbour = sim.add_charger(slac::Config::default()).expect("the defaults are in range");
    sim.set_pilot(neighbour, Pilot::B);
    sim.couple(car, neighbour, attenuation_db);
    neighbour
}

fn drop_all(sim: &mut Simulation, mmtype: MmType) {
    sim.filter_line(move |_, _, frame| Header::parse(frame).is_ok_and(|header| header.mmtype != mmtype));
}

fn first_failure(sim: &mut Simulation) -> Option<Failure> {
    let failure = |event| if let Event::Failed(failure) = event { Some(failure) } else { None };
    car_events(&sim.run_for(millis(14_000))).into_iter().find_map(failure)
}

#[test]
fn waits_for_its_own_chargers_late_report_although_a_neighbour_is_loud_enough() {
    let mut sim = Simulation::new(1);
    let mut slow = slac::Config::default();
    slow.report_delay = millis(400);
    let (charger, car) = (sim.add_charger(slow).unwrap(), sim.add_car(&CarModel::default()));
    let neighbour = add_neighbour(&mut sim, car, 40);
    sim.plug(car, charger, 25);
    sim.run_for(millis(2000));
    assert!(sim.is_linked(car, charger) && !sim.is_linked(car, neighbour));
}

#[test]
fn finds_its_cable_by_toggling_the_pilot_when_the_neighbour_is_louder() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    add_neighbour(&mut sim, car, 53);
    sim.plug(car, charger, 57);
    let events = car_events(&sim.run_for(millis(8000)));
    assert!(events.contains(&Event::Pilot(Pilot::C)), "{events:?}");
    assert!(sim.is_linked(car, charger), "{events:?}");
}

#[test]
fn asks_three_times_per_attempt_and_gives_up_after_ten_seconds() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    sim.plug(car, charger, 95);
    let records = sim.run_for(millis(20_000));
    let events = car_events(&records);
    let attempts = events.iter().filter(|event| **event == Event::Failed(Failure::NoCharger)).count();
    let requests = records.iter().filter(|record| record.station == car && record.frame().is_some()).count();
    assert_eq!((attempts, requests, events.last()), (11, 33, Some(&Event::GaveUp)));
}

#[test]
fn names_the_step_that_failed() {
    let cases = [
        (MmType::SLAC_PARM_CNF, 25, Failure::NoCharger),
        (MmType::ATTEN_CHAR_IND, 25, Failure::NoReport),
        (MmType::VALIDATE_CNF, 70, Failure::TooFaint),
        (MmType::VALIDATE_CNF, 55, Failure::NotValidated),
        (MmType::SLAC_MATCH_CNF, 25, Failure::NoKey),
    ];
    for (lost, attenuation_db, failure) in cases {
        let (mut sim, charger, car) = bench(1, &CarModel::default());
        drop_all(&mut sim, lost);
        sim.plug(car, charger, attenuation_db);
        assert_eq!(first_failure(&mut sim), Some(failure));
    }
}

#[test]
fn names_its_own_modems_faults() {
    for (fault, failure) in
        [(ModemFault::RefuseKeys(99), Failure::KeyNotLoaded), (ModemFault::NoLink, Failure::NoLink)]
    {
        let (mut sim, charger, car) = bench(1, &CarModel::default());
        sim.break_modem(car, fault);
        sim.plug(car, charger, 25);
        assert_eq!(first_failure(&mut sim), Some(failure));
    }
}

#[test]
fn matches_again_when_the_charger_ends_the_link() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    sim.plug(car, charger, 25);
    sim.run_for(millis(1500));
    let first_key = sim.modem(car).key().cloned();
    sim.command(charger, slac::Command::Terminate).unwrap();
    assert_eq!(car_events(&sim.run_for(millis(5000))).first(), Some(&Event::LinkDown));
    assert!(sim.is_linked(car, charger) && sim.modem(car).key() != first_key.as_ref());
}

#[test]
fn both_modems_get_the_lower_power_of_two_amplitude_maps_until_the_unplug() {
    let mut model = CarModel::default();
    model.config.amplitude_map = Some(vec![0, 9, 2, 0]);
    let (mut sim, charger, car) = bench(1, &model);
    sim.command(charger, slac::Command::SetAmplitudeMap(Some(vec![5, 1, 2, 0]))).unwrap();
    sim.plug(car, charger, 25);
    sim.run_for(millis(2500));
    assert_eq!([car, charger].map(|station| sim.modem(station).amplitude_map()), [[5, 9, 2, 0]; 2]);
    sim.unplug(car);
    sim.run_for(millis(1000));
    assert_eq!(sim.modem(car).amplitude_map(), [0; 4]);
}

#[test]
fn an_e_f_step_wakes_a_car_that_has_given_up() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    sim.plug(car, charger, 25);
    sim.command_car(car, slac::car::Command::Sleep);
    let step = sim
        .run_until(millis(120_000), |record| record.what == Happening::Charger(slac::Event::EfStepRequested));
    assert!(step.is_some());
    sim.run_for(millis(6000));
    assert!(sim.is_linked(car, charger));
}
