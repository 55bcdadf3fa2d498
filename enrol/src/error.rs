use std::path::{Path, PathBuf};

use crate::wire::excerpt;

/// Why enrolment cannot be set up. Trouble on the network is a [`Failure`](crate::Failure) instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is no [`Address`](crate::Address).
    #[error("{:?} is no server address: write HOST:PORT, with an IPv6 address in brackets", excerpt(.0))]
    Address(String),
    /// The text is no [`DeviceCode`](crate::DeviceCode).
    #[error(
        "{:?} is no device code: write MANUFACTURER-SERIAL in at most 64 letters, digits, '-', '_' and '.'",
        excerpt(.0)
    )]
    DeviceCode(String),
    /// A certificate, a key or the stored licence cannot be used.
    #[error("{}: {problem}", path.display())]
    File {
        /// The file or directory.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// The store cannot be read.
    #[error(transparent)]
    Store(#[from] keystore::Error),
}

impl Error {
    pub(crate) fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File { path: path.to_owned(), problem: problem.to_string() }
    }
}

impl From<mtls::FileError> for Error {
    fn from(error: mtls::FileError) -> Self {
        Self::File { path: error.path, problem: error.problem }
    }
}
