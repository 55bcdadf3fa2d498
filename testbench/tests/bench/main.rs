//! The built-in cases and the tester, on virtual time.

#![allow(clippy::unwrap_used, reason = "helpers of tests")]

mod conformance;
mod field;
mod own_cases;
mod planted;

use slac::{Config, Profile, Validation};
use testbench::{Case, Outcome, Verdict};

/// Runs a case under both profiles that must pass it, with the first declaration that selects it.
fn run_where_it_applies(case: &Case) -> [Outcome; 2] {
    let declarations: [fn(&mut Config); 4] = [
        |_| {},
        |config| config.validation = Validation::Unsupported,
        |config| config.validation = Validation::NotRequired,
        |config| config.amplitude_map = Some(vec![2; 58]),
    ];
    [Profile::Certified, Profile::Strict].map(|profile| {
        let run = |declare: &fn(&mut Config)| {
            let mut config = with_profile(profile);
            declare(&mut config);
            case.run_connector(&config).unwrap()
        };
        let mut outcome = declarations.iter().map(run).find(|it| it.verdict != Verdict::Skip).unwrap();
        outcome.notes.push(format!("The profile is {profile:?}."));
        outcome
    })
}

fn with_profile(profile: Profile) -> Config {
    let mut config = Config::default();
    config.profile = profile;
    config
}
