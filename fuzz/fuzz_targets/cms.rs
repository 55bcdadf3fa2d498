//! No input may panic the readers of signed and encrypted objects, or verify with content never signed.
#![no_main]

use std::sync::LazyLock;

use slac::secure::fuzz::Stations;

static STATIONS: LazyLock<Stations> = LazyLock::new(Stations::default);
static SAMPLES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| STATIONS.cms_samples());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    STATIONS.read_cms(&slac::secure::fuzz::edit(&SAMPLES, input));
});
