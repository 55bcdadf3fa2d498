//! How quickly cars match when frames go missing. `--nocapture` shows the figures.

use std::time::Duration;

use sim::{CarModel, Happening, Impairments, Simulation, Station};
use slac::car::Event;

use crate::{bench, millis};

const PLUG_INS: u32 = 1000;
const LIMIT: Duration = Duration::from_secs(10);

/// The mean time from plug-in until the car has the key. Every plug-in must match within the limit.
fn mean_time_to_match(impair: impl Fn(&mut Simulation, Station)) -> Duration {
    let mut model = CarModel::default();
    model.config.timing.sound_gap = millis(22);
    model.config.timing.pause_before_match = Duration::ZERO;
    let (mut sim, charger, car) = bench(20, &model);
    impair(&mut sim, charger);

    let plug_in = |number| {
        let start = sim.now();
        sim.plug(car, charger, 30);
        let matched =
            sim.run_until(LIMIT, |record| matches!(record.what, Happening::Car(Event::Matched { .. })));
        let time = matched.unwrap_or_else(|| panic!("plug-in {number} did not match in time")).time - start;
        sim.run_for(millis(2));
        assert_eq!(sim.modem(car).key(), sim.modem(charger).key(), "plug-in {number}");
        sim.unplug(car);
        sim.run_for(millis(3000));
        time
    };
    let times: Vec<Duration> = (1..=PLUG_INS).map(plug_in).collect();
    let mean = times.iter().sum::<Duration>() / PLUG_INS;
    println!("{PLUG_INS} plug-ins: mean {mean:.0?}, longest {:.2?}", times.iter().max().unwrap_or(&mean));
    mean
}

#[test]
fn with_a_fifth_of_all_frames_lost_every_car_matches_and_the_mean_is_under_900_ms() {
    let mean = mean_time_to_match(|sim, _| sim.impair_line(Impairments::loss(0.2)));
    assert!(mean <= millis(900), "{mean:?}");
    assert!(mean > millis(500), "{mean:?} is as quick as on a perfect line");
}

/// This is what a lossy veth pair does: profiles and keys go missing too.
#[test]
fn the_same_holds_if_the_frames_are_lost_between_the_charger_and_its_modem() {
    let mean = mean_time_to_match(|sim, charger| sim.impair_host_link(charger, Impairments::loss(0.2)));
    assert!(mean <= millis(900), "{mean:?}");
}
