//! A binary of its own, so that no other test competes with its deadlines.

use std::sync::Barrier;
use std::time::Duration;

use e2e::{Lab, Process, ScriptedCar, Wire, program};

const CONNECTORS: u8 = 64;
/// TP_match_response and TP_EVSE_avg_atten_calc of ISO 15118-3.
const DEADLINE: Duration = Duration::from_millis(100);

#[test]
fn sixty_four_cars_match_at_once_and_every_reply_meets_its_deadline() {
    let lab = Lab::new();
    let mut command = program("evse-agent");
    command.args(["run", "--json"]);
    let mut cars = Vec::new();
    for number in 0..CONNECTORS {
        let (near, far) = (format!("plc{number}"), format!("far{number}"));
        lab.veth(&near, &far);
        command.args(["--interface", &near]);
        let mut car = ScriptedCar::new(Wire::open(&far), number);
        car.sound_gap = Duration::from_millis(20);
        cars.push(car);
    }
    let mut charger = Process::start(&mut command);
    (0..CONNECTORS).for_each(|number| charger.send_line(&format!("plc{number} B")));
    (0..CONNECTORS).for_each(|_| drop(charger.wait_event("plugged")));

    let all_ready = Barrier::new(cars.len());
    let drive = |car: &mut ScriptedCar| {
        // Real cars take none of the charger's processor time, and 64 threads would take nearly all.
        rustix::process::nice(19).unwrap();
        car.wait_for_new_key();
        all_ready.wait();
        let attempt = car.attempt();
        assert_eq!(Some(attempt.key), car.modem.key());
        attempt
    };
    let attempts: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = cars.iter_mut().map(|car| scope.spawn(|| drive(car))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });

    let slowest = attempts.iter().flat_map(|attempt| attempt.reply_times).max().unwrap();
    assert!(slowest < DEADLINE, "a reply took {slowest:?}");
    let keys: std::collections::BTreeSet<_> = attempts.iter().map(|attempt| attempt.key).collect();
    assert_eq!(keys.len(), cars.len());
    for _ in &cars {
        let matched = charger.wait_event("matched");
        let number: usize = matched["connector"].as_str().unwrap()["plc".len()..].parse().unwrap();
        assert_eq!(matched["pev_mac"], cars[number].mac_text());
    }
}
