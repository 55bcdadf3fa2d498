//! What `inspect` and `replay` share: finding the recordings, summing them up, and `--check`.

mod check;
mod folders;
mod live;
mod output;
mod unpack;

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use captures::{Fleet, Reader, Report, Summary};

use crate::{Context, Failure, Outcome};
pub(super) use check::Check;
use live::Live;
use output::{Output, Progress};
use unpack::{Found, Input, Unpacker};

const STDIN: &str = "standard input";

/// One recording, open and unpacked.
pub(super) struct Recording<'a> {
    pub(super) reader: Reader<'a>,
    pub(super) origin: Origin<'a>,
}

#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    pub(super) name: &'a str,
    /// Without the folders above what was asked for, since pages get passed on.
    pub(super) short_name: &'a str,
    pub(super) is_live: bool,
    unpacker: &'a Unpacker,
}

impl Origin<'_> {
    /// Adds what went wrong in unpacking to `summary`.
    pub(super) fn complete(&self, mut summary: Summary) -> Summary {
        summary.warnings.extend(self.unpacker.warning());
        summary
    }
}

/// How the reading of one recording ended.
pub(super) struct Examined {
    pub(super) summary: Summary,
    pub(super) error: Option<String>,
}

/// Writes the report on one recording to the survey's output.
pub(super) type Examine<'a> = dyn FnMut(Recording<'_>, &mut Survey) -> Result<Examined, Failure> + 'a;

/// One run over all recordings.
pub(super) struct Survey {
    pub(super) output: Output,
    /// Set as soon as it is known that there are several recordings, or may be.
    pub(super) fleet: Option<Fleet>,
    is_json: bool,
    /// Whether reading goes on when nobody reads the output, as after `| head`.
    outlives_output: bool,
    progress: Progress,
    listed: u64,
    unreadable: u64,
}

impl Survey {
    pub(super) fn new(is_json: bool, outlives_output: bool) -> Self {
        let (output, progress) = (Output::new(), Progress::default());
        Self { output, fleet: None, is_json, outlives_output, progress, listed: 0, unreadable: 0 }
    }

    /// Whether going on would serve nobody.
    pub(super) fn is_pointless(&self) -> bool {
        self.output.has_failed() && !self.outlives_output
    }

    pub(super) fn read_paths(&mut self, paths: &[PathBuf], examine: &mut Examine<'_>) -> Outcome {
        if paths.iter().any(|path| is_stdin(path)) && io::stdin().is_terminal() {
            return Err(Failure::usage("standard input is a terminal; pipe a recording in, or name a file"));
        }
        if paths.len() > 1 || paths.iter().any(|path| path.is_dir()) {
            self.fleet = Some(Fleet::new());
            self.progress = Progress::new(paths);
        }
        for path in paths {
            let above = path.parent().map_or(0, |parent| parent.as_os_str().len());
            let flow = folders::each_file(path, &mut |file, listing| {
                self.progress.advance();
                let name = if is_stdin(file) { STDIN.into() } else { file.to_string_lossy() };
                let input = listing.and_then(|()| open(file));
                match self.read(&name, above, file != path, input, examine) {
                    Ok(()) if !self.is_pointless() && !live::was_stopped() => ControlFlow::Continue(()),
                    outcome => ControlFlow::Break(outcome),
                }
            });
            if let ControlFlow::Break(outcome) = flow {
                self.progress.clear();
                return outcome;
            }
        }
        self.progress.clear();
        if self.listed == 0 {
            let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
            return Err(Failure::new(format_args!("there is no recording in {}", names.join(", "))));
        }
        Ok(())
    }

    pub(super) fn read_interface(&mut self, interface: &str, examine: &mut Examine<'_>) -> Outcome {
        let input = Input::Live(Box::new(Live::interface(interface)?));
        log::info!("listening on {interface}; Ctrl-C gives the summary");
        self.read(interface, 0, false, Ok(input), examine)
    }

    /// Writes the summary of many recordings. It fails if one of them could not be read.
    pub(super) fn finish(self) -> Outcome {
        let mut output = &self.output;
        match &self.fleet {
            Some(fleet) if self.is_json => {
                output.write_all(b"],\"summary\":")?;
                fleet.write_json(output)?;
                output.write_all(b"}\n")?;
            }
            Some(fleet) => {
                output.write_all(b"\n== Summary\n")?;
                fleet.write_text(output)?;
            }
            None => {}
        }
        let printed = self.output.finish();
        if self.unreadable > 0 {
            return Err(Failure::new(format_args!(
                "{} of {} files could not be read",
                self.unreadable, self.listed
            )));
        }
        Ok(printed?)
    }

