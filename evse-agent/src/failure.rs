//! How a command ends, and the exit code that says so.

use std::fmt::{self, Display};
use std::io;
use std::process::ExitCode;

pub(crate) type Outcome = Result<(), Failure>;

/// Why a command stopped. Any error converts into it with `?`.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The work could not be done: exit 1.
    Failed(String),
    /// The command line or the configuration is wrong: exit 2.
    Usage(String),
    /// The reader of our output has gone, as with `| head`. That is no fault of ours.
    OutputClosed,
}

impl Failure {
    pub(crate) fn new(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub(crate) fn exit_code(&self) -> ExitCode {
        match self {
            Self::Failed(_) => ExitCode::FAILURE,
            Self::Usage(_) => ExitCode::from(2),
            Self::OutputClosed => ExitCode::SUCCESS,
        }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(message) | Self::Usage(message) => f.write_str(message),
            Self::OutputClosed => f.write_str("the output was closed"),
        }
    }
}

impl<E: std::error::Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        let error: &dyn std::error::Error = &error;
        match error.downcast_ref::<io::Error>() {
            Some(error) if error.kind() == io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::new(error),
        }
    }
}

/// Puts what was being done in front of an error: "cannot read x.toml: permission denied".
pub(crate) trait Context<T> {
    fn context(self, action: impl Display) -> Result<T, Failure>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context(self, action: impl Display) -> Result<T, Failure> {
        self.map_err(|error| Failure::new(format_args!("{action}: {error}")))
    }
}
