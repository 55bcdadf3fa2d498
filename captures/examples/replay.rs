//! Checks that a charger's own settings still match every car in some recordings.
//!
//!     cargo run -p captures --example replay -- captures/samples/*.pcapng

use std::error::Error;
use std::path::Path;

use captures::{Reader, Replay};

fn main() -> Result<(), Box<dyn Error>> {
    let files: Vec<_> = std::env::args_os().skip(1).collect();
    if files.is_empty() {
        return Err("name at least one recording".into());
    }
    files.iter().try_for_each(|file| check(file.as_ref(), board_settings()))
}

fn board_settings() -> slac::Config {
    let mut config = slac::Config::default();
    config.attenuation_offset_db = -3;
    config.attenuation_ceiling_db = Some(60);
    config
}

fn check(file: &Path, config: slac::Config) -> Result<(), Box<dyn Error>> {
    for replayed in Replay::new(Reader::open(file)?, config)? {
        let replayed = replayed?;
        let car = replayed.recorded.pev_mac;
        println!("{}: car {car}: {}", file.display(), replayed.verdict.code());
        if replayed.is_missed() {
            return Err(format!("car {car} no longer matches: {}", replayed.reason).into());
        }
    }
    Ok(())
}

#[test]
fn the_check_passes_until_the_ceiling_is_too_low() {
    let mut config = board_settings();
    assert!(check("samples/match.pcapng".as_ref(), config.clone()).is_ok());
    config.attenuation_ceiling_db = Some(5);
    assert!(check("samples/match.pcapng".as_ref(), config).is_err());
}
