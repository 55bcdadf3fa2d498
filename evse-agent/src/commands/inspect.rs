//! `inspect`: who tried to match in a recording, and why it failed.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use captures::{Inspector, Report};
use mme::{Dak, Key, Nmk};

use super::recordings::{self, Check, Examined, Recording, Survey};
use crate::failure::{Context, Failure, Outcome};
use crate::new_file::{self, Readers};
use crate::secrets;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Recordings, or folders or archives of them (gzip, xz, zstd, zip, tar); - is standard input
    #[arg(value_name = "PATH", required_unless_present = "interface")]
    paths: Vec<PathBuf>,
    /// Listen on this interface, and explain each attempt when it ends; Ctrl-C gives the summary
    #[arg(long, short, value_name = "IF", conflicts_with = "paths")]
    interface: Option<String>,
    /// Exit with 1 if an attempt failed or was late, or if none matched
    #[arg(long)]
    check: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also write a self-contained page with ladder diagrams and attenuation plots, or the summary of many files
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// Include network keys
    #[arg(long)]
    show_keys: bool,
    /// Open encrypted payloads with this DAK or NMK; may be repeated, and - asks for it
    #[arg(long = "key", value_name = "HEX")]
    keys: Vec<String>,
    /// The same, with a device or network password
    #[arg(long = "password", value_name = "TEXT")]
    passwords: Vec<String>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let Args { paths, interface, check, json, html, show_keys, keys, passwords } = args;
    let reads_stdin = paths.iter().any(|path| recordings::is_stdin(path));
    if reads_stdin && keys.iter().chain(&passwords).any(|secret| secret == "-") {
        return Err(Failure::usage("standard input cannot bring both the recording and a key"));
    }
    if let Some(path) = html.as_deref().filter(|path| recordings::is_recording(path, &paths)) {
        return Err(Failure::usage(format_args!(
            "{} is a recording; give --html another file",
            path.display()
        )));
    }
    let mut survey = Survey::new(json, check || html.is_some());
    let keys = keyring(keys, passwords)?;
    let mut inspection =
        Inspection { json, show_keys, keys, html, fleet_page: None, check: Check::default() };
    let examine = &mut |recording: Recording<'_>, survey: &mut Survey| inspection.examine(recording, survey);
    match interface {
        Some(interface) => survey.read_interface(&interface, examine)?,
        None => survey.read_paths(&paths, examine)?,
    }
    if let (Some(fleet), Some(path)) = (&survey.fleet, &inspection.html) {
        let page = inspection.fleet_page.map_or_else(|| create_page(path, Readers::All), Ok)?;
        fleet.write_html(page, "Summary of recordings").context(cannot_write(path))?;
    }
    let finished = survey.finish();
    if check { inspection.check.verdict().and(finished) } else { finished }
}

struct Inspection {
    json: bool,
    show_keys: bool,
    keys: Vec<Key>,
    html: Option<PathBuf>,
    /// Opened with the first recording, so that a wrong path shows before thousands are read.
    fleet_page: Option<BufWriter<File>>,
    check: Check,
}

impl Inspection {
    fn examine(
        &mut self,
        Recording { reader, origin }: Recording<'_>,
        survey: &mut Survey,
    ) -> Result<Examined, Failure> {
        let mut page = self.page(origin.short_name, survey)?;
        let mut inspector = Inspector::new(reader).with_keys(self.keys.iter().cloned());
        let output = &survey.output;
        let mut report =
            if self.json { Report::json(output) } else { Report::text(output) }.show_keys(self.show_keys);
        if survey.fleet.is_some() {
            report = report.among_many(origin.name);
        }
        if origin.is_live {
            report = report.live();
        }
        let mut error = None;
        while !survey.is_pointless() {
            let attempt = match inspector.next() {
                Some(Ok(attempt)) => attempt,
                end => {
                    error = end.and_then(Result::err).map(|error| error.to_string());
                    break;
                }
            };
            report.add(&attempt)?;
            page.iter_mut().try_for_each(|page| page.add(&attempt))?;
            survey.fleet.iter_mut().for_each(|fleet| fleet.add(origin.short_name, &attempt));
            let fault = attempt.is_failure().then_some("failed").or(attempt.is_late().then_some("was late"));
            let is_matched = attempt.outcome == captures::Outcome::Matched;
            self.check.add(origin.name, attempt.first_frame, is_matched, fault);
        }
        let summary = origin.complete(inspector.summary());
        error.iter().for_each(|error| report.set_error(error));
        report.finish(&summary)?;
        if let (Some(page), Some(path)) = (page, &self.html) {
            page.finish(&summary).context(cannot_write(path))?;
        }
        Ok(Examined { summary, error })
    }

    /// The page of a single recording.
    fn page(&mut self, title: &str, survey: &Survey) -> Result<Option<Report<BufWriter<File>>>, Failure> {
        let Some(path) = &self.html else { return Ok(None) };
        if survey.fleet.is_none() {
            let file = create_page(path, if self.show_keys { Readers::Owner } else { Readers::All })?;
            return Ok(Some(Report::html(file, title).show_keys(self.show_keys)));
        }
        if self.fleet_page.is_none() {
            self.fleet_page = Some(create_page(path, Readers::All)?);
        }
        Ok(None)
    }
}

fn create_page(path: &Path, readers: Readers) -> Result<BufWriter<File>, Failure> {
    new_file::page(path, readers).map(BufWriter::new).context(cannot_write(path))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn keyring(keys: Vec<String>, passwords: Vec<String>) -> Result<Vec<Key>, Failure> {
    let mut ring = keys
        .into_iter()
        .map(|key| secrets::key(Some(key), "value of --key"))
        .collect::<Result<Vec<_>, _>>()?;
    for password in passwords {
        let password = secrets::obtain(Some(password), "password")?;
        ring.extend([Key::from(Dak::from_password(&password)), Nmk::from_password(&password).into()]);
    }
    Ok(ring)
}
