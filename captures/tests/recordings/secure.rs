//! Secure runs of the simulator, as the charger records them.

use std::time::Duration;

use captures::{Outcome, Reader, Replay, Replayed, Verdict};
use sim::{CarModel, Simulation};
use slac::secure::{Config, Flaw, Policy, Role, Suite, TestPki};

use crate::script::{self, inspect, only, pcapng};

fn record(ours: &Config, theirs: &Config) -> Vec<u8> {
    let mut sim = Simulation::new(1);
    let charger = sim.add_secure_charger(slac::Config::default(), ours).expect("the defaults");
    let car = sim.add_secure_car(&CarModel::default(), theirs);
    sim.plug(car, charger, 27);
    let records = sim.run_for(Duration::from_secs(3));
    let at_charger = records.iter().filter(|record| record.station == charger);
    let packets =
        at_charger.filter_map(|it| Some((Duration::from_micros(it.time.as_micros()), it.frame()?.to_vec())));
    pcapng(&packets.collect::<Vec<_>>())
}

pub(crate) fn replay_with(file: &[u8], config: slac::Config, security: &Config) -> Vec<Replayed> {
    let replay = Replay::new(Reader::new(file).expect("a recording"), config).expect("settings in range");
    replay.with_security(security).expect("a charger's").collect::<Result<_, _>>().expect("memory")
}

#[test]
fn a_secure_match_is_explained_and_replayed() {
    let mut pki = TestPki::new(1);
    // With RSA, the certificates and the report come in fragments too.
    for suite in [Suite::P256Aes256, Suite::RsaAes128] {
        let [ours, theirs] =
            [Role::Charger, Role::Car].map(|role| pki.station(role, &[suite]).with_policy(Policy::Required));
        let file = record(&ours, &theirs);
        let report = script::json(&file);
        let attempt = only(report["attempts"].as_array().expect("a list").clone());
        assert_eq!([&attempt["outcome"], &attempt["suite"]], ["matched", suite.name()]);
        assert_eq!([&attempt["sounds"], &report["frames_malformed"]], [10, 0]);
        assert!(attempt["secure"] == true && attempt["nid"].is_null(), "{attempt}");
        assert!(attempt["notes"].as_array().is_some_and(Vec::is_empty), "{attempt}");

        for strict in [false, true] {
            let mut config = slac::Config::default();
            config.strict = strict;
            let replayed = only(replay_with(&file, config, &ours));
            assert_eq!((replayed.verdict, replayed.differences), (Verdict::Matched, Vec::new()));
        }
    }
}

#[test]
fn a_refused_certificate_is_named_with_its_cause() {
    let mut pki = TestPki::new(1);
    for (file, words) in [
        (
            record(&pki.charger(Policy::Required), &pki.flawed(Role::Car, Flaw::Expired)),
            ["The charger refused", "expired"],
        ),
        (
            record(&pki.flawed(Role::Charger, Flaw::ForeignRoot), &pki.car(Policy::Required)),
            ["The car refused", "root"],
        ),
    ] {
        let first = &inspect(&file)[0];
        assert_eq!(first.outcome, Outcome::CertificateRefused, "{}", first.reason);
        assert!(words.iter().all(|word| first.reason.contains(word)), "{}", first.reason);
    }
}
