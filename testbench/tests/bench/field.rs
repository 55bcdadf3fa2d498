//! The field cases, the cars and the recordings, against the connector on virtual time.

use std::path::PathBuf;

use sim::ModemModel;
use slac::{ModemKind, Profile};
use testbench::{Case, Suite, Verdict};

use crate::with_profile;

/// Returns how many passed.
fn none_fails(cases: &[Case]) -> usize {
    let mut passed = usize::MAX;
    for profile in [Profile::Certified, Profile::Tolerant] {
        let outcomes: Vec<_> =
            cases.iter().map(|case| case.run_connector(&with_profile(profile)).unwrap()).collect();
        let failures: Vec<_> =
            outcomes.iter().filter(|it| !matches!(it.verdict, Verdict::Pass | Verdict::Skip)).collect();
        assert!(failures.is_empty(), "{profile:?}: {failures:#?}");
        passed = passed.min(outcomes.iter().filter(|outcome| outcome.verdict == Verdict::Pass).count());
    }
    passed
}

#[test]
fn every_field_case_passes() {
    let cases = Suite::Field.cases();
    let other_makes = ModemModel::all().filter(|model| model.config.kind != ModemKind::Qualcomm);
    assert_eq!(none_fails(cases), cases.len() - other_makes.count());
    for number in 1..=35 {
        assert!(cases.iter().any(|case| case.name().starts_with(&format!("F{number:02}-"))), "F{number}");
    }
}

#[test]
fn modems_of_other_makes_are_played_where_they_are_declared() {
    for model in ModemModel::all().filter(|model| model.config.kind != ModemKind::Qualcomm) {
        let mut config = with_profile(Profile::Certified);
        config.modem.kind = Some(model.config.kind);
        let outcome = Case::named(&format!("modem-{}", model.name)).unwrap().run_connector(&config).unwrap();
        assert_eq!(outcome.verdict, Verdict::Pass, "{outcome}");
    }
}

#[test]
fn every_car_matches() {
    assert_eq!(none_fails(Suite::Cars.cases()), sim::CarModel::all().count());
}

#[test]
fn every_recorded_car_is_answered() {
    let samples = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../captures/samples");
    for folder in std::env::var_os("EVSE_AGENT_CAPTURES").map(PathBuf::from).into_iter().chain([samples]) {
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let paths: Vec<_> = paths.filter(|path| path.to_string_lossy().contains(".pcap")).collect();
        let cases: Vec<_> = paths.iter().flat_map(|path| Case::from_recording(path).unwrap()).collect();
        let passed = none_fails(&cases);
        assert!(passed * 10 >= paths.len() * 9, "{passed} cars from {} recordings", paths.len());
    }
}
