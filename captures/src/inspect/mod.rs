//! Explaining the attempts in a recording.
//!
//! `backlog` puts the frames in order, `decode` reduces each to a [`Seen`](seen::Seen), and `tracker` sorts
//! those into traces. Each finished trace becomes an [`Attempt`]: `sight` says what the capture could see
//! of it, and only then `diagnosis` says how it ended.

pub(crate) mod attempt;
mod backlog;
mod decode;
pub(crate) mod diagnosis;
pub(crate) mod exchanges;
pub(crate) mod hosts;
pub(crate) mod limits;
pub(crate) mod modems;
mod notes;
mod outcome;
mod salvage;
mod security;
pub(crate) mod seen;
pub(crate) mod sight;
mod state;
pub(crate) mod steps;
mod summary;
mod trace;
mod tracker;

use std::fmt;

pub use attempt::{Attempt, NEIGHBOUR_DB};
pub use outcome::Outcome;
pub use summary::Summary;

use crate::{Error, Idle, Reader};
use state::State;

/// The attempts of a recording, in the order in which they began, in bounded memory.
///
/// The recording may come from a charger, a car or a bystander. If more than 2048 attempts are
/// open at once, those that have not sounded are yielded early. So are those that have ended while a live
/// input is [`Idle`].
///
/// ```
/// # fn main() -> Result<(), captures::Error> {
/// let mut inspector = captures::Inspector::new(captures::Reader::open("samples/match.pcapng")?);
/// for attempt in &mut inspector {
///     let attempt = attempt?;
///     println!("{}: {}", attempt.pev_mac, attempt.reason);
/// }
/// println!("{} frames", inspector.summary().frames_total);
/// # Ok(()) }
/// ```
pub struct Inspector<'a> {
    reader: Reader<'a>,
    state: State,
    has_ended: bool,
    /// Why reading stopped, which is told after the attempts before it.
    failure: Option<std::io::Error>,
}

impl<'a> Inspector<'a> {
    /// Inspects the frames that `reader` has yet to give.
    pub fn new(reader: Reader<'a>) -> Self {
        Self { reader, state: State::default(), has_ended: false, failure: None }
    }

    /// Adds keys with which to open encrypted payloads, such as a [`Dak`](mme::Dak) or an [`Nmk`](mme::Nmk).
    /// What they hold appears in the [`Report`](crate::Report).
    #[must_use]
    pub fn with_keys(mut self, keys: impl IntoIterator<Item = mme::Key>) -> Self {
        self.state.exchanges.given.extend(keys);
        self
    }

    /// The totals of the part read so far, which is all of it once the iterator has ended.
    pub fn summary(&self) -> Summary {
        Summary {
            frames_duplicate: self.state.tracker.copies,
            warnings: self.reader.warnings().to_vec(),
            exchanges: self.state.exchanges.all.clone(),
            key_frames_left_out: self.state.exchanges.frames_left_out,
            ..self.state.summary.clone()
        }
    }

    /// An inspector whose attempts hold their frames' bytes.
    pub(crate) fn for_replay(reader: Reader<'a>) -> Self {
        let mut inspector = Self::new(reader);
        inspector.state.keeps_bytes = true;
        inspector
    }

    fn end(&mut self, failure: Option<std::io::Error>) {
        self.has_ended = true;
        self.failure = failure;
        self.state.end();
    }
}

impl Iterator for Inspector<'_> {
    type Item = Result<Attempt, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(mut attempt) = self.state.done.pop_front() {
                if self.state.names_connectors {
                    attempt.connector = self.reader.interface_name(attempt.segment().name).map(str::to_owned);
                }
                return Some(Ok(attempt));
            }
            if self.has_ended {
                return self.failure.take().map(|error| Err(error.into()));
            }
            match self.reader.next_record() {
                Ok(Some(record)) => {
                    if let Some(warning) = self.state.take(record) {
                        self.reader.warn(warning);
                    }
                }
                Ok(None) => self.end(None),
                Err(error) => match Idle::of(&error) {
                    Some(Idle(pause)) => self.state.idle(pause, self.reader.is_between_records()),
                    None => self.end(Some(error)),
                },
            }
        }
    }
}

impl fmt::Debug for Inspector<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspector").field("reader", &self.reader).finish_non_exhaustive()
    }
}
