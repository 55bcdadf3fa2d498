//! Faults that the campaign found in the connector, each in its shortest form.

use mme::{AttenProfileInd, BROADCAST, Frame, MacAddr};
use sim::{CarModel, Happening, ModemConfig, ModemFault, Record, Role, Simulation, Station};
use slac::car::Event;
use slac::{Command, Config, Connector, ModemKind, Pilot};

use crate::{bench, car_events, millis};

/// Runs until the car has a link, which must take no further attempt.
#[track_caller]
fn assert_links_at_once(sim: &mut Simulation, car: Station, charger: Station) {
    let events = car_events(&sim.run_for(millis(6000)));
    let has_failed = events.iter().any(|event| matches!(event, Event::Failed(_)));
    assert!(sim.is_linked(car, charger) && !has_failed, "{events:?}");
}

fn lumissil_bench(model: &CarModel) -> (Simulation, Station, Station) {
    let (mut sim, mut modem) = (Simulation::new(1), ModemConfig::new(Role::Charger));
    modem.kind = ModemKind::Lumissil;
    let (charger, car) = (sim.add_station(modem), sim.add_car(model));
    let connector = Connector::new(Config::default(), sim.address(charger), sim.rng(), sim.now());
    sim.install_charger(charger, connector.expect("the defaults are in range"));
    (sim, charger, car)
}

#[test]
fn a_lumissil_modem_that_has_shown_its_word_for_success_is_understood_when_it_refuses() {
    let (mut sim, charger, car) = lumissil_bench(&CarModel::default());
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
    // Only a modem that has settled can be called deaf.
    sim.run_for(millis(11_000));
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
    let request = Frame::new(BROADCAST, sim.address(car), mme::SlacParmReq::default()).encode();
    (0..40).for_each(|number| sim.send(car, millis(50) * number, request.clone()));
    sim.run_for(millis(1000));
    assert_eq!(sim.status(charger).unwrap().counters.modem_resets, 1);
}

#[test]
fn keys_that_the_modem_missed_earlier_do_not_slow_down_the_next() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    for _ in 0..4 {
        sim.plug(car, charger, 25);
        sim.run_for(millis(1000));
        assert!(sim.is_linked(car, charger));
        sim.break_modem(charger, ModemFault::MissKeys(2));
        sim.unplug(car);
        let is_a_load =
            |record: &Record| record.station == charger && matches!(record.what, Happening::KeyLoaded(_));
        assert_eq!(sim.run_for(millis(1500)).into_iter().filter(is_a_load).count(), 1);
    }
}

fn validating_car() -> CarModel {
    let mut model = CarModel::default();
    model.config.always_validate = true;
    model
}

fn run_until_a_toggle(sim: &mut Simulation) {
    let toggle = sim.run_until(millis(3000), |record| record.what == Happening::Car(Event::Pilot(Pilot::C)));
    assert!(toggle.is_some());
}

#[test]
fn a_car_that_restarts_while_it_validates_is_counted_afresh() {
    for seed in 0..8 {
        let (mut sim, charger, car) = bench(seed, &validating_car());
        sim.plug(car, charger, 25);
        run_until_a_toggle(&mut sim);
        sim.command_car(car, slac::car::Command::Restart);
        let records = sim.run_for(millis(4000));
        let counts =
            records.iter().filter(|it| matches!(it.what, Happening::Charger(slac::Event::Validated { .. })));
        assert_eq!((counts.count(), sim.is_linked(car, charger)), (1, true), "seed {seed}");
    }
}

#[test]
fn a_car_waits_its_turn_while_the_charger_counts_for_a_neighbour() {
    for seed in 0..8 {
        let (mut sim, charger, car) = bench(seed, &validating_car());
        let neighbour = sim.add_car(&validating_car());
        sim.set_pilot(charger, Pilot::B);
        sim.couple(neighbour, charger, 55);
        sim.command_car(neighbour, slac::car::Command::Plug);
        run_until_a_toggle(&mut sim);
        sim.command_car(neighbour, slac::car::Command::Unplug);
        sim.plug(car, charger, 25);
        assert_links_at_once(&mut sim, car, charger);
    }
}

#[test]
fn profiles_from_before_the_modem_was_known_count_only_if_they_were_its_own() {
    for is_forged in [false, true] {
        let mut sim = Simulation::new(1);
        let (charger, car) = (sim.add_charger(Config::default()).unwrap(), sim.add_car(&CarModel::default()));
        // The first key goes missing, so the modem is known only after half a second.
        sim.break_modem(charger, ModemFault::MissKeys(1));
        sim.plug(car, charger, 25);
        if is_forged {
            sim.break_modem(charger, ModemFault::NoProfiles);
            let profile = AttenProfileInd { pev_mac: sim.address(car), groups: vec![5; 58] };
            sim.send(car, millis(200), Frame::new(BROADCAST, MacAddr(2, 9, 9, 9, 9, 9), profile).encode());
        }
        sim.run_for(millis(1200));
        assert_eq!(sim.status(charger).unwrap().counters.matches, u64::from(!is_forged));
    }
}

#[test]
fn a_modem_that_fails_before_it_has_answered_any_question_is_still_brought_back() {
    let (mut sim, mut model) = (Simulation::new(1), CarModel::default());
    model.config.timing.rest = Some(millis(1000));
    let (charger, car) = (sim.add_charger(Config::default()).unwrap(), sim.add_car(&model));
    sim.plug(car, charger, 25);
    sim.run_until(millis(10), |record| matches!(record.what, Happening::KeyLoaded(_)));
    // The questions that followed the key get no answer.
    sim.break_modem(charger, ModemFault::Hang(millis(15_000)));
    sim.run_for(millis(14_000));
    assert_eq!(sim.status(charger).unwrap().modem_fault, Some(slac::Reason::ModemSilent));
    sim.run_for(millis(6000));
    assert!(sim.is_linked(car, charger));
}

#[test]
fn runs_that_lost_their_profiles_do_not_restart_a_modem_that_measures_others() {
    let (mut sim, charger, car) = bench(1, &CarModel::default());
    sim.set_pilot(charger, Pilot::B);
    for number in 0..3 {
        let (pev_mac, run_id) = (MacAddr(2, 9, 9, 9, 9, number), mme::RunId::default());
        sim.deliver(charger, Frame::new(BROADCAST, pev_mac, mme::SlacParmReq::default()).encode());
        let sound = mme::MnbcSoundInd { count: 9, run_id, ..Default::default() };
        sim.deliver(charger, Frame::new(BROADCAST, pev_mac, sound).encode());
    }
    // It is measured, and then leaves.
    sim.plug(car, charger, 25);
    sim.run_for(millis(200));
    sim.command_car(car, slac::car::Command::Sleep);
    sim.run_for(millis(3000));
    assert_eq!(sim.status(charger).unwrap().counters.modem_resets, 0);
}

#[test]
fn a_modem_that_dies_right_after_its_first_match_is_restarted() {
    let mut model = CarModel::default();
    model.config.timing.rest = Some(millis(1000));
    // Unlike Qualcomm's, its bootloader does not announce itself.
    let (mut sim, charger, car) = lumissil_bench(&model);
    sim.plug(car, charger, 25);
    sim.run_until(millis(1000), |record| matches!(record.what, Happening::Car(Event::Matched { .. })));
    sim.break_modem(charger, ModemFault::Bootloader);
    // It gets 10 s to settle, and 10 s to boot.
    sim.run_for(millis(30_000));
    assert!(sim.is_linked(car, charger));
}
