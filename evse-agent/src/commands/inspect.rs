//! `inspect`: who tried to match in a recording, and why it failed.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use captures::{Inspector, Reader, Report, Summary};
use mme::{Dak, Key, Nmk};

use crate::failure::{Context, Failure, Outcome};
use crate::new_file::{self, Readers};
use crate::secrets;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    recording: Recording,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also write a self-contained page with ladder diagrams and attenuation plots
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
    let Args { recording, json, html, show_keys, keys, passwords } = args;
    if recording.is_stdin() && keys.iter().chain(&passwords).any(|secret| secret == "-") {
        return Err(Failure::usage("standard input cannot bring both the recording and a key"));
    }
    let keys = keyring(keys, passwords)?;
    let mut inspector = Inspector::new(recording.open()?).with_keys(keys);
    let mut page = html.map(|path| Page::create(path, &recording, show_keys)).transpose()?;
    let output = BufWriter::new(io::stdout().lock());
    let mut report = if json { Report::json(output) } else { Report::text(output) }.show_keys(show_keys);

    // With `| head`, the page is still wanted whole.
    let mut printed = Ok(());
    for attempt in &mut inspector {
        let attempt = attempt.context(recording.cannot_read())?;
        printed = printed.and_then(|()| report.add(&attempt));
        match &mut page {
            Some(page) => page.report.add(&attempt)?,
            None if printed.is_err() => break,
            None => {}
        }
    }
    let summary = inspector.summary();
    printed = printed.and_then(|()| report.finish(&summary));
    recording.log_warnings(&summary);
    if let Some(Page { path, report }) = page {
        report.finish(&summary).context(format_args!("cannot write {}", path.display()))?;
    }
    Ok(printed?)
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

// The input of `inspect` and `replay`. A doc comment would replace their help texts.
#[derive(clap::Args)]
pub(super) struct Recording {
    /// A pcap or pcapng file, gzipped or not; - is standard input
    file: PathBuf,
}

impl Recording {
    pub(super) fn open(&self) -> Result<Reader<'static>, Failure> {
        if self.is_stdin() && io::stdin().is_terminal() {
            return Err(Failure::usage("standard input is a terminal; pipe a recording in, or name a file"));
        }
        let reader = if self.is_stdin() { Reader::new(io::stdin().lock()) } else { Reader::open(&self.file) };
        reader.context(self.cannot_read())
    }

    pub(super) fn cannot_read(&self) -> String {
        format!("cannot read {}", self.name(&self.file))
    }

    pub(super) fn log_warnings(&self, summary: &Summary) {
        for warning in &summary.warnings {
            log::warn!("{}: {warning}", self.name(&self.file));
        }
    }

    /// Without its folder, since pages get passed on.
    fn title(&self) -> String {
        self.name(self.file.file_name().map_or(&self.file, Path::new))
    }

    fn name(&self, path: &Path) -> String {
        if self.is_stdin() { "standard input".into() } else { path.display().to_string() }
    }

    fn is_stdin(&self) -> bool {
        self.file == Path::new("-")
    }

    fn is_at(&self, path: &Path) -> bool {
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let own = identity(if self.is_stdin() { Path::new("/dev/stdin") } else { &self.file });
        own.is_some() && own == identity(path)
    }
}

struct Page {
    path: PathBuf,
    report: Report<BufWriter<File>>,
}

impl Page {
    fn create(path: PathBuf, recording: &Recording, show_keys: bool) -> Result<Self, Failure> {
        let name = path.display();
        if recording.is_at(&path) || (path.is_file() && Reader::open(&path).is_ok()) {
            return Err(Failure::usage(format_args!("{name} is a recording; give --html another file")));
        }
        let readers = if show_keys { Readers::Owner } else { Readers::All };
        let file = new_file::page(&path, readers).context(format_args!("cannot write {name}"))?;
        Ok(Self { path, report: Report::html(BufWriter::new(file), &recording.title()).show_keys(show_keys) })
    }
}
