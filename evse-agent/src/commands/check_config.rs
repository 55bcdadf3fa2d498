//! `evse-agent check-config`.

use std::io::Write;
use std::path::PathBuf;

use clap::ValueEnum;

use crate::config::{Config, DEFAULT_FILE};
use crate::{Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to check [default: /etc/evse-agent/config.toml]
    file: Option<PathBuf>,
    /// The same, spelled as for `run`
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let path = args.file.or(args.config).unwrap_or_else(|| DEFAULT_FILE.into());
    let config = Config::read(&path)?;
    let connectors =
        config.connectors().map_err(|error| Failure::usage(format_args!("{}: {error}", path.display())))?;

    #[cfg(feature = "enrolment")]
    if let Some(enrolment) = &config.enrolment {
        enrolment.load().map_err(|error| Failure::usage(format_args!("in [enrolment], {error}")))?;
    }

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
