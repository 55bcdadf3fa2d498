//! Why a command stopped.

use serde::{Deserialize, Serialize};

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

/// It crosses the control socket, so that a command fails alike with and without `serve`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Failure {
    /// Exit 1.
    Failed(String),
    /// Exit 2.
    Usage(String),
    /// The process that held the zone ended before the command did.
    HolderGone,
    /// Nobody reads our results any more.
    OutputClosed,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Failed(message) | Self::Usage(message) => message,
            Self::HolderGone => {
                "the mashctl that held the zone ended meanwhile: see `mashctl list` for the outcome"
            }
            Self::OutputClosed => "nobody reads the output",
        })
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Failed(error.to_string())
    }
}
