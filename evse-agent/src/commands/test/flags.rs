//! The command line of `evse-agent test`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ValueEnum, value_parser};
use regex_lite::{Regex, RegexBuilder};
use sim::ModemModel;
use testbench::live::{Bench, Target};
use testbench::{Case, Declaration, Suite, typed};

use crate::Failure;
use crate::commands::sim::{modem_parser, parse_interface};

const LONGEST_TIME: Duration = Duration::from_secs(3600);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// conformance, field, cars, a TOML file of your own cases, or a folder of those; repeat it for more
    /// [default: the first three]
    #[arg(long = "suite", value_name = "NAME")]
    suites: Vec<PathBuf>,
    /// Also play the cars of this recording, or of a folder of them, with their own bytes and timing
    #[arg(long = "recording", value_name = "PATH")]
    recordings: Vec<PathBuf>,
    /// Only the cases whose name matches, in any letter case; repeat it for more
    #[arg(long = "case", value_name = "REGEX", value_parser = parse_pattern)]
    patterns: Vec<Regex>,
    /// Leave out the cases that wait 10 s or more
    #[arg(long)]
    pub(super) quick: bool,
    /// Stop at the first failure
    #[arg(long)]
    fail_fast: bool,
    /// Show the cases, and run none
    #[arg(long)]
    pub(super) list: bool,
    /// Print one JSON object with every verdict
    #[arg(long)]
    pub(super) json: bool,
    /// Write a JUnit report
    #[arg(long, value_name = "FILE")]
    pub(super) junit: Option<PathBuf>,
    /// Write a web page, with a ladder for each failure
    #[arg(long, value_name = "FILE")]
    pub(super) html: Option<PathBuf>,
    /// Keep the frames and the charger's output of each failure in this folder
    #[arg(long, value_name = "DIR", default_value = "evse-test-failures")]
    pub(super) keep: PathBuf,
    /// How many chargers run at once
    #[arg(long, value_name = "COUNT", default_value_t = 32, value_parser = value_parser!(u8).range(1..=64))]
    jobs: u8,
    #[command(flatten)]
    charger: Charger,
    #[command(flatten)]
    declared: Declared,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The charger")]
struct Charger {
    /// Starts a charger for one case. {iface} is its interface and {dir} an empty folder; it reads the pilot's
    /// states, A to F, as lines on standard input
    #[arg(last = true, value_name = "COMMAND", required_unless_present_any = ["interface", "list"])]
    command: Vec<OsString>,
    /// Test a charger that runs already, at the far end of this interface
    #[arg(long, value_name = "IF", conflicts_with_all = ["command", "events"], value_parser = parse_interface)]
    interface: Option<String>,
    /// --interface leads to a real car's modem, and the charger is real hardware beyond it
    #[arg(long, requires = "interface", conflicts_with = "command")]
    car_modem: bool,
    /// A shell command that tells the charger the pilot's {state}; it may use {iface} and {dir}
    #[arg(long, value_name = "COMMAND", value_parser = command_with("{state}"))]
    pilot_command: Option<String>,
    /// A shell command that gives it a D-LINK {request}: terminate, error, pause or resume
    #[arg(long, value_name = "COMMAND", value_parser = command_with("{request}"))]
    dlink_command: Option<String>,
    /// The time that it gets to learn of a pilot state, before a car speaks
    #[arg(long, value_name = "TIME", default_value = "150ms", value_parser = parse_time)]
    pilot_delay: Duration,
    /// How long it may take to answer its first request
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = parse_time)]
    startup: Duration,
    /// The longest that a case leaves it unplugged; a laboratory waits 10min
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_time)]
    idle: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "What the charger supports")]
struct Declared {
    /// How it answers a car that wants to validate
    #[arg(long, value_name = "HOW", default_value = "toggles")]
    validation: Validation,
    /// What it does with amplitude maps
    #[arg(long, value_name = "WHAT", default_value = "takes")]
    amplitude_map: AmplitudeMap,
    /// It charges only with this current [default: both]
    #[arg(long, value_name = "CURRENT")]
    supply: Option<Supply>,
    /// It prints JSON lines such as {"event":"link_up"}, with the names of `evse-agent run --json`
    #[arg(long)]
    events: bool,
    /// The modem that it gets, as in `sim --modem`. Cases about modems of another make are skipped
    #[arg(long, value_name = "MODEL", default_value = "qualcomm", value_parser = modem_parser(), hide_possible_values = true)]
    modem: ModemModel,
    /// What it adds to the attenuation that its modem measures
    #[arg(long, value_name = "DB", default_value_t = 0, allow_negative_numbers = true)]
    attenuation_offset: i8,
}

