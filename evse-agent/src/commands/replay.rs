//! `replay`: what this charger would have answered to the cars of a recording.

use std::io::{self, BufWriter};
use std::path::PathBuf;

use captures::{Replay, ReplayReport};

use super::inspect::Recording;
use crate::config::Config;
use crate::{Context, Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    recording: Recording,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Use the SLAC settings of the first connector, and the Secure SLAC policy, in this TOML file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Follow the letter of Green PHY and ISO 15118-3
    #[arg(long)]
    strict: bool,
}

pub(crate) fn run(args: Args) -> Outcome {
    let Args { recording, json, config, strict } = args;
    let config = config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
    let mut settings = config.first_slac();
    settings.strict |= strict;
    let mut replay = Replay::new(recording.open()?, settings).map_err(Failure::usage)?;
    #[cfg(feature = "secure")]
    if let Some(security) = config.secure.map(|section| section.load()).transpose()?.flatten() {
        replay = replay.with_security(&security)?;
    }
    let output = BufWriter::new(io::stdout().lock());
    let mut report = if json { ReplayReport::json(output) } else { ReplayReport::text(output) };

    let mut first_missed = None;
    for replayed in &mut replay {
        let replayed = replayed.context(recording.cannot_read())?;
        report.add(&replayed)?;
        first_missed = first_missed.or(replayed.is_missed().then_some(replayed.recorded.first_frame));
    }
    let summary = replay.summary();
    report.finish(&summary)?;
    recording.log_warnings(&summary);
    first_missed.map_or(Ok(()), |frame| {
        Err(Failure::new(format_args!(
            "the recorded charger matched the attempt from frame {frame}, and we do not"
        )))
    })
}
