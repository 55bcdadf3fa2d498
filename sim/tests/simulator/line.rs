//! Cables, crosstalk and impairments.

use mme::{BROADCAST, Frame, Message, MnbcSoundInd};
use sim::{CarModel, Impairments, ModemConfig, Role, Simulation};

use crate::{car_events, millis, received};

/// Sends 250 numbered sounds 2 ms apart, and returns what the charger's host gets.
fn sound(attenuation_db: u8, impairments: Impairments) -> Vec<Message> {
    let mut sim = Simulation::new(5);
    let [car, charger] = [Role::Car, Role::Charger].map(|role| sim.add_station(ModemConfig::new(role)));
    sim.couple(car, charger, attenuation_db);
    sim.impair_line(impairments);
    for count in 0..250 {
        let sound = Frame::new(BROADCAST, sim.address(car), MnbcSoundInd { count, ..Default::default() });
        sim.send(car, millis(2) * count.into(), sound.encode());
    }
    received(&sim.run_for(millis(1000)), charger)
}

fn counts(attenuation_db: u8, impair: impl FnOnce(&mut Impairments)) -> Vec<u8> {
    let mut impairments = Impairments::default();
    impair(&mut impairments);
    let count = |message| if let Message::MnbcSoundInd(sound) = message { Some(sound.count) } else { None };
    sound(attenuation_db, impairments).into_iter().filter_map(count).collect()
}

#[test]
fn frames_are_lost_doubled_and_reordered_as_asked() {
    assert_eq!(counts(30, |_| {}), Vec::from_iter(0..250));
    assert!((180..=220).contains(&counts(30, |line| line.loss = 0.2).len()));
    assert!((280..=320).contains(&counts(30, |line| line.duplication = 0.2).len()));
    assert_eq!(counts(30, |line| line.delay = millis(900)).len(), 50);
    let shuffled = counts(30, |line| line.jitter = millis(10));
    assert!(shuffled.len() == 250 && !shuffled.is_sorted());
}

#[test]
fn a_faint_neighbour_is_heard_in_part_and_a_distant_one_not_at_all() {
    assert!((180..=220).contains(&counts(77, |_| {}).len()));
    assert_eq!(counts(90, |_| {}), []);
}

#[test]
fn profiles_have_the_cables_mean_and_rise_with_frequency() {
    let groups =
        |message| if let Message::AttenProfileInd(profile) = message { Some(profile.groups) } else { None };
    let profiles: Vec<Vec<u8>> = sound(33, Impairments::default()).into_iter().filter_map(groups).collect();
    let mean = |part: std::ops::Range<usize>| {
        let values: Vec<f64> =
            profiles.iter().flat_map(|groups| &groups[part.clone()]).map(|&db| db.into()).collect();
        values.iter().sum::<f64>() / values.len() as f64
    };
    assert_eq!(profiles.len(), 250);
    assert!((mean(0..58) - 33.0).abs() < 0.1, "{}", mean(0..58));
    assert!(mean(29..58) > mean(0..29) + 2.0);
}

#[test]
fn eight_cars_that_all_chargers_hear_each_find_their_own() {
    let mut sim = Simulation::new(8);
    let add_bay = |model| (sim.add_car(&model), sim.add_charger(slac::Config::default()).unwrap());
    let bays: Vec<_> = CarModel::all().take(8).map(add_bay).collect();
    for &(car, own) in &bays {
        bays.iter().for_each(|&(_, charger)| sim.couple(car, charger, 48));
        sim.plug(car, own, 30);
    }
    let events = car_events(&sim.run_for(millis(3000)));
    assert!(bays.iter().all(|&(car, own)| sim.is_linked(car, own)), "{events:?}");
}

#[test]
fn a_charger_on_a_vlan_gets_its_frames_tagged() {
    let mut sim = Simulation::new(1);
    let mut config = slac::Config::default();
    config.vlan = Some(slac::Vlan { id: 12, priority: 0 });
    let (charger, car) = (sim.add_charger(config).unwrap(), sim.add_car(&CarModel::default()));
    sim.plug(car, charger, 25);
    sim.run_for(millis(1500));
    assert_eq!(sim.status(charger).map(|status| status.state), Some(slac::State::Linked));
}