#[derive(Clone, Copy, ValueEnum)]
enum Validation {
    Toggles,
    #[value(alias = "not_required")]
    NotRequired,
    #[value(alias = "unsupported")]
    None,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum AmplitudeMap {
    /// It confirms the car's
    Takes,
    /// It also sends its own
    Sends,
    /// Neither
    None,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Supply {
    Ac,
    Dc,
}

impl Args {
    pub(super) fn bench(&self) -> Bench {
        let Self { charger, declared, .. } = self;
        let mut declaration = Declaration::default();
        declaration.validation = match declared.validation {
            Validation::Toggles => slac::Validation::Toggles,
            Validation::NotRequired => slac::Validation::NotRequired,
            Validation::None => slac::Validation::Unsupported,
        };
        declaration.takes_amplitude_map = declared.amplitude_map != AmplitudeMap::None;
        declaration.sends_amplitude_map = declared.amplitude_map == AmplitudeMap::Sends;
        declaration.ac = declared.supply != Some(Supply::Dc);
        declaration.dc = declared.supply != Some(Supply::Ac);
        declaration.events = declared.events;
        declaration.modem = declared.modem;
        declaration.attenuation_offset_db = declared.attenuation_offset;
        Bench {
            target: match charger.interface.clone() {
                Some(name) if charger.car_modem => Target::CarModem(name),
                Some(name) => Target::Interface(name),
                None => Target::Command(charger.command.clone()),
            },
            declaration,
            pilot_command: charger.pilot_command.clone(),
            dlink_command: charger.dlink_command.clone(),
            pilot_delay: charger.pilot_delay,
            startup: charger.startup,
            idle: charger.idle,
            jobs: self.jobs.into(),
            fail_fast: self.fail_fast,
        }
    }

    /// The cases that the flags choose. There is at least one.
    pub(super) fn cases(&self) -> Result<Vec<Case>, Failure> {
        let mut cases = Vec::new();
        if self.suites.is_empty() {
            cases.extend(Suite::ALL.iter().flat_map(|suite| suite.cases()).cloned());
        }
        for (place, name) in self.suites.iter().enumerate() {
            if !self.suites[..place].contains(name) {
                cases.extend(suite(name)?);
            }
        }
        for path in &self.recordings {
            let is_recording = |name: &str| name.contains(".pcap") || name.ends_with(".cap");
            cases.extend(read_all(path, is_recording, Case::from_recording)?);
        }
        let mut names = BTreeSet::new();
        if let Some(twin) = cases.iter().find(|case| !names.insert(case.name())) {
            return Err(Failure::usage(format_args!("two cases are called {}; rename one", twin.name())));
        }
        let is_chosen = |case: &Case| self.patterns.iter().any(|pattern| pattern.is_match(case.name()));
        cases.retain(|case| self.patterns.is_empty() || is_chosen(case));
        if cases.is_empty() {
            return Err(Failure::usage("no case matches --case; `evse-agent test --list` shows their names"));
        }
        cases.retain(|case| !self.quick || case.is_quick());
        if cases.is_empty() {
            return Err(Failure::usage("all the chosen cases have long waits, so --quick leaves none"));
        }
        Ok(cases)
    }
}

fn suite(name: &Path) -> Result<Vec<Case>, Failure> {
    if let Some(suite) = Suite::ALL.iter().find(|suite| name.as_os_str() == suite.name()) {
        return Ok(suite.cases().to_vec());
    }
    if !name.exists() && name.extension().is_none() {
        let known = Suite::ALL.iter().map(|suite| suite.name()).chain(["or the path of a TOML file"]);
        return Err(Failure::usage(typed::unknown("suite", &name.to_string_lossy(), known)));
    }
    read_all(name, |name| name.ends_with(".toml"), Case::read)
}

/// Reads a file, or those of a folder that `is_wanted` takes by their names in lower case.
fn read_all(
    path: &Path,
    is_wanted: fn(&str) -> bool,
    read: fn(&Path) -> Result<Vec<Case>, testbench::CaseError>,
) -> Result<Vec<Case>, Failure> {
    let refuse = |path: &Path, problem: &dyn std::fmt::Display| {
        Failure::usage(format_args!("{}: {problem}", path.display()))
    };
    let mut files = vec![path.to_owned()];
    if path.is_dir() {
        let entries = path.read_dir().map_err(|error| refuse(path, &error))?.flatten();
        let entries = entries.filter(|entry| is_wanted(&entry.file_name().to_string_lossy().to_lowercase()));
        files = entries.map(|entry| entry.path()).collect();
        files.sort();
    }
    if files.is_empty() {
        return Err(refuse(path, &"the folder has no file of this kind"));
    }
    let cases = files.iter().map(|file| read(file).map_err(|error| refuse(file, &error)));
    Ok(cases.collect::<Result<Vec<_>, _>>()?.concat())
}

fn parse_pattern(text: &str) -> Result<Regex, regex_lite::Error> {
    RegexBuilder::new(text).case_insensitive(true).build()
}

fn parse_time(text: &str) -> Result<Duration, String> {
    Some(typed::duration(text)?)
        .filter(|time| *time <= LONGEST_TIME)
        .ok_or_else(|| "the limit is an hour".into())
}

fn command_with(placeholder: &'static str) -> impl Fn(&str) -> Result<String, String> + Clone {
    move |text| {
        if text.contains(placeholder) {
            Ok(text.into())
        } else {
            Err(format!("the command must have {placeholder} in it"))
        }
    }
}
