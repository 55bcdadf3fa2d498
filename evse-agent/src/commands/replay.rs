//! `replay`: what this charger would have answered to the cars of a recording.

use std::path::PathBuf;

use captures::{Replay, ReplayReport, Replayed, Verdict};

use super::recordings::{Check, Examined, Recording, Survey};
use crate::config::{Config, Profile};
use crate::{Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Recordings, or folders or archives of them (gzip, xz, zstd, zip, tar); - is standard input
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Exit with 1 if an attempt fails or is late, if none matches, or if we report more attenuation than a car accepts
    #[arg(long)]
    check: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Use the SLAC settings of the first connector, and the Secure SLAC policy, in this TOML file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How much is demanded of a car [default: tolerant]
    #[arg(long)]
    profile: Option<Profile>,
    /// The same as --profile strict
    #[arg(long, conflicts_with = "profile")]
    strict: bool,
}

pub(crate) fn run(args: Args) -> Outcome {
    let Args { paths, check, json, config, profile, strict } = args;
    let config = config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
    let mut settings = config.first_slac();
    if let Some(profile) = profile.or(strict.then_some(Profile::Strict)) {
        profile.apply(&mut settings);
    }
    settings.validate().map_err(Failure::usage)?;
    #[cfg(feature = "secure")]
    let security = config.secure.map(|section| section.load()).transpose()?.flatten();

    let (mut findings, mut first_missed) = (Check::default(), None);
    let mut survey = Survey::new(json, check);
    survey.read_paths(&paths, &mut |Recording { reader, origin }, survey| {
        let mut replay = Replay::new(reader, settings.clone()).map_err(Failure::usage)?;
        #[cfg(feature = "secure")]
        if let Some(security) = &security {
            replay = replay.with_security(security)?;
        }
        let output = &survey.output;
        let mut report = if json { ReplayReport::json(output) } else { ReplayReport::text(output) };
        if survey.fleet.is_some() {
            report = report.among_many(origin.name);
        }
        let mut error = None;
        while !survey.is_pointless() {
            let replayed = match replay.next() {
                Some(Ok(replayed)) => replayed,
                Some(Err(cause)) => {
                    error = Some(cause.to_string());
                    continue;
                }
                None => break,
            };
            report.add(&replayed)?;
            survey.fleet.iter_mut().for_each(|fleet| fleet.add_replayed(&replayed));
            let frame = replayed.recorded.first_frame;
            findings.add(origin.name, frame, replayed.verdict == Verdict::Matched, fault(&replayed));
            if replayed.is_missed() {
                first_missed.get_or_insert_with(|| format!("frame {frame} of {}", origin.name));
            }
        }
        let summary = origin.complete(replay.summary());
        error.iter().for_each(|error| report.set_error(error));
        report.finish(&summary)?;
        Ok(Examined { summary, error })
    })?;
    let finished = survey.finish();
    match first_missed {
        Some(place) => Err(Failure::new(format_args!(
            "the recorded charger matched the attempt from {place}, and we do not"
        ))),
        None if check => findings.verdict().and(finished),
        None => finished,
    }
}

fn fault(replayed: &Replayed) -> Option<&'static str> {
    let faults = [
        (replayed.is_failure(), "failed"),
        (replayed.is_late(), "was late"),
        (replayed.reports_too_much(), "gets a report of more attenuation than a car accepts"),
    ];
    faults.into_iter().find_map(|(is_so, fault)| is_so.then_some(fault))
}
