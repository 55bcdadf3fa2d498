//! No input may panic the readers of certificates, or get a key admitted that no root certified.
#![no_main]

use std::sync::LazyLock;

use slac::secure::fuzz::Stations;

static STATIONS: LazyLock<Stations> = LazyLock::new(Stations::default);
static SAMPLES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| STATIONS.certificate_samples());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    STATIONS.read_certificates(&slac::secure::fuzz::edit(&SAMPLES, input));
});
