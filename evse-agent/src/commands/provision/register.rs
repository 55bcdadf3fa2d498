//! The authentication server that the flags name, asked from a thread of its own.

use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};

use slac::provision::{Answer, AuthenticationServer, Question};
use tokio::sync::mpsc;

use super::csv_register::{CsvRegister, Need};
use super::https_register::HttpsRegister;
use crate::{Context, Failure};

/// As many as a station keeps open. It gives up on a question that finds no room.
const MAX_QUEUED: usize = 256;

pub(super) type Register = Box<dyn AuthenticationServer<Error = Failure> + Send>;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Authentication server")]
pub(super) struct Flags {
    /// A table of the stations that may join
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    csv: Option<PathBuf>,
    /// An HTTPS server that knows them
    #[arg(long, value_name = "HOST:PORT", requires_all = ["root", "certificate", "key"])]
    server: Option<mtls::Address>,
    /// The authority that vouches for the server, in PEM
    #[arg(long, value_name = "FILE", requires = "server")]
    root: Option<PathBuf>,
    /// Our certificate towards the server, in PEM
    #[arg(long, value_name = "FILE", requires = "server")]
    certificate: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "server")]
    key: Option<PathBuf>,
}

impl Flags {
    pub(super) fn open(self, need: Need) -> Result<Option<Register>, Failure> {
        Ok(match self {
            Self { csv: Some(path), .. } => Some(Box::new(CsvRegister::open(path, need)?)),
            Self {
                server: Some(address),
                root: Some(root),
                certificate: Some(certificate),
                key: Some(key),
                ..
            } => Some(Box::new(
                HttpsRegister::new(address, &root, &certificate, &key).map_err(Failure::usage)?,
            )),
            _ => None,
        })
    }

    pub(super) fn require(self, need: Need) -> Result<Register, Failure> {
        self.open(need)?
            .ok_or_else(|| Failure::usage("name the authentication server with --csv or --server"))
    }
}

/// Waits for the server, so that the station need not.
pub(super) struct Clerk {
    questions: SyncSender<Question>,
    answers: mpsc::Receiver<Answer>,
}

impl Clerk {
    pub(super) fn hire(mut register: Register) -> Result<Self, Failure> {
        let (questions, inbox) = sync_channel::<Question>(MAX_QUEUED);
        let (outbox, answers) = mpsc::channel(MAX_QUEUED);
        let work = move || {
            inbox.into_iter().try_for_each(|question| {
                let answer = question.ask(&mut *register).inspect_err(|failure| log::warn!("{failure}"));
                outbox.blocking_send(answer.unwrap_or_else(|_| question.unanswered())).ok()
            })
        };
        std::thread::Builder::new().name("register".into()).spawn(work).context("cannot start a thread")?;
        Ok(Self { questions, answers })
    }

    pub(super) fn ask(&self, question: Question) {
        let _ = self.questions.try_send(question);
    }

    pub(super) async fn answer(&mut self) -> Option<Answer> {
        self.answers.recv().await
    }
}
