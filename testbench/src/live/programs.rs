//! The programs of one case: the charger, and the commands that tell it things.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::sandbox::Sandbox;
use crate::tester::rig::Stop;

/// Of the charger's output, this much of the beginning and as much of the end are kept.
const KEPT_OUTPUT: usize = 128 << 10;
const OUTPUT_FLOOD_MIB: usize = 64;
const MAX_LINE: usize = 16 << 10;
const MAX_PROCESSES: usize = 200;
const COMMAND_TIME: Duration = Duration::from_secs(5);
/// From SIGTERM to SIGKILL.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Programs {
    interface: String,
    charger: Option<Group>,
    /// The command that is running, with its text and its start.
    command: Option<(Group, String, Instant)>,
    waiting: VecDeque<String>,
    pub(super) reader: PipeReader,
    writer: PipeWriter,
    pub(super) output: Output,
    // After the processes, which must be dropped first.
    sandbox: Option<Sandbox>,
    folder: TempDir,
}

/// A process that leads a group, all of which ends with it.
struct Group(Child);

#[derive(Default)]
pub(super) struct Output {
    head: Vec<u8>,
    tail: VecDeque<u8>,
    total: usize,
    line: Vec<u8>,
}

impl Programs {
    pub(super) fn new(interface: &str, sandbox: Option<Sandbox>) -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        Ok(Self {
            interface: interface.into(),
            charger: None,
            command: None,
            waiting: VecDeque::new(),
            reader,
            writer,
            output: Output::default(),
            sandbox,
            folder: TempDir::with_prefix("evse-test-")?,
        })
    }

    /// Ends any earlier one first.
    pub(super) fn start_charger(&mut self, words: &[OsString]) -> io::Result<()> {
        self.charger = None;
        let mut words = words.iter().map(|word| match word.to_str() {
            Some(word) => self.fill(word, str::to_owned).into(),
            None => word.clone(),
        });
        let charger = self.spawn(&words.next().unwrap_or_default(), words, Stdio::piped())?;
        self.charger = Some(charger);
        Ok(())
    }

    pub(super) fn write_line(&mut self, line: &str) {
        if let Some(input) = self.charger.as_mut().and_then(|charger| charger.0.stdin.as_mut()) {
            // A charger that has closed its input is judged by what it does without the pilot.
            let _ = input.write_all(format!("{line}\n").as_bytes());
        }
    }

    /// Runs a shell command once the earlier ones have ended.
    pub(super) fn run(&mut self, command: &str) -> Result<(), Stop> {
        self.waiting.push_back(self.fill(command, quoted));
        self.follow_commands()
    }

    pub(super) fn has_commands(&self) -> bool {
        self.command.is_some()
    }

    pub(super) fn follow_commands(&mut self) -> Result<(), Stop> {
        if let Some((group, text, began)) = &mut self.command {
            let trouble = match group.0.try_wait() {
                Ok(Some(status)) if status.success() => None,
                Ok(Some(status)) => Some(ending(status)),
                _ if began.elapsed() > COMMAND_TIME => {
                    Some(format!("did not end within {} s", COMMAND_TIME.as_secs()))
                }
                _ => return Ok(()),
            };
            let trouble =
                trouble.map(|trouble| format!("The command `{text}` {trouble}.{}", self.output.last_words()));
            self.command = None;
            trouble.map_or(Ok(()), |reason| Err(Stop::inconclusive(reason)))?;
        }
        if let Some(text) = self.waiting.pop_front() {
            let group = self.spawn("sh".as_ref(), ["-c".into(), text.clone().into()], Stdio::null());
            let group =
                group.map_err(|error| Stop::inconclusive(format!("The bench cannot run sh: {error}.")))?;
            self.command = Some((group, text, Instant::now()));
        }
        Ok(())
    }

    /// Reads once, when the pipe is readable, and returns the lines that were completed.
    pub(super) fn read_output(&mut self, wants_lines: bool) -> Vec<Vec<u8>> {
        let mut chunk = [0; 1 << 16];
        let len = self.reader.read(&mut chunk).unwrap_or(0);
        self.output.keep(&chunk[..len]);
        if wants_lines { self.output.lines(&chunk[..len]) } else { Vec::new() }
    }

    /// Says what the charger did, if it is no longer fit to be tested.
    pub(super) fn misconduct(&mut self) -> Option<String> {
        let ended = self.charger.as_mut()?.0.try_wait().ok().flatten();
        let population = self.sandbox.as_ref()?.population(MAX_PROCESSES + 1);
        // A daemon's first process ends at once.
        let has_detached = |status: &ExitStatus| status.success() && population != Some(0);
        if let Some(status) = ended.filter(|status| !has_detached(status)) {
            return Some(ending(status));
        }
        if population > Some(MAX_PROCESSES) {
            return Some(format!("had forked over {MAX_PROCESSES} processes"));
        }
        (self.output.total > OUTPUT_FLOOD_MIB << 20)
            .then(|| format!("had flooded its output with over {OUTPUT_FLOOD_MIB} MiB"))
    }

    /// How long the charger has run, and how long it has waited for a processor.
    pub(super) fn processor_times(&self) -> [Duration; 2] {
        self.sandbox.as_ref().map(Sandbox::processor_times).unwrap_or_default()
    }

    pub(super) fn is_asleep(&self) -> bool {
        self.sandbox.as_ref().is_none_or(Sandbox::is_asleep)
    }

    /// Whether it has ended by its own will, and not by a signal.
    pub(super) fn has_charger_exited(&mut self) -> bool {
        self.charger.as_mut().and_then(|charger| charger.0.try_wait().ok()??.code()).is_some()
    }

    /// Asks the charger to end, and says so if it must be killed.
    pub(super) fn stop_charger(&mut self) -> Option<String> {
        let (charger, sandbox) = self.charger.as_mut().zip(self.sandbox.as_ref())?;
        charger.signal(Signal::SIGTERM);
        let began = Instant::now();
        loop {
            let is_running = matches!(charger.0.try_wait(), Ok(None));
            let left = sandbox.population(MAX_PROCESSES + 1).unwrap_or(is_running.into());
            if left == 0 {
                return None;
            }
            if began.elapsed() > GRACE || left > MAX_PROCESSES {
                let whose = if is_running {
                    "The charger outlived SIGTERM"
                } else {
                    "The charger left forked processes behind"
                };
                return Some(format!("{whose}, so the bench killed {left} process(es)."));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn fill(&self, text: &str, wrap: fn(&str) -> String) -> String {
        text.replace("{iface}", &wrap(&self.interface))
            .replace("{dir}", &wrap(&self.folder.path().to_string_lossy()))
    }

    fn spawn(
        &self,
        program: &OsStr,
        words: impl IntoIterator<Item = OsString>,
        input: Stdio,
    ) -> io::Result<Group> {
        let mut command = Command::new(program);
        command.args(words).stdin(input).stdout(self.writer.try_clone()?).stderr(self.writer.try_clone()?);
        // Python would otherwise keep its output in a buffer, where the end of the case loses it.
        command.env("PYTHONUNBUFFERED", "1").process_group(0).spawn().map(Group)
    }
}

impl Group {
    fn signal(&mut self, signal: Signal) {
        // Once the leader has been waited for, its number may be another process's.
        if matches!(self.0.try_wait(), Ok(None)) {
            let _ = killpg(Pid::from_raw(self.0.id().cast_signed()), signal);
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
        // It may have left its group.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Output {
    fn keep(&mut self, bytes: &[u8]) {
        self.total += bytes.len();
        let (head, tail) = bytes.split_at(bytes.len().min(KEPT_OUTPUT - self.head.len()));
        self.head.extend(head);
        self.tail.extend(tail);
        self.tail.drain(..self.tail.len().saturating_sub(KEPT_OUTPUT));
    }

    fn lines(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let mut lines = Vec::new();
        for part in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.line.extend(&part[..part.len().min(MAX_LINE - self.line.len())]);
            if part.ends_with(b"\n") {
                lines.push(std::mem::take(&mut self.line));
            }
        }
        lines
    }

    pub(super) fn kept(&self) -> Vec<u8> {
        let left_out = self.total - self.head.len() - self.tail.len();
        let gap = if left_out > 0 { format!("\n[{left_out} bytes left out]\n") } else { String::new() };
        let (older, newer) = self.tail.as_slices();
        [&self.head, gap.as_bytes(), older, newer].concat()
    }

    /// The last line as a sentence to append, if there is one.
    pub(super) fn last_words(&self) -> String {
        let kept = self.kept();
        let text = String::from_utf8_lossy(&kept);
        let line = text.lines().map(str::trim).rfind(|line| !line.is_empty());
        let shorten = |line: &str| line.chars().take(200).collect::<String>();
        line.map_or_else(String::new, |line| {
            format!(" The last output was \"{}\".", textfile::printable(&shorten(line)))
        })
    }
}

fn ending(status: ExitStatus) -> String {
    match (status.code(), status.signal().and_then(|number| Signal::try_from(number).ok())) {
        (Some(code), _) => format!("exited with code {code}"),
        (None, Some(signal)) => format!("crashed with {signal}"),
        (None, None) => "crashed".into(),
    }
}

/// A word for the shell.
fn quoted(word: &str) -> String {
    let is_plain =
        word.chars().all(|character| character.is_ascii_alphanumeric() || "/._-".contains(character));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
