use std::io;
use std::path::{Path, PathBuf};

/// Why a key or a record could not be used. The text names the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
    /// The key file is too short to be secret, or too long to be a key.
    #[error("{} is no storage key: it must hold 32 to 4096 bytes, as from `openssl rand -hex 32`", .0.display())]
    BadKey(PathBuf),
    /// The directory is open elsewhere.
    #[error("{} is in use by another process: stop that one, or choose another directory", .0.display())]
    Locked(PathBuf),
    /// The record was cut short, altered or renamed.
    #[error("{} is damaged and was left as it is: restore it, or move it away to start afresh", .0.display())]
    Damaged(PathBuf),
    /// The record was sealed under another key.
    #[error("{} was sealed under another storage key and was left as it is: supply that key", .0.display())]
    WrongKey(PathBuf),
    /// The record comes from a later release.
    #[error("{} has format version {version} and was left as it is: it needs a newer release", path.display())]
    Newer {
        /// The record's file.
        path: PathBuf,
        /// The version that it states.
        version: u8,
    },
    /// The name cannot be a record's.
    #[error("{0:?} is no record name: use 1 to 128 letters, digits, '-', '_' or '.', and no leading '.'")]
    BadName(String),
    /// The content exceeds [`MAX_RECORD_BYTES`](crate::MAX_RECORD_BYTES).
    #[error("a record of {0} bytes exceeds the limit of {max}", max = crate::MAX_RECORD_BYTES)]
    TooLarge(usize),
    /// The operating system gave no random bytes.
    #[error("the system's random number generator failed")]
    Random,
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}
