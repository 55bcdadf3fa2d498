//! The other end of the control socket, for `ctl`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{Context, Failure};

/// Above the longest answer: the recordings of the most connectors allowed, in hexadecimal.
const MAX_LINE_BYTES: u64 = 64 << 20;
/// Above the slowest request, which reads from another device.
const ANSWER_TIME: Duration = Duration::from_secs(60);
/// A script may ask right after it has started the agent.
const STARTING_TIME: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

pub(crate) struct Client(BufReader<UnixStream>);

impl Client {
    pub(crate) fn connect(path: &Path) -> Result<Self, Failure> {
        let stream = connect_patiently(path).map_err(|error| {
            let advice = match error.kind() {
                io::ErrorKind::PermissionDenied => {
                    "only the agent's user may use it, unless group_access is set"
                }
                _ => "is the agent running, and with this path as --control?",
            };
            Failure::new(format_args!("cannot reach the agent at {}: {error}; {advice}", path.display()))
        })?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Returns the answer's fields, but for `ok`. A refusal is a failure.
    pub(crate) fn request(&mut self, request: Value) -> Result<Value, Failure> {
        self.0.get_ref().set_read_timeout(Some(ANSWER_TIME))?;
        // An agent that turns us away closes the socket, but leaves its reason to be read.
        let _ = self.0.get_mut().write_all(format!("{request}\n").as_bytes());
        let line = self.read_line().context("the agent did not answer")?;
        let line = line.ok_or_else(|| Failure::new("the agent closed the connection"))?;
        let mut answer: Value = serde_json::from_str(&line).context("the agent's answer is not JSON")?;
        if answer.as_object_mut().and_then(|fields| fields.remove("ok")) == Some(true.into()) {
            return Ok(answer);
        }
        let message = answer["message"].as_str().unwrap_or("the agent refused");
        Err(match answer["error"].as_str() {
            Some("bad_request" | "unknown_connector") => Failure::usage(message),
            _ => Failure::new(message),
        })
    }

    /// After `watch`, waits for an event. Nothing means that the agent has closed the connection.
    pub(crate) fn next_event(&mut self) -> Result<Option<String>, Failure> {
        self.0.get_ref().set_read_timeout(None)?;
        self.read_line().context("cannot read from the agent")
    }

    fn read_line(&mut self) -> io::Result<Option<String>> {
        (&mut self.0).take(MAX_LINE_BYTES).lines().next().transpose()
    }
}

fn connect_patiently(path: &Path) -> io::Result<UnixStream> {
    let started = Instant::now();
    loop {
        match UnixStream::connect(path) {
            Err(error)
                if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused)
                    && started.elapsed() < STARTING_TIME =>
            {
                std::thread::sleep(RETRY_PAUSE);
            }
            outcome => return outcome,
        }
    }
}
