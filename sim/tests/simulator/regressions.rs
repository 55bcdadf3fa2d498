//! Faults that the campaign found in the connector, each in its shortest form.

use sim::{CarModel, Happening, ModemConfig, ModemFault, Record, Role, Simulation, Station};
use slac::car::Event;
use slac::{Command, Config, Connector, ModemKind, Pilot};

use crate::{bench, car_events, millis};

/// Runs until the car has a link, which must take no further attempt.
#[track_caller]
fn assert_links_at_once(sim: &mut Simulation, car: Station, charger: Station) {
    let events = car_events(&sim.run_for(millis(3000)));
    let has_failed = events.iter().any(|event| matches!(event, Event::Failed(_)));
    assert!(sim.is_linked(car, charger) && !has_failed, "{events:?}");
}

#[test]
fn a_lumissil_modem_that_has_shown_its_word_for_success_is_understood_when_it_refuses() {
    let (mut sim, mut modem) = (Simulation::new(1), ModemConfig::new(Role::Charger));
    modem.kind = ModemKind::Lumissil;
    let (charger, car) = (sim.add_station(modem), sim.add_car(&CarModel::default()));
    let connector = Connector::new(Config::default(), sim.address(charger), sim.rng(), sim.now());
    sim.install_charger(charger, connector.unwrap());
    sim.plug(car, charger, 25);
    assert_links_at_once(&mut sim, car, charger);

    sim.break_modem(charger, ModemFault::RefuseKeys(2));
    sim.command(charger, Command::Terminate).unwrap();
    sim.run_for(millis(100));
    assert!(!sim.status(charger).unwrap().key_loaded);
    sim.run_for(millis(5000));
    assert!(sim.is_linked(car, charger));
}

/// A charger whose modem has just ignored one car's sounds twice. The second run ends in 200 ms.
fn after_deafness() -> (Simulation, Station, Station) {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    sim.break_modem(charger, ModemFault::NoProfiles);
    let neighbour = sim.add_car(&CarModel::default());
    sim.set_pilot(charger, Pilot::B);
    sim.couple(neighbour, charger, 50);
    sim.command_car(neighbour, slac::car::Command::Plug);
    sim.run_until(millis(5000), |record| matches!(record.what, Happening::Car(Event::Failed(_))));
    sim.run_for(millis(1350));
    sim.command_car(neighbour, slac::car::Command::Unplug);
    (sim, charger, car)
}

#[test]
fn a_modem_that_hears_again_is_not_restarted_under_a_car_that_has_just_asked() {
    let (mut sim, charger, car) = after_deafness();
    let model = CarModel::named("audi-q4").unwrap();
    let machine = slac::car::Car::new(model.config.clone(), sim.address(car), sim.rng());
    sim.install_car(car, machine, &model);
    sim.heal_modem(charger);
    sim.plug(car, charger, 25);
    assert_links_at_once(&mut sim, car, charger);
    assert_eq!(sim.status(charger).unwrap().counters.modem_resets, 0);
}

#[test]
fn a_station_that_only_ever_asks_does_not_keep_a_deaf_modem_from_its_restart() {
    let (mut sim, charger, car) = after_deafness();
    sim.couple(car, charger, 50);
    let request = mme::Frame::new(mme::BROADCAST, sim.address(car), mme::SlacParmReq::default()).encode();
    (0..40).for_each(|number| sim.send(car, millis(50) * number, request.clone()));
    sim.run_for(millis(1000));
    assert_eq!(sim.status(charger).unwrap().counters.modem_resets, 1);
}

#[test]
fn keys_that_the_modem_missed_long_ago_do_not_slow_down_the_next() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    for _ in 0..4 {
        sim.plug(car, charger, 25);
        assert_links_at_once(&mut sim, car, charger);
        sim.break_modem(charger, ModemFault::MissKeys(2));
        sim.unplug(car);
        let is_a_load = |record: &Record| record.station == charger && matches!(record.what, Happening::KeyLoaded(_));
        assert_eq!(sim.run_for(millis(1500)).into_iter().filter(is_a_load).count(), 1);
    }
}
