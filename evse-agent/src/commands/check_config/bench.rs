//! Settings that belong on a bench, and do harm in the field.

use crate::config::{Config, ConnectorSetup, PilotSource};

pub(super) fn warnings(config: &Config, connectors: &[ConnectorSetup]) -> Vec<String> {
    let any = |has: fn(&slac::Config) -> bool| connectors.iter().any(|connector| has(&connector.slac));
    #[cfg(feature = "mash")]
    let has_test_control = config.mash.as_ref().is_some_and(crate::mash::Config::has_test_control);
    #[cfg(not(feature = "mash"))]
    let has_test_control = false;
    let settings = [
        (config.pilot() == PilotSource::Always, "pilot = \"always\"", "it answers the neighbours' cars"),
        (
            any(|slac| slac.bench_attenuation_db.is_some()),
            "bench_attenuation_db",
            "it can attract the neighbour's car",
        ),
        (
            any(|slac| slac.profile_in_force() == slac::Profile::Strict),
            "the strict profile",
            "it turns some real cars away",
        ),
        (config.pcap.is_some(), "pcap", "it writes network keys to disk and wears the flash"),
        (has_test_control, "enable_key", "its holder can change what the charger reports and allows"),
    ];
    let found = settings.into_iter().filter(|(is_set, ..)| *is_set);
    found.map(|(_, setting, harm)| format!("{setting} is for a bench; in the field {harm}")).collect()
}
