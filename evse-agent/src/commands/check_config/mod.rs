//! `evse-agent check-config`.

mod bench;
mod paths;

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::config::{DEFAULT_FILE, Flags, PilotSource};
use crate::{Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to check; one in /etc/evse-agent is also held against the packaged service [default: /etc/evse-agent/config.toml]
    #[arg(conflicts_with = "config")]
    file: Option<PathBuf>,
    #[command(flatten, next_help_heading = "As for `run`")]
    flags: Flags,
}

pub(crate) fn run(Args { file, mut flags }: Args) -> Outcome {
    let path = flags.config.get_or_insert(file.unwrap_or_else(|| DEFAULT_FILE.into())).clone();
    let config = flags.into_config()?;
    let connectors =
        config.connectors().map_err(|error| Failure::usage(format_args!("{}: {error}", path.display())))?;

    #[cfg(any(feature = "enrolment", feature = "mash"))]
    if let Some(file) = config.storage_key.as_ref().filter(|_| config.is_managed()) {
        keystore::StorageKey::from_file(file)
            .map_err(|error| Failure::usage(format_args!("for storage_key, {error}")))?;
    }
    #[cfg(feature = "enrolment")]
    if let Some(enrolment) = &config.enrolment {
        enrolment.load().map_err(|error| Failure::usage(format_args!("in [enrolment], {error}")))?;
    }

    let absolute = std::path::absolute(&path).ok();
    let is_for_service = absolute.as_deref().and_then(Path::parent) == Path::new(DEFAULT_FILE).parent();
    let mut warnings = bench::warnings(&config, &connectors);
    warnings.extend(paths::warnings(&config, is_for_service));
    if is_for_service && config.pilot() == PilotSource::Stdin {
        warnings.push("the pilot is read from standard input, which the service does not have".into());
    }
    warnings.iter().for_each(|warning| log::warn!("{warning}"));

    let names: Vec<&str> = connectors.iter().map(|connector| &*connector.name).collect();
    let pilot = config.pilot().to_possible_value().unwrap_or_default();
    let features = [
        ("control socket", config.is_controlled()),
        ("Secure SLAC", config.secure.is_some()),
        ("MASH", config.mash.is_some()),
        ("enrolment", config.enrolment.is_some()),
        ("EVerest", config.uses_everest()),
        ("HTTP", config.http.is_some()),
    ];
    let on: Vec<&str> = features.into_iter().filter_map(|(name, on)| on.then_some(name)).collect();

    let mut out = std::io::stdout().lock();
    writeln!(out, "The configuration is valid.")?;
    writeln!(out, "  connectors  {}", names.join(", "))?;
    writeln!(out, "  pilot       {}", pilot.get_name())?;
    if !on.is_empty() {
        writeln!(out, "  with        {}", on.join(", "))?;
    }
    Ok(())
}
