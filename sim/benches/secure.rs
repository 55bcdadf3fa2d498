//! The processor time of each step of Secure SLAC, for each suite.
//!
//! ```text
//! cargo bench -p sim --bench secure -- [RUNS]
//! ```
//!
//! A step's figure is the median, over the runs, of its slowest occurrence in a run. It includes the few
//! microseconds that the simulator takes to pass the frame on.

use std::time::{Duration, Instant};

use mme::{Header, MmType};
use sim::{CarModel, Happening, Simulation};
use slac::secure::{Config, Role, Suite, TestPki};

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Gets,
    Sends,
}

const STEPS: [(&str, Role, Cause, MmType); 10] = [
    ("charger: answer the request", Role::Charger, Cause::Gets, MmType::SLAC_PARM_REQ),
    ("charger: check the certificate", Role::Charger, Cause::Gets, MmType::PKCS_CERT_IND),
    ("charger: verify a sound", Role::Charger, Cause::Gets, MmType::MNBC_SOUND_IND),
    ("charger: sign the report", Role::Charger, Cause::Gets, MmType::ATTEN_PROFILE_IND),
    ("charger: verify the acknowledgement", Role::Charger, Cause::Gets, MmType::ATTEN_CHAR_RSP),
    ("charger: verify, encrypt, sign the key", Role::Charger, Cause::Gets, MmType::SLAC_MATCH_REQ),
    ("car: sign a sound", Role::Car, Cause::Sends, MmType::MNBC_SOUND_IND),
    ("car: check the certificate", Role::Car, Cause::Gets, MmType::PKCS_CERT_IND),
    ("car: verify the report, sign the answer", Role::Car, Cause::Gets, MmType::ATTEN_CHAR_IND),
    ("car: verify and decrypt the key", Role::Car, Cause::Gets, MmType::SLAC_MATCH_CNF),
];

fn main() {
    let runs = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(101_u64).max(1);
    let mut pki = TestPki::new(1);
    let [ours, theirs] = [Role::Charger, Role::Car].map(|role| pki.station(role, Suite::ALL));
    let measure = |&suite: &Suite| {
        let ours = ours.clone().with_suites(&[suite]).expect("keys for every suite");
        (0..runs).map(|seed| one_run(seed, &ours, &theirs)).collect::<Vec<_>>()
    };
    let results: Vec<_> = Suite::ALL.iter().map(measure).collect();

    println!(
        "{:<40}{}",
        "milliseconds",
        String::from_iter(Suite::ALL.iter().map(|suite| format!("{suite:>16}")))
    );
    for (step, (name, ..)) in STEPS.iter().enumerate() {
        let median = |runs: &Vec<[Duration; STEPS.len()]>| {
            let mut times: Vec<Duration> = runs.iter().map(|run| run[step]).collect();
            times.sort();
            format!("{:>16.3}", times[times.len() / 2].as_secs_f64() * 1e3)
        };
        println!("{name:<40}{}", String::from_iter(results.iter().map(median)));
    }
}

/// The first record after a piece of work tells what the work was.
fn one_run(seed: u64, ours: &Config, theirs: &Config) -> [Duration; STEPS.len()] {
    let mut sim = Simulation::new(seed);
    let charger = sim.add_secure_charger(slac::Config::default(), ours).expect("the defaults are in range");
    let car = sim.add_secure_car(&CarModel::default(), theirs);
    sim.plug(car, charger, 25);
    let (limit, mut slowest) = (sim.now() + Duration::from_secs(2), [Duration::ZERO; STEPS.len()]);
    loop {
        let started = Instant::now();
        let Some(record) = sim.step(limit) else { break };
        let took = started.elapsed();
        let Some(Ok(header)) = record.frame().map(Header::parse) else { continue };
        let role = if record.station == charger { Role::Charger } else { Role::Car };
        let cause = if matches!(record.what, Happening::Sent(_)) { Cause::Sends } else { Cause::Gets };
        if let Some(step) = STEPS.iter().position(|it| (it.1, it.2, it.3) == (role, cause, header.mmtype)) {
            slowest[step] = slowest[step].max(took);
        }
    }
    assert!(sim.status(charger).is_some_and(|status| status.secure) && sim.is_linked(car, charger));
    slowest
}