    fn read(
        &mut self,
        name: &str,
        above: usize,
        is_in_folder: bool,
        input: io::Result<Input<'_>>,
        examine: &mut Examine<'_>,
    ) -> Outcome {
        let unpacker = Unpacker::default();
        let is_live = matches!(input, Ok(Input::Live(_)));
        let mut visit = |Found { name, is_member, is_alone, reader }: Found<'_>| {
            if !is_alone {
                self.fleet.get_or_insert_default();
            }
            let is_asked_for = !is_in_folder && (is_alone || !is_member);
            if !is_asked_for && reader.as_ref().is_err_and(|error| is_other_file(name, error)) {
                log::debug!("{name} is no recording");
                return Ok(());
            }
            let short_name = name.get(above..).unwrap_or(name).trim_start_matches('/');
            let origin = Origin { name, short_name, is_live, unpacker: &unpacker };
            self.visit(origin, reader, examine)
        };
        match input {
            Ok(input) => unpacker.each_recording(name, input, &mut visit),
            Err(error) => visit(Found { name, is_member: false, is_alone: true, reader: Err(error.into()) }),
        }
    }

    fn visit(
        &mut self,
        origin: Origin<'_>,
        reader: Result<Reader<'_>, captures::Error>,
        examine: &mut Examine<'_>,
    ) -> Outcome {
        let name = origin.name;
        if self.fleet.is_some() && self.is_json {
            (&self.output).write_all(if self.listed == 0 { b"{\"files\":[\n" } else { b"," })?;
        }
        self.listed += 1;
        let error = match reader {
            Ok(reader) => {
                let Examined { summary, error } = examine(Recording { reader, origin }, self)?;
                for warning in &summary.warnings {
                    self.progress.clear();
                    log::warn!("{name}: {warning}");
                }
                self.fleet.iter_mut().for_each(|fleet| fleet.end_file(&summary));
                error
            }
            Err(error) => {
                let error = origin.unpacker.explain(&error);
                if self.fleet.is_some() && self.is_json {
                    let mut report = Report::json(&self.output).among_many(name);
                    report.set_error(&error);
                    report.finish(&Summary::default())?;
                }
                Some(error)
            }
        };
        let Some(error) = error else { return Ok(()) };
        let Some(fleet) = &mut self.fleet else {
            return Err(error).context(format_args!("cannot read {name}"));
        };
        fleet.add_error(origin.short_name, &error);
        self.unreadable += 1;
        self.progress.clear();
        log::error!("cannot read {name}: {error}");
        Ok(())
    }
}

/// Whether this is one of the logs and notes that lie beside recordings, and not a broken recording.
fn is_other_file(name: &str, error: &captures::Error) -> bool {
    let name = name.rsplit('/').next().unwrap_or(name).to_ascii_lowercase();
    let extensions = ["pcap", "pcapng", "cap", "dump"];
    // macOS puts the attributes of `x` in `._x`.
    let is_named_so = !name.starts_with("._") && name.split('.').skip(1).any(|it| extensions.contains(&it));
    !is_named_so && matches!(error, captures::Error::NotARecording | captures::Error::Empty)
}

fn open(path: &Path) -> io::Result<Input<'static>> {
    let file =
        if is_stdin(path) { io::stdin().as_fd().try_clone_to_owned()?.into() } else { File::open(path)? };
    let metadata = file.metadata()?;
    Ok(if metadata.is_file() {
        Input::File(file, metadata.len())
    } else {
        Input::Live(Box::new(Live::pipe(file)?))
    })
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether writing to `output` would destroy one of `inputs`, or another recording.
pub(super) fn is_recording(output: &Path, inputs: &[PathBuf]) -> bool {
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let is_it = |input: &PathBuf| {
        identity(if is_stdin(input) { Path::new("/dev/stdin") } else { input }) == identity(output)
    };
    output.exists() && (inputs.iter().any(is_it) || (output.is_file() && Reader::open(output).is_ok()))
}
