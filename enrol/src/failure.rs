use std::{fmt, io};

use rustls::{AlertDescription as Alert, CertificateError};
use serde::Serialize;

use crate::wire::{Problem, excerpt};

/// Why an attempt to reach a server came to nothing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// A stable code: ours, such as `unreachable`, or the server's, such as `token_expired`.
    pub reason: String,
    /// A sentence for people.
    pub message: String,
    /// Whether the server does not know the device, so that asking it again is no use.
    #[serde(skip)]
    pub(crate) refused: bool,
}

impl Failure {
    pub(crate) fn new(reason: &str, message: impl fmt::Display) -> Self {
        Self { reason: reason.to_owned(), message: excerpt(&message.to_string()), refused: false }
    }

    pub(crate) fn refusal(reason: &str, message: impl fmt::Display) -> Self {
        Self { refused: true, ..Self::new(reason, message) }
    }

    pub(crate) fn bad_answer(message: impl fmt::Display) -> Self {
        Self::new("bad_answer", message)
    }

    pub(crate) fn from_status(status: u16, body: &[u8]) -> Self {
        let is_code = |reason: &str| {
            (1..=40).contains(&reason.len()) && reason.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'_'))
        };
        let failure = match serde_json::from_slice::<Problem>(body) {
            Ok(problem) if is_code(&problem.reason) => Self::new(&problem.reason, problem.message),
            _ => Self::new("server_error", format_args!("the server answered with HTTP status {status}")),
        };
        Self { refused: status == 403, ..failure }
    }

    fn from_tls(error: &rustls::Error) -> Self {
        use CertificateError::{ExpiredContext, NotValidYetContext};
        match error {
            rustls::Error::AlertReceived(
                alert @ (Alert::AccessDenied
                | Alert::BadCertificate
                | Alert::CertificateExpired
                | Alert::CertificateRequired
                | Alert::CertificateRevoked
                | Alert::CertificateUnknown
                | Alert::DecryptError
                | Alert::UnknownCA
                | Alert::UnsupportedCertificate),
            ) => Self::refusal(
                "certificate_refused",
                format_args!("the server refused our certificate: {alert:?}"),
            ),
            rustls::Error::InvalidCertificate(ExpiredContext { .. } | NotValidYetContext { .. }) => {
                Self::new(
                    "server_untrusted",
                    "the server's certificate is not valid now: is this device's clock set?",
                )
            }
            rustls::Error::InvalidCertificate(
                CertificateError::UnknownIssuer | CertificateError::BadSignature,
            ) => Self::new(
                "server_untrusted",
                "the server's certificate does not chain to the central party's root",
            ),
            rustls::Error::InvalidCertificate(_) => Self::new("server_untrusted", error),
            _ => Self::new("tls_failed", error),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match (error.get_ref().and_then(|inner| inner.downcast_ref()), error.kind()) {
            (Some(tls), _) => Self::from_tls(tls),
            (None, io::ErrorKind::InvalidData) => Self::bad_answer(error),
            (None, io::ErrorKind::UnexpectedEof) => Self::new("closed", "the server closed the connection"),
            (None, io::ErrorKind::TimedOut) => Self::new("timed_out", "the server did not answer in time"),
            (None, _) => Self::new("unreachable", error),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
