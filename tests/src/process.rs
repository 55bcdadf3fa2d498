//! A program that runs beside a test.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::PATIENCE;
use crate::programs::parse_json;

/// Asks `probe` again and again until it has an answer.
#[track_caller]
pub fn wait_until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Killed when dropped. If the test is failing by then, all that the program wrote is shown.
///
/// Each wait on a stream goes on from the line where the last one ended, so waits check order too.
pub struct Process {
    description: String,
    child: Child,
    stdin: Option<ChildStdin>,
    stdout: Stream,
    stderr: Stream,
}

impl Process {
    /// Starts the program with pipes on all three standard streams.
    pub fn start(command: &mut Command) -> Self {
        Self::start_with_stdout(command, Stdio::piped())
    }

    /// Starts the program with its results going elsewhere.
    pub fn start_with_stdout(command: &mut Command, stdout: impl Into<Stdio>) -> Self {
        let description = format!("{command:?}");
        let mut child = (command.stdin(Stdio::piped()).stdout(stdout).stderr(Stdio::piped()).spawn())
            .unwrap_or_else(|error| panic!("cannot start {description}: {error}"));
        Self {
            description,
            stdin: child.stdin.take(),
            stdout: Stream::follow(child.stdout.take()),
            stderr: Stream::follow(child.stderr.take()),
            child,
        }
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// A figure of its `/proc` status, such as `VmRSS`.
    pub fn memory_kib(&self, field: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).expect("a live process");
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1));
        value.and_then(|value| value.parse().ok()).expect("a number")
    }

    /// Writes one line to its standard input.
    pub fn send_line(&mut self, line: &str) {
        let stdin = self.stdin.as_mut().expect("the input is still open");
        stdin.write_all(format!("{line}\n").as_bytes()).expect("the program reads its input");
    }

    /// Ends its standard input.
    pub fn close_input(&mut self) {
        self.stdin = None;
    }

    /// Waits for the next line of stdout that contains `text`.
    #[track_caller]
    pub fn wait_line(&mut self, text: &str) -> String {
        self.stdout.next(text, |line| line.contains(text))
    }

    /// Waits for the next line of stderr that contains `text`.
    #[track_caller]
    pub fn wait_log(&mut self, text: &str) -> String {
        self.stderr.next(text, |line| line.contains(text))
    }

    /// Waits for the next JSON line whose `event` is `name`.
    #[track_caller]
    pub fn wait_event(&mut self, name: &str) -> Value {
        self.wait_json(name, |line| line["event"] == name)
    }

    /// Waits for the next JSON line that `wanted` accepts.
    #[track_caller]
    pub fn wait_json(&mut self, what: &str, mut wanted: impl FnMut(&Value) -> bool) -> Value {
        parse_json(&self.stdout.next(what, |line| wanted(&parse_json(line))))
    }

    /// All of stdout so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    /// All of stderr so far.
    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Whether it has ended.
    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().expect("a child of ours").is_some()
    }

    /// Waits for the program to end and for its last output, and returns its exit code.
    #[track_caller]
    pub fn wait_exit(&mut self) -> Option<i32> {
        let status = wait_until("the program's end", || self.child.try_wait().expect("a child of ours"));
        wait_until("its last output", || {
            (self.stdout.lock().ended && self.stderr.lock().ended).then_some(())
        });
        status.code()
    }

    /// Sends SIGTERM, and then does as [`Self::wait_exit`].
    #[track_caller]
    pub fn terminate(&mut self) -> Option<i32> {
        kill(Pid::from_raw(self.id().cast_signed()), Signal::SIGTERM).expect("a child of ours");
        self.wait_exit()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if the program has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}\n{}", self.description, self.stdout(), self.stderr());
        }
    }
}

struct Stream {
    shared: Arc<(Mutex<Lines>, Condvar)>,
    read: usize,
}

#[derive(Default)]
struct Lines {
    all: Vec<String>,
    ended: bool,
}

impl Stream {
    fn follow(pipe: Option<impl Read + Send + 'static>) -> Self {
        let stream = Self { shared: Arc::default(), read: 0 };
        let writer = Self { shared: Arc::clone(&stream.shared), read: 0 };
        std::thread::spawn(move || {
            for line in
                pipe.into_iter().flat_map(|pipe| BufReader::new(pipe).split(b'\n').map_while(Result::ok))
            {
                writer.lock().all.push(String::from_utf8_lossy(&line).into_owned());
                writer.shared.1.notify_all();
            }
            writer.lock().ended = true;
            writer.shared.1.notify_all();
        });
        stream
    }

    fn lock(&self) -> MutexGuard<'_, Lines> {
        self.shared.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn text(&self) -> String {
        self.lock().all.join("\n")
    }

    #[track_caller]
    fn next(&mut self, what: &str, mut wanted: impl FnMut(&str) -> bool) -> String {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            let caught_up = |lines: &mut Lines| lines.all.len() == self.read && !lines.ended;
            let waited = self.shared.1.wait_timeout_while(self.lock(), left, caught_up);
            let line = waited.unwrap_or_else(PoisonError::into_inner).0.all.get(self.read).cloned();
            let Some(line) = line.filter(|_| !left.is_zero()) else {
                panic!("the program never wrote {what:?}")
            };
            self.read += 1;
            if wanted(&line) {
                return line;
            }
        }
    }
}
